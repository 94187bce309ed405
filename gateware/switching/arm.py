"""Turns one arm's level into requests to its cells."""

from amaranth import Cat, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.timing import LEVEL_FRAC, PHASE_BITS, Timing

from ..interfaces import finely_timed
from ..pipeline import added, delayed, kept_apart, overflows
from .account import Account
from .arc import count_shape

assert LEVEL_FRAC == PHASE_BITS
CARRY_LATENCY = 7  # from a boundary until the debt at it moves an edge
REMAINDER_LATENCY = 3  # from an edge until its remainder moves another
LIFT = signed(LEVEL_FRAC + 2)


def level_shape(cells: int) -> Shape:
    """An arm's duty times N, with room for a trim and a carry on either side."""
    return signed(count_shape(cells).width + LEVEL_FRAC)


class ArmModulator(wiring.Component):
    """Phase-shifted PWM in which ``level`` may change on any clock.

    A cell is inserted only while its carrier falls and bypassed only while it rises, so no change of
    ``level`` can add an edge; ``reversal`` lifts that rule for one clock. The debt of its :class:`Account`
    moves the following edges.

    While ``synchronous``, each edge also hands the part of a clock by which it was late straight to
    the next. The remainder restarts from ``first_remainder`` at each reversal. Legs that start half a clock
    apart round in opposite directions, which halves the step that the DC loop sees.

    The number after each member is its pipeline stage: how many clocks it lags the timebase.

    Members
    -------
    level : In (0)
        The mean number of cells to insert.
    mirrored : In(1) (0)
        The trims are those of the leg's other arm, whose edges this one mirrors.
    rising_lift, falling_lift : In(LIFT) (0)
        A slope's trim, and what lies between its carriers and the tops of their bands. With that added, the
        whole part of the level counts the bands in which such a carrier is below it.
    rising_count, falling_count : Out (2)
    wanted : In(cells) (3)
        What :class:`Arc` made of the counts.
    falling (3), reversal (3), boundary (7) : In
    enable : In(1) (4)
    request : Out(cells) (4)
    inserted : In(cells) (5)
        What the gate drivers made of ``request``.
    """

    def __init__(self, *, timing: Timing, first_remainder: int = 0) -> None:
        self._timing, self._first_remainder = timing, first_remainder
        cells = timing.cells
        self.aimed = Signal(level_shape(cells))  # the rising carriers' lifted level, at stage 2
        super().__init__(
            {
                "level": In(level_shape(cells)),
                **dict.fromkeys(("rising_lift", "falling_lift"), In(LIFT)),
                **dict.fromkeys(("mirrored", "reversal", "boundary", "enable", "synchronous"), In(1)),
                **dict.fromkeys(("wanted", "falling", "inserted"), In(cells)),
                **dict.fromkeys(("rising_count", "falling_count"), Out(count_shape(cells))),
                "request": Out(cells),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.account = account = Account(timing=self._timing, level=self.level.shape())
        bits = min(finely_timed(self._timing).remainder_bits, LEVEL_FRAC)
        # A lifted level gives an edge's lateness less one, so that is what the remainder holds.
        remainder = Signal(signed(bits))
        offset = added(remainder, account.carry, carry=self.synchronous)[: LEVEL_FRAC + 2].as_signed()
        lifts, lifted = (self.rising_lift, self.falling_lift), []
        rising, falling = self.aimed, Signal.like(self.aimed, name="falling_aimed")
        for aimed, own, other in zip((rising, falling), lifts, lifts[::-1], strict=True):
            lifted.append(Signal.like(aimed, name=f"{aimed.name}_lifted"))
            m.d.sync += lifted[-1].eq(added(self.level, Mux(self.mirrored, _mirror(other), own)))
            m.d.sync += aimed.eq(lifted[-1] + offset)
        m.d.comb += [self.rising_count.eq(rising[LEVEL_FRAC:]), self.falling_count.eq(falling[LEVEL_FRAC:])]

        reload = self.reversal | ~self.enable
        differs = self.wanted ^ self.request
        inserts, bypasses = differs & self.falling & ~self.request, differs & ~self.falling & self.request
        m.d.sync += self.request.eq(Mux(reload, self.wanted, self.request ^ (inserts | bypasses)))

        # Just after an edge, the fraction says how far the carrier has gone past the level.
        inserting = kept_apart(m, inserts.any(), "inserting", 1)
        late = Mux(inserting, _lateness(m, falling, bits), _lateness(m, rising, bits))
        sign, far = kept_apart(m, late[-2:], "late_flags", 2)
        with m.If(reload | ~self.synchronous):
            m.d.sync += remainder.eq(self._first_remainder - 1 & self.synchronous.replicate(bits))
        with m.Elif(inserting | bypasses.any()):
            m.d.sync += remainder.eq(Mux(far, Cat((~sign).replicate(bits - 1), sign), late))

        # The two slopes' lifts add up to their trims and one cell, less a count.
        both = delayed(m, added(*lifted, carry=1), 1, "both_lifted")
        target = Cat(both[1:LEVEL_FRAC], both[LEVEL_FRAC:] - 1)[: len(self.level)].as_signed()
        m.d.comb += [
            account.target.eq(delayed(m, target, CARRY_LATENCY - 3, "target")),
            account.inserted.eq(self.inserted),
            account.enable.eq(delayed(m, self.enable, CARRY_LATENCY - 4, "enable")),
            account.boundary.eq(self.boundary),
            account.synchronous.eq(self.synchronous),
        ]
        return m


def _lateness(m: Module, aimed: Signal, bits: int) -> Value:
    """Its fraction a clock later, as a signed word of ``bits``, and whether it is too large for one."""
    fraction = aimed[:LEVEL_FRAC].as_signed()
    word = Cat(fraction[: bits - 1], fraction[-1], overflows(fraction, bits))
    return delayed(m, word, 1, f"{aimed.name}_part")


def _mirror(lift: Value) -> Value:
    """Seen from the other end of the band: one cell less a count, less ``lift``."""
    negative, over = lift[-1], lift[LEVEL_FRAC]
    return Cat(~lift[:LEVEL_FRAC], over, over & ~negative).as_signed()
