"""What the parts of a datapath cost, in LUTs. They were fitted to what Yosys makes of them."""

from controller_dsp.graph import Node

from .rewriting import is_saturation
from .views import source

FLIP_FLOP = 0.35
DSP = 130
SELECTOR_INPUT = 0.33  # for each bit
INBOX = 0.7  # for each bit
CONSTANT = 0.5  # an inbox's entry
FLAG_INPUT = 0.5
_LUTS_PER_BIT = {
    "add": 1,
    "sub": 1,
    "negate_if": 1,
    "select": 1,
    "less": 0.6,
    "min": 1.6,
    "max": 1.6,
    "clip": 2.7,
}


def own_hardware(node: Node) -> float:
    """With its register."""
    register = FLIP_FLOP * node.format.width
    if node.op == "mul":
        return DSP
    if node.op not in _LUTS_PER_BIT:
        return register
    operands = node.args[node.op == "select" :]
    bits = max(arg.format.width for arg in operands)
    constants = [arg for arg in operands if source(arg).op == "const"]
    if is_saturation(node):
        return register + node.format.width + (bits - node.format.width) / 3
    if constants and node.op == "select":  # a flip-flop's set and reset
        return register + 1
    if constants and node.op in ("min", "max", "less"):
        return register + 1 + 0.3 * bits * (constants[0].format.low != 0)
    return register + bits * _LUTS_PER_BIT[node.op] * (0.7 if constants else 1)
