"""Registers as a Markdown table, for ``docs/reference/registers.md`` and for each export."""

from collections.abc import Iterable

from controller_dsp.quantities import format_quantity
from gateware.bus.register import Register

_HEADER = ("address", "name", "access", "format", "one count", "after reset", "meaning")


def register_table(registers: Iterable[Register], base: int = 0) -> str:
    rows = [_HEADER, ("---",) * len(_HEADER)]
    for r in registers:
        step = format_quantity(r.step, r.unit)
        reset = format_quantity(r.reset * r.step, r.unit) if r.access in ("staged", "idle") else ""
        name = f"`{r.name}[arm][cell]`" if r.table else f"`{r.name}`"
        doc = " ".join(r.doc.replace("|", r"\|").split())
        rows.append((f"0x{base + r.address:04X}", name, r.access, str(r.format), step, reset, doc))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
