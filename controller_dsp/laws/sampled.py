"""What the laws that run at a DSP's pace have in common: their rate and their outer PI."""

from ..description.converter import Converter, IndirectOptions, PaperOptions
from ..errors import InputError
from ..graph import Graph, Node, Operand
from ..noise import Noise
from ..quantities import format_quantity
from ..timing import Timing
from ..voltage_loop import VoltageLoop, design_pi
from .base import MAX_CURRENT_REFERENCE, Gain, Law, Signals

NOISIER = 8


class SampledLaw(Law):
    """A law that updates once every ``t_s``, with a PI from v_Σ to i_dc*."""

    def __init__(self, converter: Converter, timing: Timing, options: PaperOptions | IndirectOptions) -> None:
        super().__init__(converter, timing)
        c, f_ac = self.circuit, converter.modulator.f_ac
        self.f_update = options.f_sample or 20 * f_ac
        if not 4 * f_ac <= self.f_update <= 1 / timing.t_sample:
            raise InputError(
                f"control.{self.name}.f_sample: must lie between {format_quantity(4 * f_ac, 'Hz')} (4 f_ac) "
                f"and the ADC's rate, {format_quantity(1 / timing.t_sample, 'Hz')}"
            )
        self.t_s = 1 / self.f_update
        kp, ki = design_pi(c, self.crossover())
        noise = Noise(converter, timing)
        # These laws leave several percent of ripple anyway. The corner follows the crossover down.
        quieter = min(NOISIER * noise.most_to_current(noise.measured("v_sigma")) / kp, 1)
        kp, ki = kp * quieter, ki * quieter
        self.loop = VoltageLoop(c, options.kp or kp, ki if options.ki is None else options.ki, delay=self.t_s)
        self.gains = {
            "kp": Gain(self.loop.kp, "A/V", 1 / c.z_base, "Gain of the PI kp (1 + ki / s) on v_sigma"),
            "ki": Gain(self.loop.ki, "rad/s", self.f_update, "Corner of that PI"),
        }

    def crossover(self) -> float:
        """Where the designed outer loop crosses over, in Hz."""
        return self.f_update / 100

    def derived(self) -> dict[str, str]:
        crossover, phase_margin, gain_margin = self.loop.margins()
        return {
            "update rate": format_quantity(self.f_update, "Hz"),
            "outer loop from (10), one update late": f"crossover {format_quantity(crossover, 'Hz', 3)}, "
            f"phase margin {phase_margin:.0f}°, gain margin {gain_margin:.1f} dB",
        }

    def outer_pi(self, g: Graph, s: Signals, feed_forward: Operand) -> Node:
        """i_dc* in amperes. The integrator gives back whatever the limit cuts off, so it cannot wind up."""
        limit = MAX_CURRENT_REFERENCE * self.circuit.i_base
        integral = g.state("integral", limit)
        proportional = s.gains["kp"] * (s.v_sigma_ref - s.v_sigma)
        i_dc_ref = g.clip(feed_forward + proportional + integral, -limit, limit)
        advanced = i_dc_ref - feed_forward - proportional + proportional * s.gains["ki"] * self.t_s
        self.hold(g, s, integral, advanced, idle=s.i_dc - feed_forward)
        return i_dc_ref

    @staticmethod
    def hold(g: Graph, s: Signals, state: Node, value: Operand, idle: Operand) -> Node:
        """Let ``state`` take ``value`` on each tick, and follow ``idle`` while the law is not in use."""
        present = g.select(s.active, g.select(s.tick, value, state), idle)
        state.update(present)
        return present
