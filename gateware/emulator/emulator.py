"""A converter or a transformer, from its gate signals to its ADC codes."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign

from ..gate_driver import GateDriver
from ..interfaces import codes
from ..pipeline import delayed
from ..ports import pass_on
from ..supervision.contactors import PORTS, contactor_ports
from ..switching.gate_outputs import all_gate_ports, gate_ports
from .formats import Formats
from .sensors import DIGITISE_LATENCY, FILTER_LOOP
from .side import StageSide, current_latency, truth, truth_steps
from .values import WRITE, Words


def lateness(design: Design) -> int:
    """Clocks by which its currents lag a real stage's. The gate drivers' delay hides some or all."""
    own = current_latency(design) + (design.converter.gates.signals == "single")
    return max(own - min(side.timing.gate_delay for side in design.sides), 0)


def sampling_clock(design: Design) -> int:
    """Counted from ``adc_start``: when the codes of that instant are ready."""
    return lateness(design) + FILTER_LOOP + DIGITISE_LATENCY


class Emulator(wiring.Component):
    """It takes one step on every clock. Its members fit those of the core that have the same names.

    After a reset it takes ``settling_clocks`` to charge its cells to their first voltages, and gives no
    strobe until then.

    Members
    -------
    gate_insert, gate_bypass, or gate_pwm, gate_enable : In
    adc_start : In(1)
    adc_strobe, adc_codes : Out
        ``sensors.delay`` later.
    fault : Out(1)
    contactor_main, contactor_precharge, contactor_closed
        Only with ``[contactors]``.
    truth : Out
        The true values, in counts. The attribute ``steps`` has the volts or amperes of one, by name.
    secondary_gate_…, secondary_adc_codes, secondary_contactor_…, secondary_truth
        Only in a transformer.
    write : In(WRITE)
        Changes one of its values, at once.
    shoot_through, overflow : Out(1)
        A cell's two switches have been on together; a current has left its range. A reset clears both.
    """

    def __init__(self, design: Design, first: Words, settling_clocks: int) -> None:
        self._design, self._settling_clocks = design, settling_clocks
        self.sides = [StageSide(design, index, first) for index in range(len(design.sides))]
        members = {
            name: port.flip() for name, port in (all_gate_ports(design) | contactor_ports(design)).items()
        }
        members |= {"adc_start": In(1), "write": In(WRITE)}
        members |= dict.fromkeys(("adc_strobe", "fault", "shoot_through", "overflow"), Out(1))
        self.steps: dict[str, float] = {}
        for index, side in enumerate(design.sides):
            self.steps |= {side.prefix + name: step for name, step in truth_steps(side).items()}
            members[f"{side.prefix}adc_codes"] = Out(codes(side.cells))
            members[f"{side.prefix}truth"] = Out(truth(Formats.of(design, index), side.cells))
        super().__init__(members)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design = self._design
        age, settling, waking = Signal(range(self._settling_clocks + 1)), Signal(init=1), Signal(init=1)
        m.d.sync += age.eq(age + settling)
        m.d.sync += waking.eq(waking & (age != self._settling_clocks // 2))
        m.d.sync += settling.eq(settling & (age != self._settling_clocks - 1))

        sample = delayed(m, self.adc_start, sampling_clock(design), "sample")
        remaining = design.timing.sensor_delay - sampling_clock(design) - 1
        wait, lost = Signal(range(remaining + 1)), Cat(side.adc_lost for side in self.sides).any()
        m.d.sync += wait.eq(Mux(sample, remaining, wait - wait.any()))
        m.d.sync += self.adc_strobe.eq((wait == 1) & ~settling & ~lost)

        for side, own, other in zip(design.sides, self.sides, reversed(self.sides), strict=True):
            m.submodules[f"{side.prefix}stage"] = own
            m.d.comb += [getattr(own.write, name).eq(getattr(self.write, name)) for name in WRITE.members]
            m.d.comb += [own.waking.eq(waking), own.settling.eq(settling), own.sample.eq(sample)]
            m.d.comb += [own.other_drive.eq(other.ac_drive), own.other_current.eq(other.ac_current)]
            m.d.comb += own.all_open.eq(own.open & other.open)
            m.d.comb += Cat(own.insert, own.bypass).eq(self._switches(m, side))
            pass_on(
                m,
                self,
                own,
                ["adc_codes", "truth", *(PORTS if side.converter.contactors else ())],
                side.prefix,
            )
        for name in ("fault", "shoot_through", "overflow"):
            m.d.comb += getattr(self, name).eq(Cat(getattr(side, name) for side in self.sides).any())
        return m

    def _switches(self, m: Module, side: SideDesign) -> Value:
        """The insert and then the bypass switches, behind the gate drivers."""
        ports, timing, design = gate_ports(side.cells, side.converter.gates), side.timing, self._design
        first, second = (
            (getattr(self, side.prefix + name) ^ port.init)[: port.shape] for name, port in ports.items()
        )
        wait = timing.gate_delay + lateness(design) - current_latency(design)
        if side.converter.gates.signals == "single":
            driver = GateDriver(timer_bits=max(timing.dead_time, 2).bit_length(), cells=len(first))
            m.submodules[f"{side.prefix}drivers"] = driver
            m.d.comb += [
                driver.timing.no_dead_time.eq(timing.dead_time == 0),
                driver.timing.dead_time_less_one.eq(max(timing.dead_time - 1, 0)),
                driver.request.eq(first),
                driver.enable.eq(second),
            ]
            first, second = driver.conducting & driver.inserted, driver.conducting & ~driver.inserted
            wait -= 1
        return delayed(m, Cat(first, second), wait, f"{side.prefix}switches")
