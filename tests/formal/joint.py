"""What is proved of a transformer's `mmc_core.v`, besides what holds for every core."""

from amaranth import Cat, ResetSignal

from gateware.protection.causes import Cause
from gateware.supervision.state_machine import State
from tests.formal.properties import claim, cover, history, states_are_possible, switches


def joint_trip(m, core, design):
    """`every_cause` proves that a side's protection finds each fault. This takes over from the finding."""
    any_on, reset = history(m, Cat(switches(core, design)).any(), 1), history(m, ResetSignal(), 2)
    findings = [side.protection.finding.cause != Cause.NONE for side in core.sides]
    overdue = history(m, core.sides[1].sent.overdue & (core.supervisor.state == State.RUN), 2)
    claim(m, "an overload that is overdue blocks both", ~any_on[0], when=overdue[2])
    alarms = [history(m, alarm, 2) for alarm in (*findings, core.sides[0].sent.saturating)]
    for alarm in alarms:
        claim(m, "an alarm of either side blocks both on the next clock", ~any_on[0], when=alarm[1])
        claim(
            m, "an alarm of either side trips the one supervisor", core.tripped, when=alarm[2] & ~reset.any()
        )

    asleep = history(m, core.sides[1].sent.asleep, 1)
    conducting = core.sides[1].switching.modulator.conducting
    before = [history(m, bit, 1)[1] for bit in conducting]
    claim(m, "no switch of a sleeping secondary turns on", (conducting & ~Cat(before)) == 0, when=asleep[1])

    states_are_possible(m, core, design)
    primary_on = history(m, (core.gate_insert | core.gate_bypass).any(), 1)
    secondary_on = history(m, (core.secondary_gate_insert | core.secondary_gate_bypass).any(), 1)
    alone = [alarm[1] & ~Cat(other[1] for other in alarms if other is not alarm).any() for alarm in alarms]
    cover(m, *(only & primary_on[1] & secondary_on[1] & ~reset.any() for only in alone))
