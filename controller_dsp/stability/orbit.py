"""Finds a sampled loop's periodic steady state."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..averaged_model import Array
from ..design import Design
from ..side_design import SideDesign
from ..timing import PHASE_BITS
from .periodic import PeriodicSystem, delayed

_NEWTON_STEPS = 18
# Of a duty. A longer one can throw the law against its limits, between which it then cycles.
_LONGEST_STEP = 0.2
_SETTLED, _ROUNDING = 1e-7, 1e-11
_DUTY_STEP = 1e-6


class Orbit(ABC):
    """One AC period, with a half period rounded to whole samples."""

    states: int
    duty_weights: Array = np.ones(1)

    def __init__(self, design: Design) -> None:
        self._design, timing = design, design.timing
        self._t_sample = timing.t_sample
        self.samples = 2 * round(timing.t_half_period / timing.t_sample)
        # In samples, from a conversion to the start of its duty's hold. `acting_delay` is to the middle.
        self.delay = (timing.sensor_delay / timing.f_clk + timing.acting_delay) / timing.t_sample - 0.5
        self._polarity = np.repeat([1.0, -1.0], self.samples // 2)

    @abstractmethod
    def _step(self, x: Array, applied: Array) -> tuple[Array, Array, PeriodicSystem]:
        """For each sample: the next state, the duties that the law asks for, and their derivatives."""

    @abstractmethod
    def _first_guess(self) -> tuple[Array, Array]:
        """The states and the duties of each sample."""

    def linearised(self) -> tuple[PeriodicSystem, bool]:
        """The loop about its periodic steady state, and whether that was found.

        Newton's method corrects every sample of the period at once, so it finds an unstable orbit too. If it
        fails, the result is about the operating point.
        """
        x, duties = self._first_guess()
        first = None
        for _ in range(_NEWTON_STEPS):
            following, asked, system = self._step(x, delayed(duties, self.delay))
            first = first or system
            x_error, duty_error = following - np.roll(x, -1, axis=0), asked - duties
            if max((abs(x_error) / (1 + abs(x))).max(), abs(duty_error).max()) < _SETTLED:
                return system, True
            try:
                x_change, duty_change = system.periodic_response(
                    self.delay, x_error, duty_error, 1 + abs(x).max(axis=0)
                )
            except np.linalg.LinAlgError:
                break
            if not np.isfinite(size := abs(duty_change * self.duty_weights).max()):
                break
            part = _LONGEST_STEP / max(size, _LONGEST_STEP)
            # A flag has no derivative, and a rounding error in it would flip a comparison.
            exact = ~(system.a.any(axis=(0, 2)) | system.b.any(axis=(0, 2)))
            x = np.where(exact, np.roll(following, 1, axis=0), x + part * x_change)
            x[abs(x) < _ROUNDING] = 0  # a law may ask whether a state is zero
            duties = duties + part * duty_change
        assert first is not None
        return first, False

    def _running(self, side: SideDesign) -> dict[str, Any]:
        """What the timebase and the registers give any law's tape on each sample, in healthy running."""
        timing = side.timing
        lead = timing.sensor_delay * timing.half_period_rate + timing.phase_lead / 2**PHASE_BITS
        half_periods = 2 * np.arange(self.samples) / self.samples + float(lead)
        return {
            **dict.fromkeys(("enabled", "loaded", "transferring", "compensator"), 1),
            "phase": half_periods % 1,
            "negative": half_periods // 1 % 2,
            "measured_negative": np.roll(self._polarity, 1) < 0,
        }

    def _plant(
        self, x: Array, applied: Array, transition: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array]:
        """The next ``x``, and its derivatives by ``x`` and by the duties. ``transition`` acts on [x, 1]."""
        maps, start = transition(applied), np.column_stack([x, np.ones(self.samples)])[:, :, None]
        following = maps @ start
        nudges = _DUTY_STEP * np.eye(applied.shape[1])
        by_duty = [(transition(applied + nudge) @ start - following) / _DUTY_STEP for nudge in nudges]
        return following[:, :, 0], maps[:, :, :-1], np.concatenate(by_duty, axis=2)


def delivered(d_dc: Array, d_ac: Array) -> tuple[Array, Array]:
    """An arm's duty, (d_dc ∓ d_ac) / 2, cannot leave 0 to 1."""
    low, high = (np.clip(d_dc + sign * d_ac, 0, 2) / 2 for sign in (-1, 1))
    return high + low, high - low


def sensor_rows(
    side: SideDesign, i_dc: Array, i_ac: Array, v_sigma: Array, v_delta: Array
) -> dict[str, Array]:
    """The tape's inputs that follow the plant, from the rows that pick its states, which are per unit."""
    c, ranges = side.circuit, side.converter.ranges
    upper, lower = ((v_sigma + sign * v_delta) * c.v_dc / ranges["v_cell"] for sign in (1, -1))
    currents = {"i_dc_code": i_dc * c.i_base / ranges["i_dc"], "i_ac_code": i_ac * c.i_base / ranges["i_ac"]}
    return currents | {"ap_sum": upper, "an_sum": lower, "bp_sum": lower, "bn_sum": upper}
