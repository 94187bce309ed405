"""What a control law receives, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from ..description.converter import Circuit, Converter
from ..graph import Graph, Node, Operand
from ..timing import Timing

MAX_CURRENT_REFERENCE = 1.5  # per unit; the bound on i_dc* in every built-in law


@dataclass(frozen=True)
class Gain:
    """A value that the host can retune, up to at least four times its default, through a register."""

    value: float
    unit: str
    base: float
    """The SI value that the datapath sees as 1."""
    doc: str


class WindingSignals(NamedTuple):
    """What a transformer's side must put on its winding: ``voltage + correction``, rectified."""

    voltage: Node
    """The square wave's height, on which both sides agree."""
    correction: Node
    """What holds the current on the primary, and centres the flux on the secondary."""
    negative: Node
    """Flag: the side's own square wave, which is shifted against ``Signals.negative``."""
    receiving: Node
    """Flag: power flows in. ``Signals.i_ac_ref`` is then negative."""


@dataclass(frozen=True)
class Signals:
    """One sample's inputs. Voltages are per unit of ``circuit.v_dc``, currents of ``circuit.i_base``.

    ``i_dc``, ``i_ac``, ``v_sigma`` and ``v_delta`` are averaged over one period of the switching ripple.
    Flags are 0 or 1.
    """

    v_dc: Node
    """Filtered over about a half period."""
    v_sigma: Node
    v_delta: Node
    i_dc: Node
    i_ac: Node
    """Rectified with the polarity that held when it was measured."""
    i_ac_sample: Node
    """Signed, and not averaged."""
    v_sigma_ref: Node
    inverse_ref: Node
    """1 / v_sigma_ref."""
    i_ac_ref: Node
    phase: Node
    """From 0 to 1 through each half period, at the time when the result will act."""
    negative: Node
    """Flag: the square wave will be negative when the result acts."""
    tick: Node
    """Flag: set on one sample in every 1 / ``Law.f_update``."""
    active: Node
    """Flag: the law's duties are in use. While it is clear, a law must hold or preset its states."""
    compensator: Node
    """Flag: the host has the compensator switched on."""
    last_d_dc: Node
    last_d_ac: Node
    gains: dict[str, Node]
    v_dc_sample: Node | None = None
    """Not filtered. The core always gives it."""
    winding: WindingSignals | None = None
    """Only in a transformer."""

    def in_si(self, c: Circuit, gains: dict[str, Gain]) -> "Signals":
        w = self.winding
        return replace(
            self,
            winding=w and w._replace(voltage=w.voltage * c.v_dc, correction=w.correction * c.v_dc),
            v_dc=self.v_dc * c.v_dc,
            v_sigma=self.v_sigma * c.v_dc,
            v_delta=self.v_delta * c.v_dc,
            v_sigma_ref=self.v_sigma_ref * c.v_dc,
            inverse_ref=self.inverse_ref / c.v_dc,
            i_dc=self.i_dc * c.i_base,
            i_ac=self.i_ac * c.i_base,
            i_ac_sample=self.i_ac_sample * c.i_base,
            i_ac_ref=self.i_ac_ref * c.i_base,
            v_dc_sample=None if self.v_dc_sample is None else self.v_dc_sample * c.v_dc,
            gains={name: node * gains[name].base for name, node in self.gains.items()},
        )


class Gating(NamedTuple):
    """The supervisor's flags, as they hold for one side."""

    enabled: Node
    loaded: Node
    """It runs, and is not ramping down to a stop."""
    transferring: Node
    steady: Node
    """v_Σ* may follow V_dc slowly."""
    charged: Operand = 0.0
    """There is no need for a soft start, whatever v_Σ* is."""
    draining: Operand = 0.0
    """v_Σ* must come down to V_dc quickly."""


class Duties(NamedTuple):
    """A law's result. ``d_ac`` is a magnitude: the modulator applies the polarity."""

    d_dc: Operand
    d_ac: Operand


class Extras(NamedTuple):
    """What a law may :meth:`Law.publish` besides its duties. The last two need a synchronous law."""

    out_of_reach: Operand
    """Flag: the duties have no room for the reference."""
    d_dc_step: Operand = 0.0
    """Added to d_dc whenever the square wave's polarity is not the one that ``Signals.negative`` foretold."""
    reversal_delay: Operand = 0.0
    """Whole clocks by which the arms that start to rest reverse after the others."""


class Law(ABC):
    """Base class of control laws. Define :meth:`datapath`, and the law runs on all three engines."""

    name: ClassVar[str] = "custom"
    balances_cells: ClassVar[bool] = False
    """The default of ``control.balancing``."""
    synchronous: ClassVar[bool] = False
    """Lock carriers and samples to the square wave, and build the modulator that times its edges finely."""
    source_band: ClassVar[float] = 0.0
    """v_sigma_ref follows changes of V_dc of less than this, per unit, only slowly."""

    def __init__(self, converter: Converter, timing: Timing) -> None:
        self.converter = converter
        self.circuit = converter.circuit
        self.timing = timing
        self.gains: dict[str, Gain] = {}
        self.f_update = 1 / timing.t_sample

    @abstractmethod
    def datapath(self, g: Graph, s: Signals) -> Duties:
        """The law in per-unit values, as the gateware computes it."""

    def reference(self, g: Graph, s: Signals) -> Duties:
        """The law for the float engine. By default it is :meth:`datapath` without any rounding."""
        return self.datapath(g, s)

    def without_tables(self) -> "Law":
        """The law for the stability analysis."""
        return self

    @staticmethod
    def publish(g: Graph, extras: Extras) -> None:
        g.extras = extras._asdict()

    def derived(self) -> dict[str, str]:
        """Design values besides the gains, for ``mmc-mpc check`` and the report."""
        return {}


class OpenLoop(Law):
    """No feedback: the core stays with the duties that the host writes."""

    name = "open"

    def datapath(self, g: Graph, s: Signals) -> Duties:
        return Duties(s.last_d_dc, s.last_d_ac)
