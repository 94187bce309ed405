"""The enhanced law's DC loop, which serves a resistor's converter and either side of a transformer."""

import copy
from typing import NamedTuple

from ...description.converter import Converter
from ...graph import Graph, Node, Operand
from ...timing import Timing
from ..base import Gain, Law, Signals
from ..dc_loop import DcLoop
from ..resonators import Resonators
from .arms import ArmBalance
from .dead_time import DeadTime
from .learning import Learning
from .learning_filter import LearningFilter
from .load import OperatingPoint
from .part import LARGEST_ERROR, LEAST_DUTY
from .source import SourceFilter


class DcDuty(NamedTuple):
    excess: Node
    """d_dc − 1."""
    d_dc_step: Node
    reversal_delay: Operand
    v_delta: Node
    """v̂_Δ."""


class DcLaw(Law):
    """On every ADC sample, with e = i_dc* − i_dc::

    d_dc v_Σ* = V̂_dc − R'_dc i_dc* + d_ac v̂_Δ − dead time − u
    u = r_virtual e + (kp + ki / s)(v_Σ* − v_Σ) + resonators(e) + learned(e)
    """

    balances_cells = True
    synchronous = True
    source_band = 0.02  # twice the ripple of a twelve-pulse rectifier

    def __init__(self, converter: Converter, timing: Timing) -> None:
        super().__init__(converter, timing)
        self.loop = loop = DcLoop.designed(converter, timing)
        self.source, self.arms = SourceFilter(converter, timing), ArmBalance(converter, timing)
        self.dead_time, self.resonators = DeadTime(converter, timing), Resonators(loop)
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
        }
        if self.learning:
            values["learning"] = (
                f"{self.learning.period_samples} entries by time, {2 * self.learning.places} by cell"
            )
        return values

    def without_tables(self) -> "DcLaw":
        law = copy.copy(self)
        law.learning = None
        return law

    def dc_duty(
        self,
        g: Graph,
        s: Signals,
        point: OperatingPoint,
        v_dc: Node,
        dead_time: Operand,
        start: Node,
        compensating: Node,
        moving: Node,
    ) -> DcDuty:
        """``start`` begins an AC period. The rest is for the resonators and :class:`Learning`."""
        arms = self.arms.terms(g, s, point, start)
        i_dc_ref = point.i_dc + arms.current
        most = self.loop.largest_error / self.circuit.i_base
        i_error = g.clip(i_dc_ref - s.i_dc, -most, most).named("i_dc_error")
        v_error = g.clip(s.v_sigma_ref - s.v_sigma, -LARGEST_ERROR.v_sigma, LARGEST_ERROR.v_sigma)
        integral = g.state("integral", LARGEST_ERROR.integral)
        proportional = v_error.named("v_sigma_error") * s.gains["kp"]
        # Preset so that the law takes over without a jump.
        integral.update(g.select(s.active, integral + v_error * s.gains["ki"], -proportional))

        repeating: Node = self.resonators.voltage(g, i_error, compensating)
        delay: Operand = 0.0
        if self.learning:
            learned, delay = self.learning.corrections(g, s, point, i_error, compensating, moving)
            repeating += learned

        drop = point.i_dc * (self.circuit.r_dc_loop / self.circuit.z_base)
        u = i_error * s.gains["r_virtual"] + proportional + integral + repeating
        volts = v_dc - drop + arms.voltage - dead_time - u - s.v_sigma_ref
        volts = g.clip(volts, -LARGEST_ERROR.voltage, LARGEST_ERROR.voltage)
        return DcDuty(volts * s.inverse_ref, arms.voltage * s.inverse_ref * -2, delay, arms.observed)


def highest_d_ac(excess: Node) -> Node:
    """The DC loop comes first."""
    return 1 - LEAST_DUTY - abs(excess)
