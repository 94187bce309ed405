"""A law's tape as machine code. It gives the same numbers as `native/tape.hpp`, several times as fast."""

import ctypes
from collections import Counter
from functools import lru_cache

from controller_dsp.flatten import flatten
from controller_dsp.side_design import SideDesign
from controller_dsp.tape import Tape

from .compiler import Progress, library_of_text

WORTH_COMPILING = 250_000  # samples, over all runs of a tape in this process
_EXPRESSIONS = {
    "copy": "{a}",
    "add": "{a} + {b}",
    "sub": "{a} - {b}",
    "mul": "{a} * {b}",
    "div": "{a} / {b}",
    "min": "lesser({a}, {b})",
    "max": "greater({a}, {b})",
    "clip": "lesser(greater({a}, {b}), {c})",
    "less": "{a} < {b}",
    "select": "{a} != 0 ? {b} : {c}",
    "truncate": "__builtin_floor({a} * {b}) * {c}",
    "mask": "(long long){a} & (long long){b}",
    "by_sign": "{a} < 0 ? {b} : {c}",
}
_HEAD = """\
#include "export.hpp"
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return a < b ? b : a; }
EXPORT void step(double* m) {
"""
_samples_run = Counter[int]()


def native_step(design: SideDesign, *, fixed: bool, samples: float, progress: Progress) -> ctypes.c_void_p:
    """The function that steps the tape, or null as long as compiling would take longer than it saves."""
    text = _source_of(design, fixed)
    _samples_run[hash(text)] += round(samples)
    if _samples_run[hash(text)] < WORTH_COMPILING:
        return ctypes.c_void_p()
    return ctypes.cast(library_of_text("law", text, progress).step, ctypes.c_void_p)


@lru_cache(maxsize=8)
def _source_of(design: SideDesign, fixed: bool) -> str:
    return source(flatten(design.fixed_graph if fixed else design.float_graph))


def source(tape: Tape) -> str:
    """Constants stay in memory, so converters that differ only in their values share one build."""
    names: dict[int, str] = {}
    lines, visible = [], {*tape.states, *tape.outputs.values()}
    for operation, target, *operands in tape.code:
        a, b, c = (names.get(slot, f"m[{slot}]") for slot in operands)
        index = f"((long long){a} & (long long){c})"
        if operation == "store":
            lines.append(f"m[{target} + {index}] = {b};")
            continue
        value = (
            f"m[{operands[1]} + {index}]"
            if operation == "load"
            else _EXPRESSIONS[operation].format(a=a, b=b, c=c)
        )
        if target not in tape.states:
            names[target] = f"t{target}"
            lines.append(f"const double t{target} = {value};")
        if target in visible:
            lines.append(f"m[{target}] = {names.get(target, value)};")
    return _HEAD + "\n".join(lines) + "\n}\n"
