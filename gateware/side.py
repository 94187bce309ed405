"""What a single converter, and each side of a transformer, has to itself."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from controller_dsp.side_design import SideDesign

from .bus.register_map import side_registers
from .control.block import Control
from .interfaces import report
from .link.block import Links
from .measurement.block import Measurement
from .ports import attach, pass_on, register_ports
from .protection.block import Protection
from .supervision.contactors import PORTS, Contactors
from .switching.block import Switching
from .timebase.block import carrier_time
from .timebase.reversal_shift import ReversalShift
from .tuning import tuning_layout

# The members of each block that are also the side's.
_PASSED_ON = {
    "measurement": ("adc", "mode", "tables"),
    "control": (
        "mode",
        "outlook",
        "monitor",
        "out_of_reach",
        "limiting",
        "sent",
        "received",
        "load",
        "clearing",
    ),
    "switching": ("mode", "danger", "gates"),
    "protection": ("adc", "mode", "fault"),
    "contactors": ("mode", *PORTS),
    "links": ("link_rx", "codes", "link_tables"),
}


class Side(wiring.Component):
    """Measures, controls, switches and protects one converter. Most members are those of these blocks::

        adc ─┬─► measurement ──► control ──► switching ──► gates
             └─► protection ──► report    danger ──┘

    Members
    -------
    time : In(carrier_time(common_cells))
        The timebase's. A side of a transformer shifts its reversals against it.
    tuning : In(tuning_layout(timing))
    report : Out(report(cells))
    """

    def __init__(self, design: SideDesign, *, common_cells: int, lines: range, all_lines: int) -> None:
        timing = design.timing
        self.measurement, self.control = Measurement(design), Control(design)
        self.switching, self.protection = Switching(design), Protection(design)
        self.contactors = Contactors(design) if design.converter.contactors else None
        self.links = Links(design, lines=lines, all_lines=all_lines) if design.converter.linked else None
        self._blocks = {name: members for name, members in _PASSED_ON.items() if getattr(self, name)}
        self.shifter = None
        if timing.longest_shift:
            self.shifter = ReversalShift(timing=timing, common_cells=common_cells)
        members = {
            name: getattr(self, block).signature.members[name]
            for block, names in self._blocks.items()
            for name in names
        }
        members |= {"time": In(carrier_time(common_cells)), "tuning": In(tuning_layout(timing))}
        members |= {"report": Out(report(design.cells))}
        super().__init__(members | register_ports(side_registers(design)))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, members in self._blocks.items():
            m.submodules[name] = block = getattr(self, name)
            attach(m, block, self)
            pass_on(m, self, block, members)
        measurement, control = self.measurement, self.control
        switching, protection = self.switching, self.protection

        time = flipped(self.time)
        if shifter := self.shifter:
            m.submodules.shifter = shifter
            connect(m, time, shifter.common)
            m.d.comb += [shifter.longest.eq(self.tuning.longest_shift), shifter.shift.eq(control.sent.shift)]
            time = shifter.own
        connect(m, time, control.time, switching.time)
        connect(m, measurement.measured, control.measured)
        connect(m, control.duties, switching.duties)
        connect(m, control.assessment, measurement.assessment, switching.assessment, protection.assessment)
        connect(m, switching.lookup, measurement.lookup)
        connect(m, measurement.pair, switching.pair)
        m.d.comb += [
            measurement.held.eq(protection.held),
            measurement.tuning.eq(self.tuning.measurement),
            switching.tuning.eq(self.tuning.switching),
            self.report.finding.eq(protection.finding),
            self.report.danger.eq(protection.danger),
            self.report.saturating.eq(control.assessment.saturating),
            self.report.needs_charge.eq(switching.needs_charge),
            self.report.connected.eq(protection.connected),
        ]
        if contactors := self.contactors:
            connect(m, control.monitor, contactors.monitor)
            m.d.comb += [
                protection.connected.eq(contactors.connected),
                protection.contactors.eq(contactors.cause),
            ]
        if links := self.links:
            m.d.comb += [
                links.needed.eq(self.mode.armed & protection.connected),
                protection.links.eq(links.finding),
                switching.calling.eq(links.calling),
            ]
        return m
