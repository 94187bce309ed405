"""Small helpers for pipelined arithmetic."""

from collections.abc import Sequence
from contextlib import nullcontext

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring

from controller_dsp.number_format import Format


def delayed(m: Module, value: Value, clocks: int, name: str, *, enable: Value | None = None) -> Value:
    """``value`` as it was ``clocks`` ago, counting only the clocks on which ``enable`` is high."""
    for stage in range(1, clocks + 1):
        register = Signal(Value.cast(value).shape(), name=f"{name}_d{stage}")
        with nullcontext() if enable is None else m.If(enable):
            m.d.sync += register.eq(value)
        value = register
    return value


def kept_apart(m: Module, value: Value, name: str, width: int) -> Signal:
    """The low bits of ``value``, as a net that synthesis must keep, so that it stays a LUT's output."""
    net = Signal(Shape(min(len(value), width), value.shape().signed), name=name, attrs={"keep": "true"})
    m.d.comb += net.eq(value)
    return net


def bundled(signature: wiring.Signature, component: wiring.Component) -> wiring.PureInterface:
    """Some of a component's own members, as an interface that ``wiring.connect`` takes."""
    interface = signature.create()
    for name in signature.members:
        setattr(interface, name, getattr(component, name))
    return interface


def shape_of(format: Format) -> Shape:
    return Shape(format.width, format.signed)


def overflows(value: Value, bits: int) -> Value:
    """A signed value does not fit a signed word of ``bits``."""
    excess = value[bits - 1 :]
    return excess.any() & ~excess.all()


def saturated(value: Value, bits: int) -> Value:
    """A signed value limited to a signed word of ``bits``. It costs no carry chain."""
    if len(value) <= bits:
        return value
    limit = Mux(value[-1], -(1 << bits - 1), (1 << bits - 1) - 1)
    return Mux(overflows(value, bits), limit, value[:bits].as_signed())[:bits].as_signed()


def saturated_at(value: Value, most: Value) -> Value:
    """A signed value limited to ``~most`` and ``most``, which is one less than a power of two."""
    sign, most = value[-1].replicate(len(value)), (most | Const(0, len(value)))[: len(value)]
    beyond = ((value.as_unsigned() ^ sign) & ~most).any()
    return Mux(beyond, most ^ sign, value.as_unsigned()).as_signed()


def tree_sum(values: Sequence[Value]) -> Value:
    half = len(values) // 2
    return tree_sum(values[:half]) + tree_sum(values[half:]) if half else values[0]


def chosen(index: Value, values: Sequence[Value]) -> Value:
    """``values[index]`` as a tree, four ways to a LUT. An index past the end gives any of them."""
    if len(values) == 1:
        return values[0]
    bit = (len(values) - 1).bit_length() - 1
    return Mux(index[bit], chosen(index, values[1 << bit :]), chosen(index, values[: 1 << bit]))


def chosen_by_luts(m: Module, index: Value, values: Sequence[Value], name: str) -> Value:
    """:func:`chosen`, for so many values that synthesis would not find its LUTs."""
    if len(values) <= 4:
        return chosen(index, values)
    fours = [chosen(index, values[first : first + 4]) for first in range(0, len(values), 4)]
    nets = [kept_apart(m, four, f"{name}_{n}_of{len(fours)}", len(four)) for n, four in enumerate(fours)]
    return chosen_by_luts(m, index[2:], nets, name)


def added(a: Value, b: Value, *, carry: Value | int = 0) -> Value:
    """``a + b + carry`` of signed values, such that the logic before ``b`` can share the adder's LUTs."""
    return (Cat(carry, a).as_signed() - Cat(1, ~b).as_signed()).shift_right(1)


def plus_or_minus(a: Value, b: Value, *, minus: Value) -> Value:
    """``a - b`` or ``a + b``, on one carry chain."""
    a, b = (x if x.shape().signed else Cat(x, 0).as_signed() for x in (a, b))
    # a + b is a - ~b - 1, and logic on a subtrahend fits in the chain's own LUTs.
    subtrahend = b.as_unsigned() ^ (~minus).replicate(len(b))
    return (Cat(minus, a).as_signed() - Cat(1, subtrahend).as_signed()).shift_right(1)
