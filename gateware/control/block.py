"""A side's law, with the limiter and the sensor check: one graph, on one datapath."""

from collections.abc import Mapping

from amaranth import Module, Mux, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, Signature

from controller_dsp.number_format import Format
from controller_dsp.side_design import SideDesign
from controller_dsp.timing import DUTY_FRAC

from ..datapath import Datapath, program_port
from ..interfaces import ASSESSMENT, MODE, MONITOR, MONITORED, duties, measurements
from ..pipeline import shape_of
from ..ports import pass_on, register_ports
from ..protection.registers import protection_registers
from ..supervision.state_machine import State
from ..timebase.block import OUTLOOK, carrier_time
from .readout import Readout
from .registers import AVERAGED, control_registers


class Control(wiring.Component):
    """From measurements to duties that are safe.

    Members
    -------
    measured : In(measurements(cells))
    mode : In(MODE)
    outlook : In(OUTLOOK)
    time : In(carrier_time(cells))
        The side's own.
    duties : Out(duties(timing))
        Follow ``measured`` by ``latency`` clocks.
    assessment, monitor, out_of_reach, limiting : Out
        Follow it by ``duration`` clocks, but for what comes from the duties.
    load, clearing
        The datapath's.
    sent : Out
    received : In
        Empty outside a transformer: what its law tells the other side and the gateware, and what it is told.
    """

    def __init__(self, design: SideDesign) -> None:
        self._design, self.datapath = design, Datapath(graph=design.fixed_graph, program=design.program)
        self.readout = Readout(
            formats=AVERAGED, samples=design.timing.period_samples, weight=design.timing.period_ticks
        )
        self.latency, self.duration = self.datapath.duty_latency, self.datapath.duration
        members = {"measured": In(measurements(design.cells)), "mode": In(MODE), "outlook": In(OUTLOOK)}
        members |= {
            "time": In(carrier_time(design.cells)),
            "load": In(program_port(design.program.size)),
            "clearing": Out(1),
            "duties": Out(duties(design.timing)),
            "assessment": Out(ASSESSMENT),
            "monitor": Out(MONITOR),
        }
        members |= {
            "sent": Out(_ports(design.terminal.sends)),
            "received": In(_ports(design.terminal.receives)),
        }
        borrowed = (r for r in protection_registers(design) if r.name in design.fixed_graph.inputs)
        registers = register_ports([*control_registers(design), *borrowed])
        super().__init__(members | registers | {"out_of_reach": Out(1), "limiting": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.datapath, m.submodules.readout = self.datapath, self.readout
        pass_on(m, self, self.datapath, ["load", "clearing"])
        self._feed(m)
        self._publish(m)
        self._read_out(m)
        if self._design.terminal.sends:
            self._link(m)
        else:
            m.d.comb += self.assessment.heavy.eq(self.monitor.d_ac[DUTY_FRAC - 2 :].any())
        return m

    def _feed(self, m: Module) -> None:
        mode, outlook, measured = self.mode, self.outlook, self.measured
        sources: dict[str, Value] = {name: measured.payload[name] for name, _ in measured.payload.shape()}
        sources |= {
            "enabled": mode.switching,
            "transferring": mode.transferring,
            "loaded": mode.state == State.RUN,
            "measured_negative": outlook.measured_negative,
            "negative": outlook.acting_negative,
            "phase": outlook.acting_phase,
        }
        sources |= {name: getattr(self.received, name) for name in self._design.terminal.receives}
        m.d.comb += self.datapath.start.eq(measured.valid)
        for name in self.datapath.inputs.signature.members:
            source = sources[name] if name in sources else getattr(self.settings, name)
            m.d.comb += getattr(self.datapath.inputs, name).eq(source)

    def _publish(self, m: Module) -> None:
        law, monitor = self.datapath.outputs, self.monitor
        m.d.comb += [getattr(monitor, name).eq(getattr(law, name)) for name in MONITORED]
        m.d.comb += [
            self.duties.d_dc.eq(monitor.d_dc),
            self.duties.d_ac.eq(monitor.d_ac),
            self.assessment.charged.eq(law.charged),
            self.assessment.carrying.eq(law.carrying),
            self.assessment.circulating.eq(law.circulating),
            self.assessment.discharging.eq(law.discharging),
            self.assessment.negative.eq(law.foretold_negative),
            self.duties.leg_offset.eq(law.leg_offset),
            self.assessment.suspect.eq(law.suspect),
            self.out_of_reach.eq(law.out_of_reach),
            self.limiting.eq(law.limiting),
            self.duties.d_dc_step.eq(
                Mux(self.time.coming_negative != law.foretold_negative, law.d_dc_step, 0)
            ),
            self.duties.reversal_delay.eq(law.reversal_delay),
        ]

    def _link(self, m: Module) -> None:
        law = self.datapath.outputs
        m.d.comb += [getattr(self.sent, name).eq(getattr(law, name)) for name in self.sent.signature.members]
        m.d.comb += [
            self.duties.receiving.eq(law.receiving),
            self.assessment.heavy.eq(law.heavy),  # since d_ac is high at any load
        ]
        for name in ("asleep", "bus_low", "saturating", "overdue"):
            if name in self.sent.signature.members:
                m.d.comb += getattr(self.assessment, name).eq(getattr(law, name))
        if "i_magnetising_mean" in self.readings.signature.members:
            m.d.comb += self.readings.i_magnetising_mean.eq(law.i_magnetising_mean)
        if "overloaded" in self.readings.signature.members:
            m.d.comb += self.readings.black_start.eq(law.bus_low & ~law.overloaded)
            m.d.comb += self.readings.overloaded.eq(law.overloaded)

    def _read_out(self, m: Module) -> None:
        readout, readings = self.readout, self.readings
        for name in (name for name in MONITORED if name in readings.signature.members):
            m.d.comb += getattr(readings, name).eq(getattr(self.monitor, name))
        for name in AVERAGED:
            m.d.comb += getattr(readout.values, name).eq(getattr(self.monitor, name))
            m.d.comb += getattr(readings, f"{name}_mean").eq(getattr(readout.means, name))
        m.d.comb += [
            readout.sample.eq(self.measured.valid),
            readout.limiting.eq(self.limiting),
            readout.restart.eq(self.mode.state == State.ARMED),
            readings.limited_time.eq(readout.limited),
            readings.limiting.eq(self.limiting),
            readings.out_of_reach.eq(self.out_of_reach),
        ]


def _ports(formats: Mapping[str, Format]) -> Signature:
    return Signature({name: Out(shape_of(format)) for name, format in formats.items()})
