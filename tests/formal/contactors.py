"""What is proved of a core with contactors, for any feedback and any measurement."""

from amaranth import Cat, ResetSignal, Signal

from gateware.protection.causes import Cause
from tests.formal.properties import claim, cover, history, states_are_possible, switches

FEEDBACK = 4  # clocks from the auxiliary contact until every gate is off
UNIT = 2**16  # of a monitor port


def contactor_order(m, core, design):
    supervisor, any_on = core.supervisor, Cat(switches(core, design)).any()
    reset = history(m, ResetSignal(), 2)
    states_are_possible(m, core, design)
    for side in design.sides:
        main, precharge, closed, monitor = (
            getattr(core, side.prefix + name)
            for name in ("contactor_main", "contactor_precharge", "contactor_closed", "monitor")
        )
        main, precharge, closed = (history(m, bit, FEEDBACK) for bit in (main, precharge, closed))
        closes = main[:2] == 0b01
        # Within a fiftieth of the rated voltage, the cells of a leg hold 8/9 of the source's.
        charged = history(m, 9 * monitor.v_sigma + 4 * UNIT // 50 >= 4 * monitor.v_dc, 2)
        claim(m, "the main contactor closes only on charged cells", charged[2], when=closes)
        claim(m, "the main contactor closes only beside the resistor", precharge[:2].all(), when=closes)
        claim(
            m, "a precharge begins only with the main contactor open", ~closed[3], when=precharge[:2] == 0b01
        )
        claim(m, "a trip opens both contactors", ~main[0] & ~precharge[0], when=core.tripped)

        connected = main[0] & ~precharge[0]
        conducting = Cat(each.switching.modulator.conducting for each in core.sides)
        before = Signal.like(conducting, reset_less=True)
        m.d.sync += before.eq(conducting)
        was_connected = history(m, connected, 1)[1]
        claim(
            m, "no switch turns on before its sequence ends", was_connected, when=(conducting & ~before).any()
        )
        dropped = history(m, connected, 2)[2] & ~closed[FEEDBACK]
        claim(m, "an open contactor blocks every gate", ~any_on, when=dropped & ~reset.any())
    causes = (Cause.CONTACTOR_WELDED, Cause.CONTACTOR_OPEN, Cause.PRECHARGE_FAILED)
    cover(m, any_on, *(supervisor.trip.cause == cause for cause in causes))
