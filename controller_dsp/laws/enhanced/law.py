"""The enhanced law, put together from its parts. `docs/enhanced-law.md` has the reasons."""

import copy

from ...converter import Converter
from ...graph import Graph, Node
from ...quantities import format_quantity
from ...timing import Timing
from ..base import Duties, Extras, Gain, Law, Signals
from ..dc_loop import DcLoop
from ..resonators import Resonators
from .arms import ArmBalance
from .dead_time import DeadTime
from .learning import Learning
from .learning_filter import LearningFilter
from .load import Governor, LoadEstimator, LoadModel, MissingCurrent
from .part import LARGEST_ERROR, LEAST_DUTY, period_start
from .reference import Reference
from .source import SourceFilter


class EnhancedLaw(Law):
    """On every ADC sample, with e = i_dc* − i_dc::

    d_dc v_Σ* = V̂_dc − R'_dc i_dc* + d_ac v̂_Δ − dead time − u
    u = r_virtual e + (kp + ki / s)(v_Σ* − v_Σ) + resonators(e) + learned(e)
    d_ac = min(κ R̂ I / v_Σ* + dead time, 1 − |d_dc − 1|)
    """

    name = "enhanced"
    balances_cells = True
    synchronous = True
    source_band = 0.02  # twice the ripple of a twelve-pulse rectifier

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing)
        self.loop = loop = DcLoop.designed(converter, timing)
        self.source, self.arms = SourceFilter(converter, timing), ArmBalance(converter, timing)
        self.model, self.estimator = LoadModel(converter, timing), LoadEstimator(converter, timing)
        self.governor, self.dead_time = Governor(converter, timing), DeadTime(converter, timing)
        self.missing = MissingCurrent(converter, timing)
        self.resonators = Resonators(loop)
        self.learning: Learning | None = Learning(converter, timing, LearningFilter(loop))
        self.gains = {
            "r_virtual": Gain(
                loop.r_virtual, "ohm", self.circuit.z_base, "Virtual resistance of the DC loop"
            ),
            "kp": Gain(loop.kp, "", 1, "Volts on the DC loop per volt of v_sigma's error"),
            "ki": Gain(loop.ki, "rad/s", 1 / timing.t_sample, "The same on that error's integral"),
            "learning": Gain(
                converter.control.enhanced.learning, "", 1, "Scales the rate of learning; 0 is off"
            ),
        }

    def derived(self) -> dict[str, str]:
        values = {
            "resonators": " and ".join(f"{harmonic}ω" for harmonic in self.resonators.harmonics),
            "duty of the dead time": f"{100 * self.dead_time.duty:.2f}%",
            "duty kept for the DC loop": f"{100 * self.governor.margin:.2f}%, and what it uses",
            "slope of the load current": format_quantity(self.governor.slew / self.timing.t_sample, "A/s", 3),
        }
        if self.learning:
            values["learning"] = (
                f"{self.learning.period_samples} entries by time, {2 * self.learning.places} by cell"
            )
        return values

    def without_tables(self) -> "EnhancedLaw":
        law = copy.copy(self)
        law.learning = None
        return law

    def reference(self, g: Graph, s: Signals) -> Duties:
        duties, extras = Reference(self, g, s.in_si(self.circuit, self.gains)).step()
        self.publish(g, extras)
        return duties

    def datapath(self, g: Graph, s: Signals) -> Duties:
        start, compensating = period_start(g, s), g.select(s.compensator, s.active, 0)
        v_dc, v_dc_slow = self.source.voltages(g, s)
        current = self.governor.current(g)
        moving = self.governor.moving(g, current, start)
        duty = self.estimator.duty(g, s, current, start, moving)
        point = self.model.operating_point(g, s, self.missing.delivered(g, s, current), duty, v_dc_slow)
        dead_dc, dead_ac = self.dead_time.duties(g, s, point)
        out_of_reach = self.governor.advance(g, s, current, point, dead_ac)
        arms = self.arms.terms(g, s, point, start)

        i_dc_ref = point.i_dc + arms.current
        i_error = g.clip(i_dc_ref - s.i_dc, -LARGEST_ERROR.i_dc, LARGEST_ERROR.i_dc).named("i_dc_error")
        v_error = g.clip(s.v_sigma_ref - s.v_sigma, -LARGEST_ERROR.v_sigma, LARGEST_ERROR.v_sigma)
        integral = g.state("integral", LARGEST_ERROR.integral)
        proportional = v_error.named("v_sigma_error") * s.gains["kp"]
        # Preset so that the law takes over without a jump.
        integral.update(g.select(s.active, integral + v_error * s.gains["ki"], -proportional))
        repeating: Node = self.resonators.voltage(g, i_error, compensating)
        delay: Node | float = 0.0
        if self.learning:
            learned, delay = self.learning.corrections(g, s, point, i_error, compensating, moving)
            repeating += learned

        # The sum is ordered by when its terms are ready, and leaves out the 1 of d_dc to keep its low bits.
        drop = point.i_dc * (self.circuit.r_dc_loop / self.circuit.z_base)
        known = arms.voltage - (s.v_sigma_ref + integral + drop + repeating)
        feedback = proportional + i_error * s.gains["r_virtual"]
        volts = g.clip(known + v_dc - (feedback + dead_dc), -LARGEST_ERROR.voltage, LARGEST_ERROR.voltage)
        excess = volts * s.inverse_ref
        self.publish(g, Extras(out_of_reach, -(arms.voltage * s.inverse_ref * 2), delay))
        # The DC loop comes first.
        limit = g.minimum((1 - LEAST_DUTY) - excess, (1 - LEAST_DUTY) + excess)
        return Duties(1 + excess, g.minimum(point.d_ac + dead_ac, limit))
