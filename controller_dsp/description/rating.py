"""The transformer at rated power, and each side as the single converter that it resembles there."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

from .converter import DUTY_MARGIN, OVERLOAD, Circuit, Converter, Protection
from .transformer import SstTables, Stage

CONTROL_RESERVE = 0.02  # of duty, with which the primary holds the current flat
RATED_WITH_ROOM = 1.1  # the duties have room for this much of the rated power
USUAL_OVERLOAD = 1.2  # of the rated DC current
LEAST_DUTY = 0.5
LONGEST_REVERSAL = 0.2  # of a half period
BUS_PERIODS = 16  # the default bus capacitor's time constant with the rated load
MAGNETISING_TRIP, SENSOR_SHARE = 2, 0.05  # of its rated peak, and of the rated i_ac for two sensors' errors


@dataclass(frozen=True)
class Rating:
    """In SI units. What belongs to neither side is referred to the primary."""

    sst: SstTables

    @property
    def stages(self) -> tuple[Stage, Stage]:
        return self.sst.circuit, self.sst.secondary

    @property
    def turns(self) -> tuple[float, float]:
        """What refers each side's voltages to the primary."""
        return 1.0, self.sst.transformer.turns_ratio

    @property
    def mismatch(self) -> float:
        """The secondary's v_dc, referred, over the primary's."""
        return self.turns[1] * self.sst.secondary.v_dc / self.sst.circuit.v_dc

    @property
    def t_half_period(self) -> float:
        return 0.5 / self.sst.modulator.f_ac

    @property
    def l_loop(self) -> float:
        sst = self.sst
        return sst.transformer.l_leakage + sst.circuit.l_arm + self.turns[1] ** 2 * sst.secondary.l_arm

    @property
    def r_loop(self) -> float:
        sst = self.sst
        return sst.transformer.r_winding + sst.circuit.r_arm + self.turns[1] ** 2 * sst.secondary.r_arm

    @cached_property
    def highest_duties(self) -> tuple[float, ...]:
        """Each side's d_ac that still leaves its resting arms room; 0 if none does."""
        return tuple(map(self._highest_duty, range(2)))

    @property
    def v_winding(self) -> float:
        """The square wave's height: as much as the lower side can make."""
        return self._v_winding_at((self.sst.circuit.v_dc, self.sst.secondary.v_dc))

    @property
    def most_power(self) -> float:
        """From P = V² φ (1 − φ) T / 2 L, where the current takes the part φ of a half period to reverse."""
        share = LONGEST_REVERSAL * (1 - LONGEST_REVERSAL)
        return share * self.v_winding**2 * self.t_half_period / self.l_loop

    @property
    def reversal(self) -> float:
        """φ at rated power."""
        share = self.sst.circuit.power * self.l_loop / (self.v_winding**2 * self.t_half_period)
        return 2 * share / (1 + math.sqrt(1 - 4 * share))

    @property
    def i_ac(self) -> float:
        """The current's plateau."""
        return self.sst.circuit.power / (self.v_winding * (1 - self.reversal))

    @property
    def i_magnetising(self) -> float:
        """The peak of its triangle."""
        return self.v_winding * self.t_half_period / 2 / self.sst.transformer.l_magnetising

    @property
    def i_magnetising_max(self) -> float:
        usual = MAGNETISING_TRIP * self.i_magnetising + SENSOR_SHARE * self.i_ac
        return self.sst.transformer.i_magnetising_max or usual

    @property
    def c_bus(self) -> float:
        secondary, period = self.sst.secondary, 2 * self.t_half_period
        return secondary.c_bus or BUS_PERIODS * period * self.sst.circuit.power / secondary.v_dc**2

    @property
    def overload(self) -> float:
        """``i_overload`` over the secondary's rated DC current."""
        given, sst = self.sst.protection.i_overload, self.sst
        return given * sst.secondary.v_dc / sst.circuit.power if given else USUAL_OVERLOAD

    @property
    def i_overload(self) -> float:
        return self.overload * self.sst.circuit.power / self.sst.secondary.v_dc

    def reach(self, v_dc: tuple[float, float]) -> float:
        """The most power at these two DC voltages, each side's own, with the current at its limit."""
        v_winding, i_ac = self._v_winding_at(v_dc), OVERLOAD * self.i_ac
        return v_winding * i_ac * (1 - i_ac * self.l_loop / (v_winding * self.t_half_period))

    @cached_property
    def sides(self) -> tuple[Converter, ...]:
        """Each drives the resistor that would take the rated current, behind all of the loop's inductance."""
        sst = self.sst
        ranges = sst.sensors.model_copy(update=sst.secondary.sensors.model_dump())
        options, contactors = sst.control.enhanced, sst.contactors
        per_ohm = (sst.secondary.v_dc / sst.circuit.v_dc) ** 2  # for the same per unit
        if options.r_virtual:
            options = options.model_copy(update={"r_virtual": options.r_virtual * per_ohm})
        if contactors:
            ohms = sst.secondary.contactors.r_precharge or contactors.r_precharge * per_ohm
            contactors = contactors.model_copy(update={"r_precharge": ohms})
        own = {"circuit": self._circuit(0), "protection": self._protection(0, sst.protection)}
        primary = Converter.model_construct(**{name: getattr(sst, name) for name in Converter.model_fields})
        primary = primary.model_copy(update=own)
        secondary = {
            "circuit": self._circuit(1),
            **sst.switching(1),
            "contactors": contactors,
            "sensors": ranges,
            "protection": self._protection(1, sst.secondary.protection),
            "control": sst.control.model_copy(update={"enhanced": options}),
        }
        return primary, primary.model_copy(update=secondary)

    def _v_winding_at(self, v_dc: tuple[float, float]) -> float:
        return min(d * n * v for d, n, v in zip(self.highest_duties, self.turns, v_dc, strict=True))

    def _highest_duty(self, side: int) -> float:
        """The largest d with d + margin + ΔV_Δ / v_dc ≤ 1, where (13) gives ΔV_Δ = swing · (1 / d − d)."""
        stage, m = self.stages[side], self.sst.switching(side)["modulator"]
        power = RATED_WITH_ROOM * self.sst.circuit.power
        z_base, f_sw = stage.v_dc**2 / power, m.f_sw
        pulses = (m.dead_time + m.shortest_pulse) * f_sw + 2 * m.dead_time * (f_sw + 2 * m.f_ac)
        drops = (stage.r_dc + stage.r_arm) / z_base + self.r_loop * power / self.sst.circuit.v_dc**2
        room = 1 - DUTY_MARGIN - CONTROL_RESERVE - pulses - drops
        swing = self.t_half_period * stage.cells_per_arm / (4 * stage.c_cell * z_base)
        discriminant = room**2 - 4 * swing * (1 - swing)
        if swing >= 0.5 or discriminant < 0:
            return 0.0
        duty = (room + math.sqrt(discriminant)) / (2 * (1 - swing))
        return duty if duty >= LEAST_DUTY else 0.0

    def _circuit(self, side: int) -> Circuit:
        stage, turns, power = self.stages[side], self.turns[side], self.sst.circuit.power
        return Circuit.model_construct(
            **{name: getattr(stage, name) for name in Stage.model_fields},
            power=power,
            r_ac=power / (turns * self.i_ac) ** 2,
            l_ac=self.l_loop / turns**2 - stage.l_arm,
        )

    def _protection(self, side: int, given: Protection) -> Protection:
        """Both sides put ripple on the current, and the secondary carries the magnetising current too."""
        steps = sum(n * s.v_dc / s.cells_per_arm for n, s in zip(self.turns, self.stages, strict=True))
        ripple = steps / (4 * self.sst.f_slot * self.l_loop)
        usual = self.turns[side] * (
            1.5 * max(self.overload / USUAL_OVERLOAD, 1) * self.i_ac + ripple + side * self.i_magnetising
        )
        return given.model_copy(update={"i_ac_max": given.i_ac_max or usual})


@lru_cache(maxsize=16)
def rating_of(sst: SstTables) -> Rating:
    return Rating(sst)
