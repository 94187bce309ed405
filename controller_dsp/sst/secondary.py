"""The secondary makes the winding's voltage, and says which current the primary must hold."""

from ..description.converter import OVERLOAD
from ..description.rating import Rating
from ..graph import Graph, Node
from ..laws.base import Gain, Gating, Law, Signals
from ..laws.enhanced.part import with_polarity
from ..number_format import FLAG, Format, round_to_bits
from ..quantities import format_quantity
from ..skeleton.terminal import Setting
from . import winding_reference
from .check import BusCheck
from .demand import BusDemand, Holding
from .links import TO_PRIMARY, to_secondary
from .overload import Overload
from .sleep import Feeding, Sleep
from .winding import Drive, Winding

SLEW_PERIODS = 2  # from no current to rated. Each reversal on the way corrects the next.
APPROACH = 1 / 4  # of the way to the demand in each sample
WAKING, WAKING_SHARE = 0.6, 0.8  # per unit, but no more than this part of what the primary can give
SHORTFALL = 0.01  # of rated power
FARTHEST = 1 / 8  # per unit, from the cells down to a bus that the gates still work on
LOSS_ROOM, RECTIFIER_ROOM = 1.04, 1.08  # of the winding's current over i_overload; diodes reverse it slowly
CURRENT_PER_VOLTAGE = 1.7  # each over its usual value
STATUS = dict.fromkeys(("asleep", "bus_low", "overloaded", "overdue"), FLAG)


class Secondary(Winding):
    """With the demand P of :class:`BusDemand`, and the part φ of a half period that I takes to reverse::

        V = min(V + rise, what either side has room for)
        I += clip(APPROACH · (P − V I (1 − φ)), ±slew)

    P is no more than ``i_overload`` carries.
    """

    index = 1

    def __init__(self, law: Law, rating: Rating) -> None:
        super().__init__(law, rating)
        converter, timing, c = law.converter, law.timing, law.circuit
        self.bus = BusDemand(converter, timing, rating.c_bus, rating.sst.control.enhanced)
        seconds, farthest = rating.sst.protection.overload_time, min(FARTHEST, self.limiter.dc.band)
        self.overload = Overload(self.bus, rating.overload, seconds, farthest)
        most = max(OVERLOAD, (RECTIFIER_ROOM if seconds else LOSS_ROOM) * rating.overload)
        waking = min(WAKING, WAKING_SHARE * rating.highest_duties[0] / rating.mismatch)
        self.sleep = Sleep(
            converter, timing, self.overload, waking, most, min(self.limiter.dc.band, 1 - WAKING)
        )
        self.check, self.longest_charge = BusCheck(converter, timing), 2 * self.bus.charging_time + seconds
        law.gains |= {
            "kp_bus": Gain(self.bus.kp, "A/V", 1 / c.z_base, "Gain of the PI kp (1 + ki / s) on the bus"),
            "ki_bus": Gain(self.bus.ki, "rad/s", 1 / timing.t_sample, "Corner of that PI"),
        }
        self.receives = to_secondary(timing)
        self.sends = {**self.sends, **TO_PRIMARY, **STATUS}
        power = Format.covering(-OVERLOAD, OVERLOAD, 16)
        self.settings = {
            "power_ref": Setting(Gain(0, "W", c.power, "Into the secondary's DC side, in power mode"), power),
            "voltage_mode": Setting(Gain(0, "", 1, "1: the secondary holds its own bus"), FLAG),
            "v_dc_ref": Setting(
                Gain(c.v_dc, "V", c.v_dc, "The bus, in voltage mode"), Format.covering(0.5, 1.5, 16)
            ),
        }

    def derived(self) -> dict[str, str]:
        return {
            "bus capacitor": format_quantity(self.bus.c_bus, "F", 3),
            "wakes in a black start at": format_quantity(self.sleep.waking * self.circuit.v_dc, "V", 3),
        }

    def gating(self, g: Graph, supervised: Gating, measured: dict[str, Node]) -> Gating:
        gating, rest = self.sleep.gating(
            g, supervised, measured, g.inputs["link_room"] * (1 / self.rating.mismatch)
        )
        self.send(g, **rest._asdict())
        return gating

    def drive(self, g: Graph, s: Signals, room: Node, written: Node) -> Drive:
        given, mismatch, longest = g.inputs, self.rating.mismatch, self.timing.longest_shift
        voltage, current = g.state("v_winding", 2), g.state("i_winding", 2 * self.rated)
        coming = self._next_voltage(g, s, voltage, current, room, written)
        voltage.update(coming)
        out_of_reach = self._follow_demand(g, s, current, voltage)
        # A link takes a sample, and the two sides' voltages must change on the same one.
        self.send(g, link_v_winding=coming * mismatch, link_current=current * (1 / mismatch))
        self.send(g, link_i_ac=s.i_ac_sample * (1 / mismatch), link_rectifying=Feeding.of(g).asleep)
        self.send(g, shift=g.clip(given["link_shift"], -longest, longest))
        bias = with_polarity(g, s, given["link_bias"])
        return Drive(-current, voltage, bias, voltage + bias, out_of_reach)

    def _next_voltage(
        self, g: Graph, s: Signals, voltage: Node, current: Node, room: Node, written: Node
    ) -> Node:
        """It comes and goes in the middle of a half period, where the flux is zero.

        A ramp would pass half duty, where the two sides' ripples can add up to the rated current.
        """
        given, feeding, t = g.inputs, Feeding.of(g), self.timing
        # Diodes conduct from the lower of the cells and the bus.
        own = g.select(feeding.asleep, g.clip(g.minimum(s.v_sigma, s.v_dc), 0, 1.5), room)
        highest = g.previous(g.minimum(own, given["link_room"] * (1 / self.rating.mismatch)))
        late = s.phase > 0.5 - t.t_sample / t.t_half_period
        middle, by_hand = late & ~g.previous(late), given["external"] & ~feeding.asleep
        step = g.select(by_hand, self.rise, g.select(middle, 2, g.select(feeding.energised, self.rise, 0)))
        target = g.select(given["loaded"] | (abs(current) > SHORTFALL), g.select(by_hand, written, 2), 0)
        feeding.energised.update(given["loaded"] & ~given["external"] & (feeding.energised | middle))
        moved = g.minimum(voltage + g.clip(target - voltage, -step, step), highest)
        return g.select(given["transferring"], g.maximum(moved, 0), 0)

    def _follow_demand(self, g: Graph, s: Signals, current: Node, voltage: Node) -> Node:
        """Updates I, and returns the flag that it cannot meet the demand."""
        given, (asleep, energised, was_at_limit, overloaded, most) = g.inputs, Feeding.of(g)
        usual = self.rating.v_winding / self.rating.turns[1] / self.circuit.v_dc
        if not self.limiter.dc.synchronous:
            # A doubted law loses voltage. At a low d_ac the whole current would swing v_Δ, and cost it more.
            most = g.select(asleep, most, g.minimum(most, voltage * (CURRENT_PER_VOLTAGE / usual)))
        most *= self.rated
        carried = current - current * abs(current) * (self.rating.reversal / self.rated)
        # In voltage mode the demand is a current, since power says little while the bus is nearly empty.
        modelled = g.previous(carried * g.select(given["voltage_mode"], usual, voltage))
        held_back = g.state("held_back", 4)
        holding = Holding(
            given["v_dc_ref"], given["voltage_mode"] & energised, modelled, held_back, was_at_limit
        )
        for_voltage = (BusDemand.for_voltage if g.fixed else winding_reference.for_voltage)(
            self.bus, g, s, holding
        )
        volts = g.select(given["voltage_mode"], 1, s.v_dc)
        loss = self.bus.loss(g, modelled + s.i_dc * volts, given["transferring"])
        demand = g.select(
            energised, g.select(given["voltage_mode"], for_voltage, given["power_ref"] + loss), 0
        )
        held_back.update(demand - modelled)
        allowed = volts * self.overload.current + loss - modelled
        slew = round_to_bits(self.rated * self.timing.t_sample / (SLEW_PERIODS * self.part.t_period), 8)
        moved = current + g.clip(
            g.select(energised, g.minimum(held_back, g.previous(allowed)), -current) * APPROACH, -slew, slew
        )
        current.update(g.select(given["transferring"], g.clip(moved, g.select(asleep, 0, -most), most), 0))
        at_limit = g.minimum(most - abs(current), allowed) < SHORTFALL
        was_at_limit.update(unmet := at_limit & (abs(held_back) > SHORTFALL))
        return unmet | overloaded
