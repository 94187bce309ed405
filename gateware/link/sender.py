"""Turns the cells' states into words on their fibres."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..pipeline import delayed
from .protocol import CALL_PULSE, CHIP, REST_GAP, REST_PULSE, WORD


class CommandSender(wiring.Component):
    """Takes the place of :class:`GateOutputs`. Each member has a bit for every cell, but ``block``.

    A change goes out ``WORD`` clocks late. That leaves time to see it coming, and to drop any repetition of
    the old state that would be in its way.

    Members
    -------
    inserted : In
        A bit must not change twice within ``WORD`` clocks.
    conducting : In
        The cells are blocked unless some bit is set.
    block : In(1)
        Every line is lit on the next clock, as it is in a reset.
    calling : In
    link_tx : Out
    """

    def __init__(self, *, cells: int) -> None:
        inputs = dict.fromkeys(("inserted", "conducting", "calling"), In(4 * cells))
        super().__init__(inputs | {"block": In(1), "link_tx": Out(4 * cells, init=2 ** (4 * cells) - 1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # The first words wait until the states that they carry have come through.
        waited, wanted = Signal(range(WORD + 1), name="waited"), self.conducting.any() & ~self.block
        m.d.sync += waited.eq(Mux(wanted, waited + (waited != WORD), 0))
        sending = (waited == WORD) & ~self.block

        rest = Signal(range(CALL_PULSE + REST_GAP))
        m.d.sync += rest.eq(Mux(sending, 0, rest + 1))
        in_pulse = rest % (REST_PULSE + REST_GAP) < REST_PULSE
        resting = self._for_all(in_pulse) | (self.calling & self._for_all(rest < CALL_PULSE))
        m.d.sync += self.link_tx.eq(Mux(sending, self._words(m), resting))
        return m

    def _words(self, m: Module) -> Value:
        just_before = delayed(m, self.inserted, 1, "was")
        due = delayed(m, just_before, WORD - 1, "coming")
        state = delayed(m, due, CHIP, "state")

        # A repetition goes out in each slot that has no change within a word of its start.
        phase, changes = Signal(range(WORD)), self.inserted ^ just_before
        recent, earlier, steady = (
            Signal.like(changes, name=name) for name in ("recent", "earlier", "steady")
        )
        m.d.sync += [phase.eq(phase + 1), recent.eq(recent | changes)]
        with m.If(phase == WORD - 1):
            m.d.sync += [recent.eq(0), earlier.eq(recent | changes), steady.eq(~(earlier | recent | changes))]
        with m.If(phase == CHIP - 1):
            m.d.sync += steady.eq(0)

        first = (due ^ state) | steady
        second = delayed(m, first, CHIP, "second")
        third = delayed(m, second, CHIP, "third")
        return first | (second & state) | (third & ~state)

    def _for_all(self, bit: Value) -> Value:
        return bit.replicate(len(self.link_tx))
