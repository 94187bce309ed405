"""From the emulator's true values to ADC codes."""

from collections.abc import Sequence

from amaranth import Cat, Module, Signal, Value, signed

from ..interfaces import CODE
from ..pipeline import saturated, tree_sum
from .formats import FILTER_FRAC, FINE, NOISE_FRAC, held, top

FILTER_LOOP, DIGITISE_LATENCY = 3, 3
_DRAWS, _DRAW_BITS = 4, 6
NOISE_RMS = (_DRAWS * (4**_DRAW_BITS - 1) / 12) ** 0.5  # of `noise`, before its scale


def noise(m: Module, scale: Value, seed: int) -> Value:
    """New on every clock, in counts of a code: the sum of four uniform draws, from Marsaglia's xorshift32."""
    state = Signal(32, init=0x9E3779B9 + seed, name="random", reset_less=True)
    following = state
    for shift in (13, -17, 5):
        following = (following ^ following.shift_left(shift))[:32]
    m.d.sync += state.eq(following)
    draws = [state.word_select(n, _DRAW_BITS).as_signed() for n in range(_DRAWS)]
    centred = held(m, tree_sum(draws) + _DRAWS // 2, "draws")
    return held(m, held(m, centred * scale, "scaled_draws")[NOISE_FRAC:], "noise", CODE.width)


def filtered(m: Module, value: Value, rate: Value, name: str) -> Value:
    """Behind a first-order filter, in ``FINE`` bits."""
    total = Signal(signed(FINE + FILTER_FRAC), name=f"{name}_filter", reset_less=True)
    error = held(m, top(value, FINE) - top(total, FINE), f"{name}_error")
    m.d.sync += total.eq(total + held(m, error * rate, f"{name}_step"))
    return top(total, FINE)


def digitised(m: Module, value: Value, gain: Value, offset: Value, frac: int, bits: int, name: str) -> Value:
    """The code of ``bits``, left-aligned, for a signed word. ``offset`` is a clock later than the others."""
    dropped = len(value) - CODE.width + frac
    scaled = held(m, value * gain, f"{name}_scaled").shift_right(dropped)
    code = saturated(held(m, scaled + offset, f"{name}_exact"), CODE.width)
    return held(m, code[-bits:].as_signed().shift_left(CODE.width - bits), f"{name}_code")


def kept(m: Module, code: Value, takes: Sequence[Value], name: str) -> Value:
    """A register for each of ``takes``, side by side."""
    registers = [Signal(CODE, name=f"{name}{n}") for n in range(len(takes))]
    for register, enable in zip(registers, takes, strict=True):
        with m.If(enable):
            m.d.sync += register.eq(code)
    return Cat(registers)
