"""The logic of a graph's operations, in the forms that take the fewest LUTs."""

from amaranth import Const, Mux, Value

from controller_dsp.graph import Node

from .pipeline import plus_or_minus


def is_constant(node: Node) -> bool:
    return node.format.raw_min == node.format.raw_max


def combinational(node: Node, args: list[Value]) -> Value:
    if node.op == "nonzero":
        return args[0] != 0
    a, b = args[:2]
    match node.op:
        case "negate_if":
            return plus_or_minus(Const(0), b, minus=a)
        case "add":
            return a + b
        case "sub":
            return a - b
        case "less":
            return a < b
        case "select":
            return Mux(a != 0, b, args[2])
        case "min":
            return Mux(above(node, args, 1), b, a)
        case "max":
            return Mux(below(node, args, 1), b, a)
    # A clip is min(max(a, low), high), with the comparisons side by side.
    low, high = args[1:]
    crossed = low > high if node.args[1].format.high > node.args[2].format.low else 0
    return Mux(above(node, args, 2) | crossed, high, Mux(below(node, args, 1), low, a))


def below(node: Node, args: list[Value], bound: int) -> Value:
    """Whether the first operand is below operand number ``bound``. A tie may go either way."""
    value, limit = node.args[0].format, node.args[bound].format
    if value.low >= limit.high:
        return Const(0)
    return _under(args[0], limit.raw_min) if is_constant(node.args[bound]) else args[0] < args[bound]


def above(node: Node, args: list[Value], bound: int) -> Value:
    """The counterpart of :func:`below`."""
    value, limit = node.args[0].format, node.args[bound].format
    if value.high <= limit.low:
        return Const(0)
    return ~_under(args[0], limit.raw_min) if is_constant(node.args[bound]) else args[0] > args[bound]


def _under(value: Value, bound: int) -> Value:
    """``value < bound`` or ``value <= bound``, whichever lets the comparison ignore the low bits."""
    even = bound + bound % 2
    ignored = (even & -even).bit_length() - 1 if even else len(value)
    return value.shift_right(ignored) < even >> ignored


def bits_between_bounds(node: Node) -> int:
    """In how many bits a clip's constant bounds differ; 0 unless it can reach both."""
    if node.op != "clip" or not all(map(is_constant, node.args[1:])):
        return 0
    value, low, high = (arg.format for arg in node.args)
    if not value.low < low.low < high.low < value.high:
        return 0
    return ((low.raw_min ^ high.raw_min) % 2**node.format.width).bit_count()
