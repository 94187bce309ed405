"""Both averaged converters, the transformer, the sensors and both tapes, through an AC period."""

from typing import Any

import numpy as np

from ..averaged_model import Array, exponential, system_matrix
from ..design import Design
from ..flatten import flatten
from ..tape import Tape
from .derivatives import differentiate
from .orbit import Orbit, delivered, sensor_rows
from .periodic import PeriodicSystem
from .sampled_loop import I_AC, I_DC, V_DELTA, V_SIGMA

# The plant's state, each side's per unit: (4) of both sides and the secondary's bus, the same behind the
# anti-alias filters, and each side's two voltages once more. The links follow, and then both tapes' states.
SIDE, BUS, FILTERED, SCANNED, PLANT_STATES = 4, 8, 9, 18, 22
DUTIES = ("d_dc", "d_ac", "shift")
_TAKING_OVER = 40  # samples


class TransformerLoop(Orbit):
    """In power mode between two sources, or in voltage mode with a load that takes a constant ``power``.

    A shift counts in samples. It acts on the mean polarity of the sample in which the reversal falls.
    """

    duty_weights = np.array([1, 1, 0.1] * 2)

    def __init__(self, design: Design, power: float, *, voltage_mode: bool = False) -> None:
        super().__init__(design)
        assert design.rating
        self._sides, self._rating, self._voltage_mode = design.sides, design.rating, voltage_mode
        self._load = power / design.circuit.power
        self._tapes = [flatten(side.feedback_graph) for side in design.sides]
        self._duty_scales = np.array([1, 1, float(design.timing.sample_rate)])
        names = [name for tape in self._tapes for name in tape.inputs if name.startswith("link_")]
        self._links = {name: PLANT_STATES + n for n, name in enumerate(names)}
        ends = PLANT_STATES + len(names) + np.cumsum([0, *(len(tape.states) for tape in self._tapes)])
        self._own, self.states = [np.arange(*ends[k : k + 2]) for k in (0, 1)], int(ends[-1])

    def _step(self, x: Array, applied: Array) -> tuple[Array, Array, PeriodicSystem]:
        count = 2 * len(DUTIES)
        a, b = (
            np.zeros((self.samples, self.states, self.states)),
            np.zeros((self.samples, self.states, count)),
        )
        c, following, asked = (
            np.zeros((self.samples, count, self.states)),
            np.empty_like(x),
            np.empty_like(applied),
        )
        following[:, :PLANT_STATES], a[:, :PLANT_STATES, :PLANT_STATES], b[:, :PLANT_STATES] = self._plant(
            x[:, :PLANT_STATES], applied, self._transition
        )
        for k, tape in enumerate(self._tapes):
            rows, (slots, places) = self._rows(k), self._results(k)
            memory, duties = self._memory(k, x), slice(k * len(DUTIES), (k + 1) * len(DUTIES))
            outputs = [tape.outputs[name] for name in DUTIES]
            by = [*(tape.inputs[name] for name in rows), *tape.states]
            law = differentiate(tape, memory, slots + outputs, by)
            law = law @ np.vstack([*rows.values(), np.eye(self.states)[self._own[k]]])
            following[:, places], a[:, places] = memory[slots].T, law[:, : len(slots)]
            asked[:, duties] = memory[outputs].T * self._duty_scales
            c[:, duties] = law[:, len(slots) :] * self._duty_scales[:, None]
        return following, asked, PeriodicSystem(a, b, c)

    def _results(self, k: int) -> tuple[list[int], list[int]]:
        """The slots of a tape that are states of the loop, and their places there."""
        tape = self._tapes[k]
        sent = [name for name in self._links if name in tape.outputs]
        slots = [*tape.states, *(tape.outputs[name] for name in sent)]
        return slots, [*self._own[k], *(self._links[name] for name in sent)]

    def _rows(self, k: int) -> dict[str, Array]:
        """The inputs of a tape that follow the loop, each as a row that multiplies its states."""
        side, state, first = self._sides[k], np.eye(self.states), FILTERED + k * SIDE
        rows = sensor_rows(side, *state[[first + I_DC, first + I_AC, SCANNED + 2 * k, SCANNED + 2 * k + 1]])
        if k:
            rows["v_dc_code"] = state[FILTERED + BUS] * side.circuit.v_dc / side.converter.ranges["v_dc"]
        return rows | {
            name: state[place] for name, place in self._links.items() if name in self._tapes[k].inputs
        }

    def _memory(self, k: int, x: Array, **overrides: Any) -> Array:
        side, tape = self._sides[k], self._tapes[k]
        inputs = self._running(side) | {"v_dc_code": side.circuit.v_dc / side.converter.ranges["v_dc"]}
        inputs |= {"power_ref": self._load, "voltage_mode": self._voltage_mode} | overrides
        memory = tape.memory(self.samples)
        memory[list(tape.states)] = x[:, self._own[k]].T
        for name, value in (inputs | {name: x @ row for name, row in self._rows(k).items()}).items():
            if name in tape.inputs:
                memory[tape.inputs[name]] = value
        return memory

    def _transition(self, duties: Array) -> Array:
        """For each sample, the exact map from [the plant's states, 1] to the next ones."""
        rates = np.zeros((self.samples, SCANNED + 1, SCANNED + 1))
        for k, side in enumerate(self._sides):
            c, own = side.circuit, slice(k * SIDE, (k + 1) * SIDE)
            d_dc, d_ac, shift = duties[:, k * len(DUTIES) : (k + 1) * len(DUTIES)].T
            d_dc, d_ac = delivered(d_dc, d_ac)
            d_dc, d_ac = d_dc[:, None, None], (d_ac * self._shifted_polarity(shift))[:, None, None]
            idle, per_d_dc, per_d_ac = (system_matrix(c, *d) for d in ((0, 0), (1, 0), (0, 1)))
            bases = np.array([c.i_base, c.v_dc, c.v_dc, c.i_base, c.v_dc])
            circuit = (idle + d_dc * (per_d_dc - idle) + d_ac * (per_d_ac - idle)) * bases / bases[:, None]
            rates[:, own, own], rates[:, own, BUS if k else -1] = circuit[:, :-1, :-1], circuit[:, :-1, -1]
            # For now this row is the voltage on the winding's inductance, in volts of the primary.
            drive = rates[:, k * SIDE + I_AC]
            drive *= c.l_ac_loop * c.i_base * self._rating.turns[k]
            half_winding = self._rating.sst.transformer.r_winding / 2 / self._rating.turns[k] ** 2
            drive[:, k * SIDE + I_AC] = -(c.r_arm + half_winding) * c.i_base * self._rating.turns[k]
        rates[:, [I_AC, SIDE + I_AC]] = self._per_volt() @ rates[:, [I_AC, SIDE + I_AC]]
        # A load of constant power, to first order. A source brings the bus back at once.
        load, per_second = self._load, 1 / (self._rating.c_bus * self._sides[1].circuit.z_base)
        held = np.array([0, -1, 1]) / self._t_sample
        rates[:, BUS, [SIDE + I_DC, BUS, -1]] = (
            np.array([-1, load, -2 * load]) * per_second if self._voltage_mode else held
        )
        filters = np.hstack([np.eye(FILTERED), -np.eye(FILTERED)])
        rates[:, FILTERED:SCANNED, :SCANNED] = filters / self._design.timing.filter_time
        transition = np.zeros((self.samples, PLANT_STATES, PLANT_STATES + 1))
        transition[:, :SCANNED, [*range(SCANNED), -1]] = exponential(rates * self._t_sample)[:, :-1]
        for n, place in enumerate((V_SIGMA, V_DELTA, SIDE + V_SIGMA, SIDE + V_DELTA)):
            transition[:, SCANNED + n, FILTERED + place] = 1
        return transition

    def _per_volt(self) -> Array:
        """From both sides' referred voltages to the slopes of their per-unit currents."""
        rating, given = self._rating, self._rating.sst.transformer
        pairs = list(zip(self._sides, rating.turns, strict=True))
        series = [given.l_leakage / 2 + n**2 * side.circuit.l_arm for side, n in pairs]
        per_ampere = np.array([[n / side.circuit.i_base] for side, n in pairs])
        return per_ampere * np.linalg.inv(np.diag(series) + given.l_magnetising)

    def _since_reversal(self) -> tuple[Array, Array]:
        """Samples from the nearest reversal to each sample's start, and the polarity that it leads to."""
        quarter = self.samples // 4
        return (np.arange(self.samples, dtype=float) + quarter) % (self.samples // 2) - quarter, np.roll(
            self._polarity, -quarter
        )

    def _shifted_polarity(self, shift: Array) -> Array:
        since, polarity = self._since_reversal()
        return polarity * (1 - 2 * np.clip(shift - since, 0, 1))

    def _first_guess(self) -> tuple[Array, Array]:
        """A trapezoid of current with no ripple, and the laws as they are just after they have taken over."""
        rating, primary = self._rating, self._sides[0].circuit
        plateau = self._load * rating.i_ac / primary.i_base
        since, polarity = self._since_reversal()
        shape = polarity * np.clip(4 * since / (abs(self._load) * rating.reversal * self.samples), -1, 1)
        x = np.zeros((self.samples, self.states))
        x[:, [V_SIGMA, SIDE + V_SIGMA, BUS, SCANNED, SCANNED + 2]] = 1
        x[:, [I_DC, SIDE + I_DC]] = self._load, -self._load
        x[:, I_AC], x[:, SIDE + I_AC] = plateau * shape, -plateau * rating.mismatch * shape
        x[:, FILTERED:SCANNED] = x[:, :FILTERED]
        for own, tape in zip(self._own, self._tapes, strict=True):
            x[:, own] = [tape.initial[slot] for slot in tape.states]
        # Past the ramps of the start.
        known = {
            "v_winding": rating.v_winding / primary.v_dc / rating.mismatch,
            "i_winding": plateau * rating.mismatch,
            "energised": 1,
        }
        idle = self._design.timing.averaged_samples + 4
        for sample in range(idle + _TAKING_OVER):
            modes = {
                "transferring": sample >= idle,
                "voltage_mode": self._voltage_mode and sample > idle + 20,
            }
            if sample < idle + 20:
                x[:, self._own[1][_places(self._tapes[1], known)]] = list(known.values())
            duties = self._run_tapes(x, modes)
        return x, duties

    def _run_tapes(self, x: Array, modes: dict[str, bool]) -> Array:
        """One sample of both laws, in place, with the plant held. Returns their duties."""
        memories, duties = [self._memory(k, x, **modes) for k in (0, 1)], []
        for k, (tape, memory) in enumerate(zip(self._tapes, memories, strict=True)):
            outputs, (slots, places) = tape.step(memory), self._results(k)
            x[:, places] = np.roll(memory[slots].T, 1, axis=0)
            duties.append(np.column_stack([outputs[name] for name in DUTIES]) * self._duty_scales)
        return np.hstack(duties)


def _places(tape: Tape, names: dict[str, float]) -> list[int]:
    return [list(tape.states.values()).index(name) for name in names]
