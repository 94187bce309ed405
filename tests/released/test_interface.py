"""A program written against the release keeps working."""

import pytest

import mmc_mpc
from controller_dsp.design import GATEWARE_FORMAT
from tests.released import interface
from tests.released.interface import broken, stored


def test_python_names_and_arguments():
    released = stored("python.json")
    assert broken(released, {name: interface.python_fact(name) for name in released}) == []


def test_a_star_import_gives_every_released_name():
    names = {name.partition(":")[2] for name in stored("python.json") if name.startswith("mmc_mpc:")}
    assert names - set(mmc_mpc.__all__) == set()


def test_a_released_law_is_still_complete():
    """A new abstract method would be an addition, and yet refuse every user's subclass."""

    class Mine(mmc_mpc.Law):
        def datapath(self, g, s):
            return mmc_mpc.Duties(s.v_dc * s.inverse_ref, g.clip(s.i_ac_ref, 0, 0.5))

    run = mmc_mpc.simulate("lab", law=Mine, scenario={"duration": "1 ms"}, engine="float")
    assert run.waveforms["d_ac"].max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("part", ["commands", "registers", "header", "built_ins"])
def test_released_facts_hold(part):
    assert broken(stored(f"{part}.json"), getattr(interface, part)()) == []


def test_verilog_ports(tmp_path):
    assert broken(stored("ports.json"), interface.ports(tmp_path)) == []


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b=1 * c d=2", True),
        ("a b=1 e=0 * f=0 d=2 c **rest", True),
        ("a=0 b=1 * c=0 d=2", True),
        ("a e=0 b=1 * c d=2", False),
        ("b=1 a * c d=2", False),
        ("ab b=1 * c d=2", False),
        ("a b=10 * c d=2", False),
        ("a b * c d=2", False),
        ("a * b=1 c d=2", False),
        ("a / b=1 * c d=2", False),
        ("a b=1 * c", False),
        ("a b=1 * c d=2 e", False),
    ],
)
def test_only_additions_to_a_signature_pass(new, accepted):
    assert interface.still_accepts(["a", "b=1", "*", "c", "d=2"], new.split()) is accepted


def test_the_gateware_format_is_later_than_every_released_one():
    released = [int(path.name.removeprefix("format_")) for path in interface.STORED.parent.glob("format_*")]
    assert max(released) < GATEWARE_FORMAT
