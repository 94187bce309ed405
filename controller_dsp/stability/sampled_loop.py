"""The averaged converter, its sensors and a law's own tape, sample by sample through an AC period."""

import math
from typing import Any

import numpy as np

from ..averaged_model import Array, exponential, operating_point, system_matrix
from ..converter import Circuit
from ..design import Design
from ..laws import OpenLoop
from ..sequencer import FAST_CHANNELS
from ..tape import flatten
from ..timing import PHASE_BITS
from .derivatives import differentiate
from .periodic import PeriodicSystem, delayed

# The loop's state, in per unit: that of (4), the same behind the anti-alias filters, and the two voltages
# once more, because the arm sums are one sample old. The tape's states follow.
I_DC, V_SIGMA, V_DELTA, I_AC = range(4)
FILTERED, SCANNED, PLANT_STATES = 4, 8, 10
_NEWTON_STEPS = 12
_CAUTIOUS_STEPS = [0.05, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.5, 0.5]
_TAKING_OVER = 24  # samples, in which a reference with a limited slope arrives
_SETTLED = 1e-7
_DUTY_STEP = 1e-6


class SampledLoop:
    """One AC period at a constant ``power``, with a half period rounded to whole samples."""

    def __init__(self, design: Design, plant: Circuit, power: float) -> None:
        self._design, self._plant, self._power = design, plant, power
        self._tape, timing = flatten(design.feedback_graph), design.timing
        self._t_sample = timing.t_sample
        self.samples = 2 * round(timing.t_half_period / timing.t_sample)
        self.states = PLANT_STATES + len(self._tape.states)
        # In samples, from a conversion to the start of its duty's hold. `acting_delay` is to the middle.
        self.delay = (timing.sensor_delay / timing.f_clk + timing.acting_delay) / timing.t_sample - 0.5
        self._polarity = np.repeat([1.0, -1.0], self.samples // 2)
        c = design.circuit
        self._bases = np.array([c.i_base, c.v_dc, c.v_dc, c.i_base, plant.v_dc])

    def linearised(self) -> tuple[PeriodicSystem, bool]:
        """The loop about its periodic steady state, and whether that was found.

        Newton's method corrects every sample of the period at once, so it finds an unstable orbit too. If it
        fails, the result is about the operating point.
        """
        system, settles = self._newton(_NEWTON_STEPS * [1.0])
        # A whole first step can throw the law against one of its limits, between which it then cycles.
        return (system, True) if settles else self._newton(_CAUTIOUS_STEPS + _NEWTON_STEPS * [1.0])

    def _newton(self, steps: list[float]) -> tuple[PeriodicSystem, bool]:
        x, duties = self._first_guess()
        first = None
        for part in steps:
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
            if not abs(duty_change).max() < 10:
                break
            # A flag has no derivative, and a rounding error in it would flip a comparison.
            exact = ~(system.a.any(axis=(0, 2)) | system.b.any(axis=(0, 2)))
            x = np.where(exact, np.roll(following, 1, axis=0), x + part * x_change)
            duties = duties + part * duty_change
        assert first is not None
        return first, False

    def _step(self, x: Array, applied: Array) -> tuple[Array, Array, PeriodicSystem]:
        """For each sample: the next state, the duties that the law asks for, and their derivatives."""
        tape, sensors = self._tape, self._sensors()
        states, duties = list(tape.states), [tape.outputs["d_dc"], tape.outputs["d_ac"]]
        memory = tape.memory(self.samples)
        memory[states] = x[:, PLANT_STATES:].T
        for name, value in self._inputs(x[:, :PLANT_STATES]).items():
            memory[tape.inputs[name]] = value
        by_tape = differentiate(
            tape, memory, states + duties, [tape.inputs[name] for name in sensors] + states
        )
        by_plant = by_tape[:, :, : len(sensors)] @ np.array(list(sensors.values()))
        law = np.concatenate([by_plant, by_tape[:, :, len(sensors) :]], axis=2)

        transition = self._transition(applied)
        start = np.column_stack([x[:, :PLANT_STATES], np.ones(self.samples)])[:, :, None]
        plant = (transition @ start)[:, :, 0]
        a, b = np.zeros((self.samples, self.states, self.states)), np.zeros((self.samples, self.states, 2))
        a[:, :PLANT_STATES, :PLANT_STATES], a[:, PLANT_STATES:] = transition[:, :, :-1], law[:, :-2]
        for duty, nudge in enumerate(_DUTY_STEP * np.eye(2)):
            b[:, :PLANT_STATES, duty] = (
                (self._transition(applied + nudge) @ start)[:, :, 0] - plant
            ) / _DUTY_STEP
        return (
            np.hstack([plant, memory[states].T]),
            memory[duties].T,
            PeriodicSystem(a, b, law[:, -2:].copy()),
        )

    def _transition(self, duties: Array) -> Array:
        """For each sample, the exact map from [the plant's states, 1] to the next ones."""
        # An arm's duty, (d_dc ∓ d_ac) / 2, cannot leave 0 to 1.
        low, high = (np.clip(duties[:, 0] + sign * duties[:, 1], 0, 2) / 2 for sign in (-1, 1))
        d_dc, d_ac = (high + low)[:, None, None], ((high - low) * self._polarity)[:, None, None]
        idle, per_d_dc, per_d_ac = (system_matrix(self._plant, *d) for d in ((0, 0), (1, 0), (0, 1)))
        circuit = (
            (idle + d_dc * (per_d_dc - idle) + d_ac * (per_d_ac - idle)) * self._bases / self._bases[:, None]
        )

        rates = np.zeros((self.samples, SCANNED + 1, SCANNED + 1))
        rates[:, :FILTERED, [I_DC, V_SIGMA, V_DELTA, I_AC, -1]] = circuit[:, :-1]
        rates[:, FILTERED:SCANNED, :SCANNED] = (
            np.hstack([np.eye(4), -np.eye(4)]) / self._design.timing.filter_time
        )
        transition = np.zeros((self.samples, PLANT_STATES, PLANT_STATES + 1))
        transition[:, :SCANNED, [*range(SCANNED), -1]] = exponential(rates * self._t_sample)[:, :-1]
        transition[:, SCANNED:, FILTERED + V_SIGMA : FILTERED + I_AC] = np.eye(2)
        return transition

    def _sensors(self) -> dict[str, Array]:
        """The tape's inputs that follow the plant, each as a row that multiplies the plant's states."""
        c, ranges, state = self._design.circuit, self._design.converter.ranges, np.eye(PLANT_STATES)
        upper, lower = (
            (state[SCANNED] + sign * state[SCANNED + 1]) * c.v_dc / ranges["v_cell"] for sign in (1, -1)
        )
        return {
            "i_dc_code": state[FILTERED + I_DC] * c.i_base / ranges["i_dc"],
            "i_ac_code": state[FILTERED + I_AC] * c.i_base / ranges["i_ac"],
            "ap_sum": upper,
            "an_sum": lower,
            "bp_sum": lower,
            "bn_sum": upper,
        }

    def _inputs(self, plant: Array) -> dict[str, Any]:
        """What the timebase, the registers and the sensors give the tape on each sample."""
        design, timing, samples = self._design, self._design.timing, self.samples
        c, point = design.circuit, operating_point(design.circuit, self._power)
        lead = timing.sensor_delay * timing.half_period_rate + timing.phase_lead / 2**PHASE_BITS
        half_periods = 2 * np.arange(samples) / samples + float(lead)
        # The last sample before each reversal has a tick.
        updates = max(1, round(samples * design.update_rate / timing.sample_rate))
        tick = np.zeros(samples)
        tick[[math.ceil(update * samples / updates) - 1 for update in range(updates)]] = 1
        return {
            **dict.fromkeys(("enabled", "loaded", "transferring", "compensator"), 1),
            **{f"{channel}_gain": 1 for channel in FAST_CHANNELS},
            **{name: gain.value / gain.base for name, gain in design.law.gains.items()},
            **{name: plant @ row for name, row in self._sensors().items()},
            "v_dc_code": self._plant.v_dc / design.converter.ranges["v_dc"],
            "external": isinstance(design.law, OpenLoop),
            "d_dc_set": point.d_dc,
            "d_ac_set": point.d_ac,
            "i_ac_ref": point.i_ac / c.i_base,
            "phase": half_periods % 1,
            "negative": half_periods // 1 % 2,
            "measured_negative": np.roll(self._polarity, 1) < 0,
            "tick": tick,
        }

    def _first_guess(self) -> tuple[Array, Array]:
        """The operating point without DC ripple, and the law as it is just after it has taken over there."""
        tape, point = self._tape, operating_point(self._design.circuit, self._power)
        plant = np.zeros((self.samples, PLANT_STATES))
        plant[:, [I_DC, FILTERED + I_DC]] = point.i_dc / self._bases[I_DC]
        plant[:, [V_SIGMA, FILTERED + V_SIGMA, SCANNED]] = self._plant.v_dc / self._bases[V_SIGMA]
        plant[:, [I_AC, FILTERED + I_AC]] = self._square_wave_response() * point.i_ac / self._bases[I_AC]

        inputs, memory = self._inputs(plant), tape.memory(self.samples)
        states = list(tape.states)
        # Past the soft start: the sequencer clips its ceiling on i_ac* to the top.
        memory[[slot for slot in states if tape.states[slot] == "ceiling"]] = 1e3
        filling = self._design.timing.averaged_samples + 2
        charging, open_loop = inputs | {"external": 1, "transferring": 0}, inputs | {"external": 1}
        for sample in [charging, *filling * [open_loop], *_TAKING_OVER * [inputs]]:
            tape.step(memory, **sample)
            memory[states] = np.roll(memory[states], 1, axis=1)
        return np.hstack([plant, memory[states].T]), np.tile([point.d_dc, point.d_ac], (self.samples, 1))

    def _square_wave_response(self) -> Array:
        """Of i_ac and its sensor, for a plateau of 1. A law that squares i_ac needs the reversal's shape."""
        lags = (self._plant.l_ac_loop / self._plant.r_ac_loop, self._design.timing.filter_time)
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(self.samples))
        load, sensor = (
            -math.expm1(-self._t_sample / t) / (1 - math.exp(-self._t_sample / t) * delay) for t in lags
        )
        current = np.fft.rfft(self._polarity) * delay * load
        return np.fft.irfft([current, current * sensor]).T
