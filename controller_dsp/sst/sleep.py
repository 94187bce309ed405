"""When the secondary's gates rest and its diodes rectify: on a low bus, at a start or under an overload."""

from dataclasses import dataclass
from typing import NamedTuple

from ..graph import Graph, Node
from ..laws.base import Gating
from ..laws.enhanced.part import Part
from ..port_formats import TRIP_LEVEL
from .overload import Overload

# Of rated. Into empty cells each reversal rings i_dc up to twice this. It rises with their voltage.
RECTIFIED_CURRENT = 0.6
# Switching begins at a low current and well before a reversal, as the winding's voltage steps down then.
WAKING_CURRENT, EASING_PERIODS, WAKING_PHASE = 0.35, 1 / 4, (0.25, 0.35)
NEAR = 1 / 32  # per unit


class Feeding(NamedTuple):
    """The states that the secondary's current and its sleep share."""

    asleep: Node
    energised: Node
    """Flag: the winding has its voltage."""
    at_limit: Node
    """Flag: the demand is more than it may give."""
    overloaded: Node
    """Flag: a load has pulled the bus down, and it is not back."""
    most: Node
    """Of the rated current."""

    @classmethod
    def of(cls, g: Graph) -> "Feeding":
        return g.once(cls, lambda: cls._make([*map(g.flag, cls._fields[:-1]), g.state("most_current", 2)]))


class Rest(NamedTuple):
    """Flags, for the gateware."""

    asleep: Node
    bus_low: Node
    """Its under-voltage is no fault."""
    overloaded: Node
    overdue: Node


@dataclass(frozen=True)
class Sleep(Part):
    """Asleep, the primary's current charges cells and bus. Once they can work, it eases, and the gates wake.

    An overload leaves them awake for as long as the cells can follow the bus down.
    """

    overload: Overload
    waking: float
    """The lowest bus that the gates work on, per unit."""
    most: float
    """The winding's current at its limit, over rated."""
    gap: float
    """By how much the bus may be below the cells at a start."""

    def gating(
        self, g: Graph, supervised: Gating, measured: dict[str, Node], reach: Node
    ) -> tuple[Gating, Rest]:
        """``reach`` is the highest bus that the primary can make through the diodes."""
        scale = self.converter.ranges["v_dc"] / self.circuit.v_dc
        lowest = self.converter.limits["v_dc_min"] / self.converter.ranges["v_dc"]
        bus = g.lowpass("bus_watched", measured["v_dc_sample"], 0.25, initial=1)
        cells = g.previous(measured["v_sigma"])
        healthy = bus > g.input("v_dc_min", TRIP_LEVEL, initial=lowest) * scale + NEAR

        holds_bus, loaded = g.inputs["voltage_mode"], supervised.loaded
        feeding = Feeding.of(g)
        was_asleep, was_low, ready = feeding.asleep, g.flag("bus_low"), g.flag("ready_to_wake")
        lagging = holds_bus & loaded & ~(healthy & (bus > g.inputs["v_dc_ref"] - NEAR))
        overloaded = feeding.overloaded
        collapsed = overdue = sagging = g.node(0)
        if self.overload.seconds:
            sinking = self.overload.outruns_the_cells(g, bus, cells, feeding.at_limit & ~ready)
            begins = lagging & ~was_low & (sinking | ~healthy)
            overloaded.update(loaded & g.select(overloaded, lagging | was_asleep, begins))
            collapsed = g.previous(overloaded & (sinking | (bus < self.waking - 2 * NEAR)))
            # A bus that rises has lost its overload, and one that falls has not.
            rising, falling = self.overload.trend(g, bus)
            overdue = self.overload.is_overdue(g, overloaded, bus, healthy | rising)
            sagging = overloaded & falling
        else:
            overloaded.update(0)
        # A bus far from the cells would mean a d_dc far from 1, and a large ripple.
        least = g.minimum(cells - g.select(overloaded, 0, self.gap), reach)
        able = (bus > g.maximum(least - NEAR, self.waking)) & (cells > bus - 2 * NEAR) & ~sagging
        # The current stays low until the cells have come down to the bus.
        ready.update(
            supervised.transferring
            & ~collapsed
            & g.select(was_asleep, ready | able, ready & (cells > bus + NEAR))
        )
        awakes = self._awakes(g, feeding, ready, g.select(was_asleep, g.maximum(bus, cells), 2))
        # A stop lets the bus fall, so the secondary goes to sleep first.
        stays = supervised.enabled & (supervised.transferring | was_asleep)
        asleep = holds_bus & g.select(loaded, g.select(was_asleep, ~awakes, collapsed), ~healthy | stays)
        starting = holds_bus & loaded & ~(feeding.energised | g.inputs["external"])
        resting = asleep | was_asleep
        low = resting | overloaded | starting | (lagging & was_low)
        was_asleep.update(asleep)
        was_low.update(low)

        # The law follows a sample later, so that no duty waits for all this, and the gates wait for the law.
        enabled, transferring = ~was_asleep & supervised.enabled, ~was_asleep & supervised.transferring
        # A load pulls the bus down while a soft start waits, so only cells that are below it are worth one.
        charged = was_asleep | (holds_bus & (cells > bus - NEAR))
        gating = Gating(enabled, loaded, transferring, ~was_low & transferring, charged, ready)
        return gating, Rest(resting, low, overloaded, overdue)

    def _awakes(self, g: Graph, feeding: Feeding, ready: Node, charge: Node) -> Node:
        """Flag. Until the cells are ``ready`` the diodes may carry more and more, and from then on less."""
        most, phase = feeding.most, g.inputs["phase"]
        eased = g.maximum(most - self.timing.t_sample / (EASING_PERIODS * self.t_period), WAKING_CURRENT)
        most.update(g.select(ready, eased, g.minimum(charge + RECTIFIED_CURRENT, self.most)))
        return (most < WAKING_CURRENT + NEAR) & (phase > WAKING_PHASE[0]) & (phase < WAKING_PHASE[1])
