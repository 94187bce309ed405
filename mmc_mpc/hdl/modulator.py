"""The core's modulator, with a timebase of its own."""

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import Gates
from controller_dsp.errors import InputError
from controller_dsp.port_formats import D_AC, D_DC
from controller_dsp.timing import DUTY_FRAC, GATE_LATENCY
from gateware import modulator
from gateware.pipeline import delayed, shape_of
from gateware.ports import pass_on
from gateware.switching.gate_outputs import GateOutputs, gate_ports
from gateware.timebase.block import Timebase

from .parameters import Quantity, timing_of


class Modulator(wiring.Component):
    """From two duties to the gates of four arms: square wave, carriers, cell swapping and dead time.

    It has no protection and no limiter. On an arm-inductor-less converter, one wrong duty is an overcurrent.

    Members
    -------
    d_dc, d_ac : In
        By :meth:`duty`: 0 to 2, and 0 to 1. An arm's duty is (d_dc ∓ d_ac) / 2. They may change at any time.
    enable : In(1)
        While it is low, each switch turns off once its minimum pulse is over.
    block : In(1)
        Every gate is off on the next clock. It is not latched.
    gate_insert, gate_bypass : Out(4 * cells)
        Active high. Bit ``arm * cells + cell``, with the arms AP, AN, BP, BN.
    negative : Out(1)
        The square wave's polarity, in step with the gates.
    """

    def __init__(
        self,
        *,
        cells: int,
        f_sw: Quantity,
        f_ac: Quantity,
        dead_time: Quantity = 200e-9,
        min_pulse: Quantity | None = None,
        f_clk: Quantity = 100e6,
    ) -> None:
        given = {"f_sw": f_sw, "f_ac": f_ac, "dead_time": dead_time, "min_pulse": min_pulse, "f_clk": f_clk}
        self._timing = timing_of("Modulator", cells, **given)
        inputs = {"d_dc": In(shape_of(D_DC), init=self.duty(1)), "d_ac": In(shape_of(D_AC))}
        inputs |= {"enable": In(1), "block": In(1)}
        super().__init__(inputs | gate_ports(cells, Gates()) | {"negative": Out(1)})

    @staticmethod
    def duty(value: float) -> int:
        """The word for ``d_dc`` or ``d_ac``."""
        if not 0 <= value <= 2:
            raise InputError(f"duty: must lie between 0 and 2, not {value}")
        return round(value * 2**DUTY_FRAC)

    def elaborate(self, platform: object) -> Module:
        m, timing = Module(), self._timing
        timer_bits = max(timing.dead_time, timing.min_pulse).bit_length()
        m.submodules.timebase = timebase = Timebase(timing=timing)
        m.submodules.arms = arms = modulator.Modulator(timing=timing, timer_bits=timer_bits)
        m.submodules.outputs = outputs = GateOutputs(cells=timing.cells, gates=Gates())
        wiring.connect(m, timebase.carrier, arms.time)
        pass_on(m, self, arms, ["d_dc", "d_ac", "enable", "block"])
        pass_on(m, self, outputs, ["block", "gate_insert", "gate_bypass"])
        m.d.comb += [
            arms.gate_timing.no_dead_time.eq(timing.dead_time == 0),
            arms.gate_timing.dead_time_less_one.eq(max(timing.dead_time - 1, 0)),
            arms.gate_timing.min_pulse_less_one.eq(timing.min_pulse - 1),
            outputs.inserted.eq(arms.inserted),
            outputs.conducting.eq(arms.conducting),
            self.negative.eq(delayed(m, timebase.carrier.negative, GATE_LATENCY, "negative")),
        ]
        return m
