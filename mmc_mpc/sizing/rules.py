"""Closed-form rules from a specification to each value. `docs/how/sizing.md` derives them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller_dsp.description.converter import MAX_CELLS
from controller_dsp.errors import InputError
from controller_dsp.quantities import format_quantity as si
from controller_dsp.quantities import two_digits

CELL_SHARE, LEAST_CELL_VOLTS = 0.6, 20  # of the switch's rating
WIDEST_CELL_RATIO = 3  # between the sides, and so between their carriers
# A module of this voltage and current switches so fast. A larger one is slower.
MODULE_VOLTS, MODULE_AMPERES, MODULE_HERTZ, MODULE_DEAD_TIME = 1200, 300, 40e3, 150e-9
NODE_PER_AMPERE, LEAST_NODE, NODE_LOSS = 10e-12, 50e-12, 0.003
FASTEST_RIPPLE, SAMPLES_PER_SLOT = 320e3, 6
PULSES, SLOTS, F_AC_RANGE = 8, 32, (50, 5e3)  # the fewest in an AC period, of a cell and of an arm
ARM_STRAY, CELL_STRAY, STRAY_SHARE = 200e-9, 50e-9, 0.005  # henries; of the AC period, as L / Z
ARM_LOSS, CABLE_LOSS, WINDING_LOSS, BUSBARS = 0.002, 0.001, 0.002, 1.2
LOAD_DUTY = 0.85
SWING = 0.04  # of a cell, from peak to peak
WORST_CURRENT = 2 / 3**1.5 / LOAD_DUTY**2  # the most of i_ac − d_ac i_dc, over the rated i_dc
# Of the rated current.
DC_RIPPLE, DC_KICK, ARM_KICK, AC_RIPPLE, MAGNETISING, INRUSH = 0.3, 0.04, 0.4, 0.2, 0.05, 0.5
LEAST_DC_LOOP, LEAST_AC_LOOP = 0.1, 0.006  # L / Z, of a slot and of the AC period
DC_TRIP, AC_TRIP, CELL_TRIP, BUS_TRIP, RANGE = 1.75, 1.4, 0.2, 0.1, 1.25


class Specification(NamedTuple):
    v_dc: float
    power: float
    switch_voltage: float
    secondary_v_dc: float | None = None


class Impossible(InputError):
    """No values suit the specification."""


class Choice(NamedTuple):
    value: Any
    reason: str


@dataclass
class Side:
    section: str
    v_dc: float
    power: float
    cells: int = 0
    c_node: float = 0.0
    l_arm: float = 0.0

    @property
    def i_dc(self) -> float:
        return self.power / self.v_dc

    @property
    def z(self) -> float:
        return self.v_dc / self.i_dc

    @property
    def v_cell(self) -> float:
        return self.v_dc / self.cells

    @property
    def stray(self) -> float:
        return ARM_STRAY + self.cells * CELL_STRAY

    def key(self, name: str) -> str:
        """``name`` is a key of the power stage, or one of another table."""
        if "." in name:
            return name if self.section == "circuit" else f"secondary.{name}"
        return f"{self.section}.{name}"


@dataclass
class Sizing:
    """Each rule sees the values in ``fixed``, which are in SI units, in place of its own results."""

    wanted: Specification
    fixed: Mapping[str, Any]
    r_on: Mapping[str, float]
    """By section, where the switch is known."""
    choices: dict[str, Choice] = field(default_factory=dict)

    def __post_init__(self) -> None:
        v_dc, power, _, secondary = self.wanted
        voltages = {"circuit": v_dc, "secondary": secondary}
        self.sides = [Side(section, volts, power) for section, volts in voltages.items() if volts]
        self._choose("circuit.power", power, "Specified")
        self._count_cells()
        self._time()
        ripples = [self._stage(side) for side in self.sides]
        currents = self._transformer() if secondary else self._load()
        for side, ripple, i_ac in zip(self.sides, ripples, currents, strict=True):
            self._guard(side, {"i_dc": DC_TRIP * side.i_dc + ripple, "i_ac": i_ac})
        self._assume("contactors.delay", 20e-3, "the longest that a contactor takes")

    def _choose(self, key: str, value: Any, reason: str) -> Any:
        self.choices[key] = Choice(self.fixed[key], "Given") if key in self.fixed else Choice(value, reason)
        return self.choices[key].value

    def _at_least(self, key: str, value: float, reason: str) -> float:
        return float(self._choose(key, two_digits(value, up=True), reason))

    def _assume(self, key: str, value: float, what: str) -> float:
        return float(self._choose(key, float(f"{value:.2g}"), f"ASSUMED: {what}"))

    def _count_cells(self) -> None:
        rating = self.wanted.switch_voltage
        needed = [max(math.ceil(side.v_dc / (CELL_SHARE * rating) - 1e-9), 2) for side in self.sides]
        if max(needed) > MAX_CELLS:
            raise Impossible(f"an arm would need {max(needed)} cells, and the core drives {MAX_CELLS}")
        for side, own in zip(self.sides, needed, strict=True):
            self._choose(side.key("v_dc"), side.v_dc, "Specified")
            count = max(own, math.ceil(max(needed) / WIDEST_CELL_RATIO))
            reason = (
                f"Each holds {si(side.v_dc / count, 'V', 3)}, at most {CELL_SHARE:.0%} of the switch's rating"
            )
            if count > own:
                reason = f"1/{WIDEST_CELL_RATIO} of the other side's, which else could only switch slowly"
            side.cells = self._choose(side.key("cells_per_arm"), count, reason)
            if side.v_cell < LEAST_CELL_VOLTS:
                raise Impossible(
                    f"a cell would hold under {LEAST_CELL_VOLTS} V, too little against its own drop"
                )
            if side.v_cell * (1 + CELL_TRIP) > rating:
                raise Impossible(
                    f"with {side.cells} cells an arm, a cell would pass the switch's rating before it trips"
                )
            c_node = max(NODE_PER_AMPERE * side.i_dc, LEAST_NODE)
            side.c_node = self._assume(side.key("c_node"), c_node, "both switches' output capacitance")

    def _time(self) -> None:
        """Both sides have the same N f_sw."""
        sides, cells = self.sides, self.sides[0].cells
        slower = max(self.wanted.switch_voltage / MODULE_VOLTS, 1)
        larger = math.sqrt(max(max(side.i_dc for side in sides) / MODULE_AMPERES, 1))
        by_nodes = min(NODE_LOSS * side.power / (4 * side.c_node * side.v_cell**2) for side in sides)
        bounds = {
            "what a switch of this size allows": MODULE_HERTZ / slower / larger * min(s.cells for s in sides),
            "what the core can sample twice in a slot": FASTEST_RIPPLE,
            f"where the nodes' charge costs {NODE_LOSS:.1%} of the power": by_nodes,
        }
        bound = min(bounds, key=bounds.__getitem__)
        f_slot = self.fixed.get("modulator.f_sw", bounds[bound] / cells) * cells
        slots = max(SLOTS, PULSES * max(side.cells for side in sides))
        by_strays = min(STRAY_SHARE * side.z / side.stray for side in sides)
        limits = {
            f"a period has {slots} slots or more, in which to correct the current": f_slot / slots,
            "the arms' strays let the current reverse": by_strays,
            "the law has enough samples in a period": F_AC_RANGE[1],
        }
        limit = min(limits, key=limits.__getitem__)
        if limits[limit] < F_AC_RANGE[0] and "modulator.f_ac" not in self.fixed:
            raise Impossible(
                f"the square wave would be under {F_AC_RANGE[0]} Hz, so that {limit}; f_sw is {bound}"
            )
        self.f_ac = self._choose(
            "modulator.f_ac", two_digits(limits[limit], up=False), f"The fastest at which {limit}"
        )
        # More slots than four times what is needed would only add loss.
        pulses = max(math.floor(min(f_slot / self.f_ac, 4 * slots) / cells + 1e-9), 2)
        self.f_slot = cells * self._choose(
            "modulator.f_sw", pulses * self.f_ac, f"{pulses} f_ac, and at most {bound}"
        )
        self.dead_time = self._assume(
            "modulator.dead_time", MODULE_DEAD_TIME * slower * larger, "enough for your switches"
        )
        self._assume("gates.delay", 100e-9, "from the FPGA's pin to the switch")
        if (rate := SAMPLES_PER_SLOT * self.f_slot) < 1e6:
            self._at_least(
                "sensors.f_sample", rate, f"{SAMPLES_PER_SLOT} samples in a slot. A faster ADC trips sooner."
            )

    def _stage(self, side: Side) -> float:
        """Returns the peak of the switching ripple in i_dc."""
        charge = WORST_CURRENT * side.i_dc / (8 * self.f_ac)
        self._at_least(
            side.key("c_cell"),
            charge / (SWING * side.v_cell),
            f"A cell swings by about {SWING:.0%} at the worst load",
        )
        if (r_on := self.r_on.get(side.section)) is None:
            self._assume(side.key("r_arm"), ARM_LOSS * side.z, "the conducting switches and the busbars")
        else:
            self._assume(
                side.key("r_arm"),
                BUSBARS * side.cells * r_on,
                f"the switches, and {BUSBARS - 1:.0%} for busbars",
            )
        self._assume(side.key("r_dc"), CABLE_LOSS * side.z, f"a cable that loses {CABLE_LOSS:.1%}")

        kick = side.v_cell * self.dead_time / side.i_dc  # the inductance in which it is the rated current
        if kick / ARM_KICK > side.stray:
            reason = f"A dead time moves the legs' current by {ARM_KICK:.0%}; add to strays that are less"
            side.l_arm = self._at_least(side.key("l_arm"), kick / ARM_KICK, reason)
        else:
            side.l_arm = self._assume(side.key("l_arm"), side.stray, "the arm's wiring")
        pulse = side.v_cell / (8 * self.f_slot)
        by_ripple = pulse / (DC_RIPPLE * side.i_dc)
        needs = {
            f"In a start, the switching ripple of i_dc is at most {DC_RIPPLE:.0%}": by_ripple,
            f"A dead time moves i_dc by {DC_KICK:.0%}": kick / DC_KICK,
            "The law can answer before i_dc has moved far": LEAST_DC_LOOP * side.z / self.f_slot,
        }
        need = max(needs, key=needs.__getitem__)
        l_dc = self._at_least(
            side.key("l_dc"), max(needs[need] - side.l_arm, side.stray), f"{need}; add to a cable with less"
        )
        return pulse / (l_dc + side.l_arm)

    def _ac_loop(self) -> tuple[float, float]:
        """The least inductance, referred to the primary, and the volt-seconds of the ripple on it."""
        first = self.sides[0]
        pulse = sum(first.v_dc / side.cells for side in self.sides) / (4 * self.f_slot)
        by_ripple = pulse / (AC_RIPPLE * len(self.sides) * first.i_dc)
        return max(by_ripple, LEAST_AC_LOOP * first.z / self.f_ac), pulse

    def _load(self) -> list[float]:
        """Returns the trip level of i_ac."""
        (side,), (least, pulse) = self.sides, self._ac_loop()
        reason = f"The rated power takes {LOAD_DUTY:.0%} of v_dc, which leaves room for control"
        r_ac = self._choose("circuit.r_ac", float(f"{LOAD_DUTY**2 * side.z:.3g}"), reason)
        reason = f"The switching ripple of i_ac is at most {AC_RIPPLE:.0%}; add to a load with less"
        l_ac = self._at_least("circuit.l_ac", max(least - side.l_arm, side.stray), reason)
        return [AC_TRIP * math.sqrt(side.power / r_ac) + min(pulse / (l_ac + side.l_arm), side.v_cell / r_ac)]

    def _transformer(self) -> list[float]:
        """Returns each side's trip level of i_ac."""
        (first, second), (least, pulse) = self.sides, self._ac_loop()
        ratio = float(f"{first.v_dc / second.v_dc:.4g}")
        turns = self._choose(
            "transformer.turns_ratio", ratio, "That of the voltages, so that both sides use all their duty"
        )
        arms = first.l_arm + turns**2 * second.l_arm
        reason = f"With the arms', it holds each side's ripple to {AC_RIPPLE:.0%}. More slows the reversal."
        loop = arms + self._at_least("transformer.l_leakage", max(least - arms, least / 4), reason)
        self._assume(
            "transformer.r_winding", WINDING_LOSS * first.z, f"windings that lose {WINDING_LOSS:.1%}"
        )
        flux = first.v_dc / (4 * self.f_ac)
        reason = f"The magnetising current peaks at {MAGNETISING:.0%} of rated. More is better."
        magnetising = flux / self._at_least(
            "transformer.l_magnetising", flux / (MAGNETISING * first.i_dc), reason
        )
        level = AC_TRIP * first.i_dc / LOAD_DUTY + pulse / loop
        return [level, turns * (level + magnetising)]

    def _guard(self, side: Side, currents: dict[str, float]) -> None:
        def level(name: str, value: float, reason: str) -> float:
            return float(self._choose(side.key(f"protection.{name}"), float(f"{value:.3g}"), reason))

        highest = {
            name: level(f"{name}_max", amperes, f"{factor:g} times rated, plus the switching ripple")
            for (name, amperes), factor in zip(currents.items(), (DC_TRIP, AC_TRIP), strict=True)
        }
        for name, rated, part in (("v_cell", side.v_cell, CELL_TRIP), ("v_dc", side.v_dc, BUS_TRIP)):
            highest[name] = level(f"{name}_max", (1 + part) * rated, f"{part:.0%} above rated")
            level(f"{name}_min", (1 - part) * rated, f"{part:.0%} below rated")
        for name, value in highest.items():
            reason = f"{RANGE - 1:.0%} beyond the trip level. More range means more noise."
            self._at_least(side.key(f"sensors.{name}_range"), RANGE * value, reason)
        self._at_least(
            side.key("contactors.r_precharge"),
            side.z / INRUSH,
            f"The inrush is {INRUSH:.0%} of the rated current",
        )
