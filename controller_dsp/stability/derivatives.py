"""Exact derivatives of a floating-point tape. Finite differences would flip flags and cross limits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..averaged_model import Array
from ..tape import OPERATIONS, Tape

# The derivative of each operation by each of its operands; None where it is always zero.
PARTIALS: dict[str, Callable[[Any, Any, Any], tuple[Any, ...]]] = {
    "copy": lambda a, b, c: (1,),
    "add": lambda a, b, c: (1, 1),
    "sub": lambda a, b, c: (1, -1),
    "mul": lambda a, b, c: (b, a),
    "div": lambda a, b, c: (1 / b, -a / b**2),
    "min": lambda a, b, c: (a <= b, a > b),
    "max": lambda a, b, c: (a >= b, a < b),
    "clip": lambda a, b, c: ((b <= a) & (a <= c), a < b, a > c),
    "less": lambda a, b, c: (),
    "truncate": lambda a, b, c: (),
    "select": lambda a, b, c: (None, a != 0, a == 0),
}
_COLUMNS_AT_ONCE = 128  # keeps the tangents in the processor's cache


def differentiate(tape: Tape, memory: Array, of: list[int], by: list[int]) -> Array:
    """Step every column of ``memory`` in place. Returns d(slots ``of``, after) / d(slots ``by``, before).

    The result has the shape [column, of, by].
    """
    jacobian = np.zeros((memory.shape[1], len(of), len(by)))
    for start in range(0, memory.shape[1], _COLUMNS_AT_ONCE):
        columns = slice(start, start + _COLUMNS_AT_ONCE)
        values = memory[:, columns]
        tangents = dict(zip(by, np.eye(len(by))[:, :, None], strict=True))
        for operation, target, *slots in tape.code:
            operands = [values[slot] for slot in slots]
            terms = [
                tangents[slot] * partial
                for slot, partial in zip(slots, PARTIALS[operation](*operands), strict=False)
                if partial is not None and slot in tangents
            ]
            values[target] = OPERATIONS[operation](*operands)
            tangents.pop(target, None)
            if terms:
                tangents[target] = sum(terms[1:], terms[0])
        for row, slot in enumerate(of):
            if slot in tangents:
                jacobian[columns, row] = tangents[slot].T
    return jacobian
