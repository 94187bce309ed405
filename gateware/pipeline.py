"""Small helpers for pipelined arithmetic."""

from collections.abc import Sequence

from amaranth import Module, Mux, Shape, Signal, Value

from controller_dsp.number_format import Format


def delayed(m: Module, value: Value, clocks: int, name: str) -> Value:
    """``value`` as it was ``clocks`` ago."""
    for stage in range(1, clocks + 1):
        register = Signal(Value.cast(value).shape(), name=f"{name}_d{stage}")
        m.d.sync += register.eq(value)
        value = register
    return value


def shape_of(format: Format) -> Shape:
    return Shape(format.width, format.signed)


def saturated(value: Value, bits: int) -> Value:
    """A signed value limited to a signed word of ``bits``. It costs no carry chain."""
    if len(value) <= bits:
        return value
    excess = value[bits - 1 :]
    limit = Mux(value[-1], -(1 << bits - 1), (1 << bits - 1) - 1)
    return Mux(excess.all() | ~excess.any(), value[:bits].as_signed(), limit)[:bits].as_signed()


def tree_sum(values: Sequence[Value]) -> Value:
    half = len(values) // 2
    return tree_sum(values[:half]) + tree_sum(values[half:]) if half else values[0]
