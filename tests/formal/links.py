"""What is proved of a core with links, whatever its cells send."""

from amaranth import ResetSignal

from gateware.link.protocol import BLOCKING_LIGHT, WORD
from gateware.protection.causes import Cause
from tests.formal.properties import claim, cover, history, states_are_possible


def link_block(m, core, design):
    sending = core.wire("switching.outputs.waited") == WORD
    stopped = history(
        m, history(m, sending, 1).all() & (core.joint.report.danger | ResetSignal()), BLOCKING_LIGHT
    )
    claim(
        m, "a danger lights every line until its cell has blocked", core.link_tx.all(), when=stopped[1:].any()
    )
    claim(m, "a tripped core sends no command", ~sending, when=core.tripped)

    cause, reset = core.side.links.finding.cause, history(m, ResetSignal(), 3)
    needed = core.supervisor.armed & core.protection.connected
    alarm = history(m, (cause != Cause.NONE) & ((cause != Cause.LINK_LOST) | needed), 3)
    claim(m, "a cell in trouble trips the core", core.tripped, when=alarm[3] & ~reset.any())
    states_are_possible(m, core, design)
    cover(m, core.supervisor.trip.cause == Cause.LINK_LOST)
