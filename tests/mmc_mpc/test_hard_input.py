"""Input and surroundings that are unusual, but a user's own."""

import errno

import pytest

import mmc_mpc
from controller_dsp.errors import InputError
from mmc_mpc.designs import load_design
from mmc_mpc.host.power import as_reference
from mmc_mpc.host.registers import read_quantity, unknown_name
from mmc_mpc.simulation.plots import marks


def test_a_report_draws_no_more_for_1500_events_than_for_300():
    def drawn(count):
        events = [{"at": 2e-3 * k / count, "power": f"{90 + k % 2}%"} for k in range(count)]
        return len(
            marks(mmc_mpc.simulate("lab", engine="float", scenario={"duration": 2e-3, "event": events}))
        )

    assert 0 < drawn(1500) == drawn(300)


@pytest.mark.parametrize(
    ("error", "message"),
    [(OSError(errno.ENOSPC, "No space", "there"), "there: No space"), (MemoryError(), "Out of memory")],
)
def test_a_failure_of_the_system_is_one_line(cli, monkeypatch, error, message):
    def failing(*_, **__):
        raise error

    monkeypatch.setattr("mmc_mpc.checking.analysis.check", failing)
    result = cli("check", "lab")
    assert result.status == 1 and result.err.startswith(f"error: {message}") and result.err.count("\n") == 1


def test_a_register_is_guessed_only_from_a_near_name():
    known = ["trip_channel", "dead_time"]
    assert "did you mean dead_time?" in str(unknown_name("deadtime", known))
    assert "did you mean" not in str(unknown_name("external", known))


def test_a_board_takes_percentages_as_a_scenario_does():
    design = load_design("sst")
    assert as_reference(design, None, {"power": "-50%"}) == {"power_ref": -250e3}
    assert read_quantity("i_dc_gain", "+2%", "") == 1.02
    with pytest.raises(InputError, match=r"power: .* ambiguous"):
        as_reference(design, None, {"power": "+20%"})
