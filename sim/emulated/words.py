"""From a power stage in volts and henries to the emulator's words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from amaranth import Shape

from controller_dsp.design import Design
from controller_dsp.errors import InputError
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.program.instruction_set import NARROW, WIDE
from gateware.emulator import formats as f
from gateware.emulator.arm import cell_loop
from gateware.emulator.circuit import DECAY_LOOP, MOST_DECAY, POWER_SHIFT
from gateware.emulator.formats import FINE, Formats, ampere_count, volt_count
from gateware.emulator.scanner import LEAK_LOOP
from gateware.emulator.sensors import NOISE_RMS
from gateware.emulator.side import tree_levels
from gateware.emulator.values import FLAGS, OFFSET, SCALARS, TABLES, address_of

from ..hardware import LOADS

State = Mapping[Any, Any]
"""One side's: the keys of `hardware.py`, and those that `stage.py` adds when an event changes them."""

FULL_SCALE = 2**15
PULL_SHARE = 0.25  # of its error, that a pinned cell makes good in a round of the scanner
SETTLING_TIMES = 16
STUCK, RAILED, WELDED, STUCK_OPEN = 1, 2, 1, 2
# The key behind each value that can be too large.
_CAUSES = {
    "dc": "l_dc is too small",
    "ac": "l_ac or l_leakage is too small",
    "coupling": "l_leakage is too small",
    "circ": "l_arm is too small",
    "elastance": "c_cell is too small",
    "lead": "c_cell is too small",
    "bus": "c_bus is too small",
    "load": "load_power is too large",
    "leak": "a leakage is too strong",
    "source": "v_dc is too high",
    "start": "v_cell is too high",
}


def stage_words(design: Design, formats: Sequence[Formats], states: Sequence[State]) -> dict[int, int]:
    """Every value, by its address."""
    words = {}
    for index, side in enumerate(design.sides):
        for name, cell, value in _Side(design, formats, states, index).values():
            shape, word = Shape.cast((SCALARS | TABLES)[name]), round(value)
            if not -(2 ** (shape.width - 1)) <= word < 2 ** (shape.width - shape.signed):
                cause = _CAUSES.get(name.partition("_")[0], "a sensor's gain is too large")
                raise InputError(
                    f"{side.prefix.replace('_', ': ')}{cause} for this emulator; "
                    "bring it nearer to the file's value, or export one for it"
                )
            words[address_of(index, name, cell)] = word
    return words


def settling_clocks(design: Design, formats: Sequence[Formats], states: Sequence[State]) -> int:
    """For pinned cells to reach their voltages: once with the currents frozen, and once more without."""
    sides = [_Side(design, formats, states, index) for index in range(len(design.sides))]
    slowest = (SETTLING_TIMES / side.pull + FULL_SCALE / 2 ** (FINE - 1) for side in sides)
    return 2 * max(math.ceil(time / side.elastances.min()) for time, side in zip(slowest, sides, strict=True))


class _Side:
    def __init__(
        self, design: Design, formats: Sequence[Formats], states: Sequence[State], index: int
    ) -> None:
        self._design, self._all_formats, self._states, self._index = design, formats, states, index
        self._state, self._formats, side = states[index], formats[index], design.sides[index]
        self._clock, self._volt, self._ampere = 1 / side.timing.f_clk, volt_count(side), ampere_count(side)
        self._fine = self._ampere * 2 ** (self._formats.current_bits - FINE)
        self._c_cell = np.ravel(self._state["c_cell"])
        # In counts: what one of a fine current adds to a cell in a clock, and what a volt's draws.
        self.elastances = self._fine * self._clock / self._volt / self._c_cell
        stable = PULL_SHARE / self.elastances.max() / (len(self._c_cell) + LEAK_LOOP)
        self.pull = min(stable, (2 ** (WIDE - 1) - 1) / 2**f.LEAK_FRAC)

    def values(self) -> Iterator[tuple[str, int, float]]:
        """Each with its name and its cell."""
        scalars = self._bus() | self._loops() | self._sensors()
        lead = self.elastances.mean() * 2 ** (FINE - NARROW) * cell_loop(tree_levels(self._design))
        scalars["lead"] = lead * 2 ** (self._formats.elastance_frac - f.LEAD_SHIFT)
        scalars |= {"pull": self.pull * 2**f.LEAK_FRAC, "contactor_delay": self._state["contactor_delay"]}
        yield from ((name, 0, value) for name, value in scalars.items())
        for cell in range(len(self._c_cell)):
            yield from ((name, cell, value) for name, value in self._cell(cell).items())

    def _cell(self, cell: int) -> dict[str, float]:
        state = self._state
        siemens = state.get(("leak", cell), np.ravel(state["leak_rate"])[cell] * self._c_cell[cell])
        leak = self.pull if state.get(("short", cell)) else min(siemens * self._volt / self._fine, self.pull)
        gain, offset = self._channel(len(FAST_CHANNELS) + cell, "v_cell", f.VOLTAGE_BITS, self._volt)
        return {
            "elastance": self.elastances[cell] * 2**self._formats.elastance_frac,
            "open": state.get(("open", cell, 0), 0) + 2 * state.get(("open", cell, 1), 0),
            "leak": leak * 2**f.LEAK_FRAC,
            "start": np.ravel(state["v_cell"])[cell] / self._volt,
            "gain": gain,
            "offset": offset,
        }

    def _bus(self) -> dict[str, float]:
        state, load = self._state, LOADS[self._state["load"]]
        flags = {name: bool(state.get(name)) for name in ("pinned", "frozen", "fault", "adc_lost")}
        flags |= {"loaded": load != "source" and not state.get("dc_short"), "resistive": load == "resistive"}
        flags |= {
            "welded": state.get("contactor") == WELDED,
            "stuck_open": state.get("contactor") == STUCK_OPEN,
        }
        volts = 0 if state.get("dc_short") else state["v_dc" if load == "source" else "v_bus"]
        values = {"flags": FLAGS.const(flags).as_bits(), "source": volts / self._volt}
        if values["source"] >= 2 ** (self._formats.voltage_bits - 1):
            raise InputError("v_dc: too high for this emulator; raise sensors.v_cell_range, and export again")
        if not self._index:
            return values
        watts, amperes = state.get("load_power", 0), 2 * self._fine
        coarse_volt = self._volt * 2 ** (self._formats.voltage_bits - NARROW)
        siemens = watts / (state["v_rated"] * (1 if load == "resistive" else state["load_knee"])) ** 2
        return values | {
            "bus_elastance": amperes * self._clock / state["c_bus"] / self._volt * 2**self._formats.bus_frac,
            "load_conductance": siemens * coarse_volt / amperes * 2**f.LOAD_FRAC,
            "load_power": watts / amperes / coarse_volt / 2**POWER_SHIFT,
        }

    def _loops(self) -> dict[str, float]:
        s, values = self._state, dict[str, float]()
        loops = {"dc": (s["r_dc"], s["l_dc"]), "precharge": (s["r_dc"] + s["r_precharge"], s["l_dc"])}
        loops |= {"circ": (0, 0), "ac": (s["r_ac"], s["l_ac"])}
        for name, (ohms, henries) in loops.items():
            ohms += s["r_arm"]
            # The resistor's voltage comes late, which acts as less inductance.
            per_henry = min(
                1 / (henries + s["l_arm"] + ohms * DECAY_LOOP * self._clock), MOST_DECAY / self._clock / ohms
            )
            values |= self._loop(name, "dc" if name == "precharge" else name, self._index, per_henry, ohms)
        if self._design.rating:
            ohms = np.array([side["r_ac"] + side["r_arm"] for side in self._states])
            own = (
                np.array([side["l_ac"] + side["l_arm"] for side in self._states])
                + ohms * DECAY_LOOP * self._clock
            )
            inverse = np.linalg.inv(np.diag(own) + s["l_mutual"] * (1 - np.eye(2)))[self._index]
            for name, source in (("ac", self._index), ("coupling", 1 - self._index)):
                values |= self._loop(name, name, source, inverse[source], ohms[source])
        return values

    def _loop(self, name: str, format: str, source: int, per_henry: float, ohms: float) -> dict[str, float]:
        """How the side ``source``'s voltage and current act on one of this side's currents."""
        side, bits = self._design.sides[source], self._all_formats[source].current_bits
        amperes = ampere_count(side) * 2**bits / (self._ampere * 2**self._formats.current_bits)
        gain = self._clock * per_henry * volt_count(side) / 4 / self._ampere
        return {
            f"{name}_gain": gain * 2 ** getattr(self._formats, f"{format}_frac"),
            f"{name}_decay": self._clock * per_henry * ohms * amperes * 2**f.DECAY_FRAC,
        }

    def _sensors(self) -> dict[str, float]:
        lag, formats = self._state["filter_time"] / self._clock, self._formats
        values = {
            "fast_filter": 2**f.FILTER_FRAC / (lag + DECAY_LOOP),
            "cell_filter": min(-math.expm1(-len(self._c_cell) / lag), 0.99) * 2**f.CELL_FILTER_FRAC,
            "noise": self._state["noise"] * FULL_SCALE / NOISE_RMS * 2**f.NOISE_FRAC,
        }
        for channel, name in enumerate(FAST_CHANNELS):
            word = (formats.current_bits, 2 * self._ampere) if channel else (formats.voltage_bits, self._volt)
            values[f"{name}_gain"], values[f"{name}_offset"] = self._channel(channel, name, *word)
        return values

    def _channel(self, channel: int, kind: str, bits: int, count: float) -> tuple[float, int]:
        """The gain and the offset of a sensor whose input has so many ``bits``, of ``count`` each."""
        state, health = self._state, self._state.get(("health", channel))
        scale = state["sensor_gains"][channel] * state.get(("scale", channel), 1)
        offset = state["sensor_offsets"][channel] + state.get(("drift", channel), 0)
        if (reading := 1.5 if health == RAILED else state.get(("false", channel))) is not None:
            scale, offset = 0, min(max(reading, -1.5), 1.5)
        counts = round(
            (offset + 2.0 ** -state["bits"]) * FULL_SCALE
        )  # with half a step, which rounds the code
        gain = scale * 2 ** (bits - 1) * count / state["ranges"][channel] * 2 ** f.GAIN_FRAC[kind]
        return gain, OFFSET.const({"counts": counts, "stuck": health == STUCK}).as_bits()
