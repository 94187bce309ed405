"""The secondary makes the winding's voltage, and says which current the primary must hold."""

from ..description.converter import OVERLOAD, Converter
from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Gain, Gating, Signals
from ..laws.enhanced.load import OperatingPoint
from ..laws.enhanced.part import with_polarity
from ..number_format import FLAG, Format, frac_for, round_to_bits
from ..port_formats import MEASUREMENT, SETTING_BITS, TRIP_LEVEL
from ..quantities import format_quantity
from ..timing import Timing
from .demand import BusDemand
from .links import TO_PRIMARY, to_secondary
from .magnetising import Magnetising
from .side import Drive, Setting, SideLaw

SLEW_PERIODS = 2  # from no current to rated. Each reversal on the way corrects the next.
RISE_PERIODS = 1  # of the winding's voltage. A straight ramp leaves the flux centred.
APPROACH = 1 / 4  # of the way to the demand in each sample
# Of rated. On an empty bus each reversal rings i_dc up to twice this. It rises with the bus, as loads do.
RECTIFIED_CURRENT = 0.6
# Switching begins at a low current and well before a reversal, as the winding's voltage steps down then.
WAKING_CURRENT, EASING_PERIODS, WAKING_PHASE = 0.35, 1 / 4, (0.25, 0.35)
WAKING, WAKING_SHARE = 0.6, 0.8  # per unit, but no more than this part of what the primary can give
NEAR = 1 / 32  # per unit
SHORTFALL = 0.01  # of rated power
STATUS = {"asleep": FLAG, "bus_low": FLAG, "saturating": FLAG, "i_magnetising_mean": MEASUREMENT}


class SecondaryLaw(SideLaw):
    """With the demand P of :class:`BusDemand`, and the part φ of a half period that I takes to reverse::

        V = min(V + rise, what either side has room for)
        I += clip(APPROACH · (P − V I (1 − φ)), ±slew)

    In voltage mode with a low bus it starts ``asleep``: its gates stay off, and its diodes rectify the
    primary's current into the cells and the bus. Once they can work, it eases that current, wakes, and
    raises the bus from there.
    """

    index = 1

    def __init__(self, converter: Converter, timing: Timing, rating: Rating) -> None:
        super().__init__(converter, timing, rating)
        c, turns = self.circuit, rating.turns[1]
        self.demand = BusDemand(converter, timing, rating.c_bus, rating.sst.control.enhanced)
        self.core = Magnetising(converter, timing, rating.sst.transformer.l_magnetising / turns**2)
        self.gains |= {
            "kp_bus": Gain(self.demand.kp, "A/V", 1 / c.z_base, "Gain of the PI kp (1 + ki / s) on the bus"),
            "ki_bus": Gain(self.demand.ki, "rad/s", 1 / timing.t_sample, "Corner of that PI"),
        }
        self.receives = to_secondary(timing)
        self.sends |= TO_PRIMARY | STATUS
        power = Format.covering(-OVERLOAD, OVERLOAD, 16)
        level = Format.covering(0, 4 * self.rated, frac_for(0, 4 * self.rated, SETTING_BITS + 1))
        self.settings = {
            "power_ref": Setting(Gain(0, "W", c.power, "Into the secondary's DC side, in power mode"), power),
            "voltage_mode": Setting(Gain(0, "", 1, "1: the secondary holds its own bus"), FLAG),
            "v_dc_ref": Setting(
                Gain(c.v_dc, "V", c.v_dc, "The bus, in voltage mode"), Format.covering(0.5, 1.5, 16)
            ),
            "i_magnetising_max": Setting(
                Gain(rating.i_magnetising_max, "A", c.i_base / turns, "Trip level, referred to the primary"),
                level,
                floating=True,
            ),
        }

    @property
    def waking(self) -> float:
        return min(WAKING, WAKING_SHARE * self.rating.highest_duties[0] / self.rating.mismatch)

    @property
    def longest_charge(self) -> float:
        return 2 * self.demand.charging_time

    def derived(self) -> dict[str, str]:
        return super().derived() | {
            "bus capacitor": format_quantity(self.demand.c_bus, "F", 3),
            "wakes in a black start at": format_quantity(self.waking * self.circuit.v_dc, "V", 3),
        }

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        scale = self.converter.ranges["v_dc"] / self.circuit.v_dc
        lowest = g.input(
            "v_dc_min", TRIP_LEVEL, initial=self.converter.limits["v_dc_min"] / scale / self.circuit.v_dc
        )
        bus = g.lowpass("bus_watched", measured["v_dc_sample"], 0.25, initial=1)
        cells, healthy = g.previous(measured["v_sigma"]), bus > lowest * scale + NEAR
        # A bus far from the cells would mean a d_dc far from 1, and a large ripple.
        reach = g.inputs["link_room"] * (1 / self.rating.mismatch)
        level = (cells > bus - 2 * NEAR) & (bus > g.minimum(cells, reach) - NEAR)

        holds_bus, loaded = g.inputs["voltage_mode"], supervised.loaded
        was_asleep, was_low = g.flag("asleep"), g.flag("bus_low")
        awakes = self._awakes(g, was_asleep & supervised.transferring, (bus > self.waking) & level, bus)
        # A stop lets the bus fall, so the secondary goes to sleep first.
        stays = supervised.enabled & (supervised.transferring | was_asleep)
        asleep = holds_bus & g.select(loaded, was_asleep & ~awakes, ~healthy | stays)
        risen = ~holds_bus | (healthy & (bus > g.inputs["v_dc_ref"] - NEAR))
        low = asleep | (loaded & ~risen & was_low)
        was_asleep.update(asleep)
        was_low.update(low)
        self.send(g, asleep=asleep, bus_low=low)
        enabled, transferring = ~asleep & supervised.enabled, ~asleep & supervised.transferring
        # A load pulls the bus down while a soft start waits, so only cells that are below it are worth one.
        charged = asleep | (holds_bus & (cells > bus - NEAR))
        return Gating(enabled, loaded, transferring, ~low & transferring, charged)

    def _awakes(self, g: Graph, rectifying: Node, able: Node, bus: Node) -> Node:
        """Flag. Until the cells are ``able`` the diodes may carry more and more, and from then on less."""
        ready, most = g.flag("ready_to_wake"), g.state("most_rectified", 2)
        ready.update(rectifying & (ready | able))
        eased = g.maximum(
            most - self.timing.t_sample / (EASING_PERIODS * self.model.t_period), WAKING_CURRENT
        )
        most.update(g.select(ready, eased, g.minimum(bus + RECTIFIED_CURRENT, OVERLOAD)))
        g.extras["most_rectified"], phase = most, g.inputs["phase"]
        return (most < WAKING_CURRENT + NEAR) & (phase > WAKING_PHASE[0]) & (phase < WAKING_PHASE[1])

    def drive(self, g: Graph, s: Signals, room: Node, start: Node) -> Drive:
        given, asleep, mismatch = g.inputs, g.outputs["asleep"], self.rating.mismatch
        voltage, current = g.state("v_winding", 2), g.state("i_winding", 2 * self.rated)
        # Diodes conduct from the lower of the cells and the bus.
        own = g.select(asleep, g.clip(g.minimum(s.v_sigma, s.v_dc), 0, 1.5), room)
        highest = g.previous(g.minimum(own, given["link_room"] * (1 / mismatch)))
        rise = round_to_bits(self.timing.t_sample / (RISE_PERIODS * self.model.t_period), 8)
        rising = given["loaded"] | (abs(current) > SHORTFALL)
        moved = g.maximum(g.minimum(voltage + g.select(rising, rise, -rise), highest), 0)
        voltage.update(g.select(given["transferring"], moved, 0))
        energised = g.flag("energised")
        energised.update(given["loaded"] & (energised | (voltage > highest - NEAR)))
        out_of_reach = self._follow_demand(g, s, current, voltage, energised, asleep)

        level, other = given["i_magnetising_max"], given["link_i_ac"] * mismatch
        core = self.core.watch(g, s, other, level, given["enabled"], start)
        self.send(g, saturating=core.saturating, i_magnetising_mean=core.mean)
        self.send(g, link_current=current * (1 / mismatch), link_v_winding=voltage * mismatch)
        self.send(
            g,
            link_rectifying=asleep,
            shift=g.clip(given["link_shift"], -self.timing.longest_shift, self.timing.longest_shift),
        )
        return Drive(-current, voltage, with_polarity(g, s, core.bias), out_of_reach)

    def loaded(self, g: Graph, s: Signals, point: OperatingPoint) -> OperatingPoint:
        """The primary's current is flat, so the magnetising current tilts the secondary's."""
        c, t_half_period = self.circuit, self.timing.t_half_period
        rise = point.d_ac * (t_half_period * c.z_base / self.core.l_magnetising)
        tilt = g.previous(rise * (s.phase - 0.5))
        swing = point.swing + tilt * (t_half_period / c.c_eq / c.z_base)
        return point._replace(i_ac=point.i_ac + tilt, swing=g.previous(swing))

    def _follow_demand(
        self, g: Graph, s: Signals, current: Node, voltage: Node, energised: Node, asleep: Node
    ) -> Node:
        """Updates I, and returns the flag that it cannot meet the demand."""
        given, most = g.inputs, OVERLOAD * self.rated
        carried = current - current * abs(current) * (self.rating.reversal / self.rated)
        # In voltage mode the demand is a current, since power says little while the bus is nearly empty.
        usual = self.rating.v_winding / self.rating.turns[1] / self.circuit.v_dc
        modelled = g.previous(carried * g.select(given["voltage_mode"], usual, voltage))
        held_back = g.state("held_back", 4)
        holding = given["voltage_mode"] & energised
        for_voltage = self.demand.for_voltage(g, s, given["v_dc_ref"], holding, modelled, held_back)
        for_power = self.demand.for_power(g, s, given["power_ref"], modelled)
        demand = g.select(energised, g.select(given["voltage_mode"], for_voltage, for_power), 0)
        held_back.update(demand - modelled)
        slew = round_to_bits(self.rated * self.timing.t_sample / (SLEW_PERIODS * self.model.t_period), 8)
        moved = current + g.clip(g.select(energised, held_back, -current) * APPROACH, -slew, slew)
        bounds = (
            g.select(asleep, 0, -most),
            g.select(asleep, g.extras.pop("most_rectified") * self.rated, most),
        )
        current.update(g.select(given["transferring"], g.clip(moved, *bounds), 0))
        return (abs(current) > most - SHORTFALL) & (abs(held_back) > SHORTFALL)
