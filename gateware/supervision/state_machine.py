"""Sequences the converter, and latches trips."""

from amaranth import Module, Signal
from amaranth.lib import enum, wiring
from amaranth.lib.wiring import In, Out

from ..protection.causes import Cause, finding_layout

STOP_PERIODS = 4  # longer than the sequencer's ramp down from overload
TIME_BITS = 56  # 22 years at 100 MHz
# These causes are normal while the converter is off, so protection looks for them only when asked.
_ONLY_WHEN_ARMED = (
    Cause.CELL_UNDERVOLTAGE,
    Cause.DC_UNDERVOLTAGE,
    Cause.ADC_LOST,
    Cause.WATCHDOG,
    Cause.LINK_LOST,
)


class State(enum.Enum, shape=3):  # type: ignore[call-arg]
    IDLE = 0
    ARMED = 1
    SOFT_START = 2
    RUN = 3
    STOP = 4
    FAULT = 5
    PRECHARGE = 6


class StateMachine(wiring.Component):
    """Idle → precharge → armed → soft start → run → stop → idle, and from anywhere to fault.

    Switching begins at the start of an AC period, after half a period or more with every check armed. Soft
    start is skipped if the cells are charged. ``clear`` leads only to idle, and only if nothing is wrong.

    Members
    -------
    start, stop, clear : In(1)
        Pulses. ``stop`` wins over ``start``.
    period_start, period_middle : In(1)
    needs_charge : In(1)
    connected : In(1)
        Every main contactor is closed. Unless it ``precharges``, that state is skipped.
    finding : In
        From :class:`Protection`. The state is ``FAULT`` one clock after any cause.
    armed, charged : Out(1)
        For :class:`Protection`. In a fault they keep the check that tripped alive, so that it can refuse
        ``clear``. After a cell's under-voltage, ``stop`` lowers that check to the level of a soft start.
    trip, trip_time : Out
        The first finding and its clock, until cleared.
    """

    def __init__(self, *, cells: int, secondary_cells: int = 0, precharges: bool = False) -> None:
        self._precharges = precharges
        super().__init__(
            dict.fromkeys(("start", "stop", "clear", "period_start", "period_middle", "needs_charge"), In(1))
            | dict.fromkeys(("switching", "transferring", "armed", "charged"), Out(1))
            | {
                "connected": In(1),
                "finding": In(finding_layout(cells, secondary_cells)),
                "state": Out(State),
                "trip": Out(finding_layout(cells, secondary_cells)),
                "time": Out(TIME_BITS),
                "trip_time": Out(TIME_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        state, healthy = self.state, self.finding.cause == Cause.NONE
        cleared = self.clear & healthy
        checked, periods = Signal(), Signal(range(STOP_PERIODS + 1))
        m.d.sync += self.time.eq(self.time + 1)

        with m.Switch(state):
            with m.Case(State.IDLE):
                m.d.sync += [checked.eq(0), periods.eq(0), self.charged.eq(0)]
                with m.If(self.start & ~self.stop):
                    m.d.sync += state.eq(State.PRECHARGE if self._precharges else State.ARMED)
            with m.Case(*[State.PRECHARGE] * self._precharges):
                with m.If(self.stop):
                    m.d.sync += state.eq(State.IDLE)
                with m.Elif(self.connected):
                    m.d.sync += state.eq(State.ARMED)
            with m.Case(State.ARMED, State.SOFT_START):
                m.d.sync += checked.eq(checked | self.period_middle)
                with m.If(self.stop):
                    m.d.sync += state.eq(State.IDLE)
                with m.Elif(self.period_start & checked & self.needs_charge):
                    m.d.sync += state.eq(State.SOFT_START)
                with m.Elif(self.period_start & checked):
                    m.d.sync += [state.eq(State.RUN), self.charged.eq(1)]
            with m.Case(State.RUN):
                with m.If(self.stop):
                    m.d.sync += state.eq(State.STOP)
            with m.Case(State.STOP):
                with m.If(self.period_start):
                    m.d.sync += periods.eq(periods + 1)
                    with m.If(periods == STOP_PERIODS):
                        m.d.sync += state.eq(State.IDLE)
            with m.Default():
                # Cells sag while the converter is blocked, and only a soft start can refill them.
                with m.If(self.stop | (self.trip.cause != Cause.CELL_UNDERVOLTAGE)):
                    m.d.sync += self.charged.eq(0)
                with m.If(cleared):
                    m.d.sync += state.eq(State.IDLE)

        with m.If(~healthy & (state != State.FAULT)):
            m.d.sync += [state.eq(State.FAULT), self.trip.eq(self.finding), self.trip_time.eq(self.time)]
        with m.If(cleared & (state == State.FAULT)):
            m.d.sync += [self.trip.as_value().eq(0), self.trip_time.eq(0)]

        bits, cause = state.as_value(), self.trip.cause.as_value()
        m.d.comb += [
            self.switching.eq(bits.matches(State.SOFT_START, State.RUN, State.STOP)),
            self.transferring.eq(bits.matches(State.RUN, State.STOP)),
            self.armed.eq(~bits.matches(State.IDLE, State.FAULT) | cause.matches(*_ONLY_WHEN_ARMED)),
        ]
        return m
