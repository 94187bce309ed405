"""The averaged converter, its sensors and a law's own tape, sample by sample through an AC period."""

import math
from typing import Any

import numpy as np

from ..averaged_model import Array, exponential, operating_point, system_matrix
from ..description.converter import Circuit
from ..design import Design
from ..flatten import flatten
from ..laws import OpenLoop
from .derivatives import differentiate
from .orbit import Orbit, delivered, sensor_rows
from .periodic import PeriodicSystem

# The loop's state, in per unit: that of (4), the same behind the anti-alias filters, and the two voltages
# once more, because the arm sums are one sample old. The tape's states follow.
I_DC, V_SIGMA, V_DELTA, I_AC = range(4)
FILTERED, SCANNED, PLANT_STATES = 4, 8, 10
_TAKING_OVER = 24  # samples, in which a reference with a limited slope arrives


class SampledLoop(Orbit):
    """At a constant ``power``."""

    def __init__(self, design: Design, plant: Circuit, power: float) -> None:
        super().__init__(design)
        self._circuit, self._power, self._tape = plant, power, flatten(design.sides[0].feedback_graph)
        self.states = PLANT_STATES + len(self._tape.states)
        c = design.circuit
        self._bases = np.array([c.i_base, c.v_dc, c.v_dc, c.i_base, plant.v_dc])

    def _step(self, x: Array, applied: Array) -> tuple[Array, Array, PeriodicSystem]:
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

        a, b = np.zeros((self.samples, self.states, self.states)), np.zeros((self.samples, self.states, 2))
        plant, a[:, :PLANT_STATES, :PLANT_STATES], b[:, :PLANT_STATES] = self._plant(
            x[:, :PLANT_STATES], applied, self._transition
        )
        a[:, PLANT_STATES:] = law[:, :-2]
        return (
            np.hstack([plant, memory[states].T]),
            memory[duties].T,
            PeriodicSystem(a, b, law[:, -2:].copy()),
        )

    def _transition(self, duties: Array) -> Array:
        """For each sample, the exact map from [the plant's states, 1] to the next ones."""
        d_dc, d_ac = delivered(*duties.T)
        d_dc, d_ac = d_dc[:, None, None], (d_ac * self._polarity)[:, None, None]
        idle, per_d_dc, per_d_ac = (system_matrix(self._circuit, *d) for d in ((0, 0), (1, 0), (0, 1)))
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
        rows = np.eye(PLANT_STATES)[[FILTERED + I_DC, FILTERED + I_AC, SCANNED, SCANNED + 1]]
        return sensor_rows(self._design.sides[0], *rows)

    def _inputs(self, plant: Array) -> dict[str, Any]:
        """What the timebase, the registers and the sensors give the tape on each sample."""
        design, timing, samples = self._design, self._design.timing, self.samples
        c, point = design.circuit, operating_point(design.circuit, self._power)
        # The last sample before each reversal has a tick.
        updates = max(1, round(samples * min(design.law.f_update * timing.t_sample, 1)))
        tick = np.zeros(samples)
        tick[[math.ceil(update * samples / updates) - 1 for update in range(updates)]] = 1
        return {
            **self._running(design.sides[0]),
            **{name: plant @ row for name, row in self._sensors().items()},
            "v_dc_code": self._circuit.v_dc / design.converter.ranges["v_dc"],
            "external": isinstance(design.law, OpenLoop),
            "d_dc_set": point.d_dc,
            "d_ac_set": point.d_ac,
            "i_ac_ref": point.i_ac / c.i_base,
            "tick": tick,
        }

    def _first_guess(self) -> tuple[Array, Array]:
        """The operating point without DC ripple, and the law as it is just after it has taken over there."""
        tape, point = self._tape, operating_point(self._design.circuit, self._power)
        plant = np.zeros((self.samples, PLANT_STATES))
        plant[:, [I_DC, FILTERED + I_DC]] = point.i_dc / self._bases[I_DC]
        plant[:, [V_SIGMA, FILTERED + V_SIGMA, SCANNED]] = self._circuit.v_dc / self._bases[V_SIGMA]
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
        lags = (self._circuit.l_ac_loop / self._circuit.r_ac_loop, self._design.timing.filter_time)
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(self.samples))
        load, sensor = (
            -math.expm1(-self._t_sample / t) / (1 - math.exp(-self._t_sample / t) * delay) for t in lags
        )
        current = np.fft.rfft(self._polarity) * delay * load
        return np.fft.irfft([current, current * sensor]).T
