"""Moves one side's reversals against the timebase's."""

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import Timing

from ..pipeline import delayed
from .block import LEVEL_LATENCY, carrier_time
from .phase import Phase


def shift_lead(timing: Timing) -> int:
    """Clocks before the timebase's reversal at which the shift is taken; 0 if there is none."""
    return timing.longest_shift and timing.longest_shift + LEVEL_LATENCY + 3


class ReversalShift(wiring.Component):
    """Gives a side of a transformer its own time: its own count of half slots, and its own square wave.

    Each reversal happens exactly once, however ``shift`` and ``longest`` change.

    Members
    -------
    common : In
        The timebase's, of ``common_cells`` cells.
    longest : In
        The law's ``timing.longest_shift``, which ``shift`` must not pass either way.
    shift : In
        Clocks by which the next reversal is late, taken :func:`shift_lead` clocks before the timebase's.
    own : Out(carrier_time(cells))
    """

    def __init__(self, *, timing: Timing, common_cells: int) -> None:
        self._timing, room = timing, timing.shift_room
        super().__init__(
            {
                "common": In(carrier_time(common_cells)),
                "longest": In(range(room + 1)),
                "shift": In(range(-room, room + 1)),
                "own": Out(carrier_time(timing.cells)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timing, common, own = self._timing, self.common, self.own
        room = timing.shift_room
        m.submodules.early = early = Phase(rate=timing.half_period_rate, head_start=room + LEVEL_LATENCY + 4)
        # `ahead` counts down through `longest`, where the shift is taken, to just past minus that shift.
        ahead, taken = Signal(range(-room - 2, room + 1)), Signal.like(self.shift, name="taken")
        counting, due = Signal(), Signal()
        m.d.sync += due.eq(0)
        with m.If(early.tick):
            m.d.sync += [ahead.eq(room), counting.eq(1), taken.eq(0)]
        with m.Elif(counting):
            m.d.sync += ahead.eq(ahead - 1)
            with m.If(ahead == self.longest):
                m.d.sync += taken.eq(self.shift)
            with m.If(ahead <= ~taken):
                m.d.sync += [due.eq(1), counting.eq(0)]

        m.d.comb += own.reversal_next.eq(delayed(m, due, LEVEL_LATENCY, "due"))
        m.d.sync += [
            own.coming_negative.eq(own.coming_negative ^ due),
            own.reversal.eq(own.reversal_next),
            own.negative.eq(own.negative ^ own.reversal_next),
        ]
        m.d.comb += [
            getattr(own, name).eq(getattr(common, name)) for name in ("fraction", "boundary", "boundary_next")
        ]
        with m.If(common.boundary_next):
            m.d.sync += own.half_slot.eq(Mux(own.half_slot == 2 * timing.cells - 1, 0, own.half_slot + 1))
        return m
