import pytest

from gateware.protection.causes import Cause
from gateware.supervision.state_machine import STOP_PERIODS, State, StateMachine
from tests.gateware.simulation import simulate

ARM = ["start"]
RUN = [*ARM, "period_middle", "period_start"]
CHARGE = [*ARM, "period_middle", "period_start needs_charge"]
PATHS = {
    State.IDLE: [],
    State.ARMED: ARM,
    State.SOFT_START: CHARGE,
    State.RUN: RUN,
    State.STOP: [*RUN, "stop"],
}
INPUTS = ("start", "stop", "clear", "period_start", "period_middle", "needs_charge")


def after(steps, *ports):
    """The ports after one clock for each step, which names the inputs that are high and any cause.

    A cause's channel is the number of its step.
    """
    dut = StateMachine(cells=4)

    async def bench(ctx):
        for index, step in enumerate(steps):
            words = step.split()
            for name in INPUTS:
                ctx.set(getattr(dut, name), name in words)
            cause = next((Cause[word] for word in words if word not in INPUTS), Cause.NONE)
            ctx.set(dut.finding, {"cause": cause, "channel": index})
            await ctx.tick()
        return [ctx.get(getattr(dut, port)) for port in ports or ["state"]]

    values = simulate(dut, bench)
    return values if len(values) > 1 else values[0]


@pytest.mark.parametrize(
    ("state", "armed", "switching", "transferring"),
    [
        (State.IDLE, 0, 0, 0),
        (State.ARMED, 1, 0, 0),
        (State.SOFT_START, 1, 1, 0),
        (State.RUN, 1, 1, 1),
        (State.STOP, 1, 1, 1),
    ],
)
def test_each_state_permits_only_what_it_should(state, armed, switching, transferring):
    seen = after(
        [*PATHS[state], "", "clear", "start stop" if state == State.IDLE else "start"],
        "state",
        "armed",
        "switching",
        "transferring",
    )
    assert seen == [state, armed, switching, transferring]


def test_switching_waits_until_the_checks_have_been_armed_for_half_a_period():
    assert after(["period_middle", "start", "period_start"]) == State.ARMED
    assert after([*RUN[:2], "stop", "", "start", "period_start"]) == State.ARMED


def test_soft_start_lasts_until_the_first_period_with_charged_cells():
    steps = [*CHARGE, "period_start needs_charge", "period_middle"]
    assert after(steps, "state", "charged") == [State.SOFT_START, 0]
    assert after([*steps, "period_start"], "state", "charged") == [State.RUN, 1]


def test_stop_is_immediate_without_load_and_takes_whole_periods_with_it():
    assert after([*ARM, "stop"]) == after([*CHARGE, "stop"]) == State.IDLE
    stopping = [*RUN, "stop", *["period_start"] * STOP_PERIODS]
    assert after(stopping) == after([*stopping, "period_start", "", *stopping]) == State.STOP
    assert after([*stopping, "period_start"]) == State.IDLE


@pytest.mark.parametrize("state", PATHS)
def test_a_trip_from_any_state_latches_the_first_cause_channel_and_time(state):
    steps = [*PATHS[state], "AC_OVERCURRENT start clear period_start", "FAULT_PIN", "", *RUN, "stop"]
    now, switching, trip, time = after(steps, "state", "switching", "trip", "trip_time")
    assert (now, switching) == (State.FAULT, 0)
    assert (trip.cause, trip.channel, time) == (Cause.AC_OVERCURRENT, len(PATHS[state]), len(PATHS[state]))


def test_clear_is_refused_while_anything_is_wrong_and_is_not_remembered():
    assert after([*RUN, "FAULT_PIN", "clear FAULT_PIN", "clear ADC_RAILED", "", ""]) == State.FAULT


def test_clear_never_restarts_even_together_with_start():
    state, trip = after([*RUN, "FAULT_PIN", "start", "clear start", *RUN[1:], *RUN[1:]], "state", "trip")
    assert (state, trip.cause) == (State.IDLE, Cause.NONE)


@pytest.mark.parametrize("cause", ["CELL_UNDERVOLTAGE", "DC_UNDERVOLTAGE", "ADC_LOST", "WATCHDOG"])
def test_the_check_that_tripped_stays_armed(cause):
    assert after([*RUN, cause, "", ""], "armed")


def test_cells_that_sag_after_a_trip_cannot_block_clearing_for_ever():
    assert not after([*RUN, "DC_UNDERVOLTAGE", ""], "charged")
    assert after([*RUN, "CELL_UNDERVOLTAGE", "", ""], "charged")
    assert after([*RUN, "CELL_UNDERVOLTAGE", "stop"], "charged", "state") == [0, State.FAULT]
