"""A phase accumulator with no rounding error."""

import math
from fractions import Fraction

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from controller_dsp.timing import PHASE_BITS


class Phase(wiring.Component):
    """Turns ``rate`` times per clock, exactly: the remainder is kept, so phases never drift apart.

    Members
    -------
    fraction : Out(PHASE_BITS)
        On clock ``c``, the fractional part of ``(c + head_start) * rate``.
    tick : Out(1)
        High on the first clock of each turn.
    """

    def __init__(self, *, rate: Fraction, head_start: int = 0) -> None:
        if not 0 < rate < 1:
            raise ValueError(f"A phase must turn less than once per clock, not {rate} times")
        self._step = rate * 2**PHASE_BITS
        self._start = head_start * self._step
        turned = math.floor(head_start * rate) != math.floor((head_start - 1) * rate)
        fraction = math.floor(self._start) % 2**PHASE_BITS
        super().__init__({"fraction": Out(PHASE_BITS, init=fraction), "tick": Out(1, init=turned)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        period = self._step.denominator
        whole, part = divmod(self._step.numerator, period)
        # Stored one step ahead and less one period, so that its sign is the carry.
        remainder = Signal(range(part - period, part + 1), init=int(self._start % 1 * period) + part - period)
        carry = ~remainder[-1]
        m.d.sync += [
            remainder.eq(remainder + Mux(carry, part - period, part)),
            Cat(self.fraction, self.tick).eq(self.fraction + Mux(carry, whole + 1, whole)),
        ]
        return m
