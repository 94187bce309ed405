"""Ways to wire a component to the one around it."""

from collections.abc import Callable, Iterable
from typing import Any

from amaranth import Const, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .bus.register import Register
from .pipeline import shape_of


def register_ports(registers: Iterable[Register]) -> dict[str, wiring.Member]:
    """A block's ``settings``, which are its staged registers as they are in force, and its ``readings``."""
    words = [register for register in registers if not register.table]

    def ports(access: str) -> wiring.Signature:
        return wiring.Signature(
            {r.name: Out(shape_of(r.format), init=r.reset) for r in words if r.access == access}
        )

    return {"settings": In(ports("staged")), "readings": Out(ports("read"))}


def attach(m: Module, block: Any, owner: Any, named: Callable[[str], str] = str) -> None:
    """Wires the :func:`register_ports` of ``block`` to those of ``owner``, which has them ``named`` anew."""
    for name in block.settings.signature.members:
        m.d.comb += getattr(block.settings, name).eq(getattr(owner.settings, named(name)))
    for name in block.readings.signature.members:
        m.d.comb += getattr(owner.readings, named(name)).eq(getattr(block.readings, name))


def pass_on(m: Module, outer: Any, inner: Any, names: Iterable[str], prefix: str = "") -> None:
    """Makes these members of ``inner`` those of the component around it, there behind ``prefix``."""
    members = {name: inner.signature.members[name] for name in names}
    outside = wiring.Signature({prefix + name: member for name, member in members.items()})
    for (_, member, within), (_, _, around) in zip(
        wiring.Signature(members).flatten(inner), outside.flatten(outer), strict=True
    ):
        if not isinstance(within, Const):  # a stream that is always ready
            m.d.comb += around.eq(within) if member.flow == Out else within.eq(around)
