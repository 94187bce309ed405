"""A program written against a release keeps working."""

import re
from importlib import import_module

import pytest

import mmc_mpc
from controller_dsp.design import GATEWARE_FORMAT
from tests.released import interface
from tests.released.interface import RELEASES, broken, stored

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@each_release
def test_python_names_and_arguments(release):
    released = stored(release, "python.json")
    assert broken(released, {name: interface.python_fact(name) for name in released}) == []


@each_release
def test_a_star_import_gives_every_released_name(release):
    exported = {f"{path}:{name}" for path in interface.EXPORTING for name in import_module(path).__all__}
    released = {name for name in stored(release, "python.json") if re.fullmatch(r"mmc_mpc.*:\w+", name)}
    assert released - exported == set()


def test_a_released_law_is_still_complete():
    """A new abstract method would be an addition, and yet refuse every user's subclass."""

    class Mine(mmc_mpc.Law):
        def datapath(self, g, s):
            return mmc_mpc.Duties(s.v_dc * s.inverse_ref, g.clip(s.i_ac_ref, 0, 0.5))

    run = mmc_mpc.simulate("lab", law=Mine, scenario={"duration": "1 ms"}, engine="float")
    assert run.waveforms["d_ac"].max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("part", interface.TABLES)
def test_released_facts_hold(part):
    current = getattr(interface, part)()
    assert [line for release in RELEASES for line in broken(stored(release, f"{part}.json"), current)] == []


@pytest.mark.long
def test_verilog_ports(tmp_path):
    current = interface.ports(tmp_path)
    assert [line for release in RELEASES for line in broken(stored(release, "ports.json"), current)] == []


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
    released = [int(path.name.removeprefix("format_")) for path in RELEASES]
    assert max(released) < GATEWARE_FORMAT
