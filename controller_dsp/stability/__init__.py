"""Is the sampled closed loop stable, and by how much? `docs/how/check.md` has the method and its limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..description.converter import Circuit
from ..design import Design
from ..quantities import format_quantity
from .orbit import Orbit
from .sampled_loop import I_DC, SampledLoop
from .transformer_loop import TransformerLoop

__all__ = ["LoadCase", "Stability", "analyse", "load_cases"]

LOADS = (0.05, 1.0)
MAX_GAIN_MARGIN_DB = 24.0
MAX_DELAY_MARGIN_SAMPLES = 64
THIN_GAIN_MARGIN_DB = 2.0
_MAX_JACOBIAN_ENTRIES = 25e6  # 200 MB


@dataclass(frozen=True)
class LoadCase:
    """The loop at one power. Margins are for both duties together: NaN if unstable, inf beyond the search."""

    load: float
    """As a part of rated power."""
    pole: float
    """Magnitude of the largest pole, per AC period."""
    time_constant: float
    """Of that pole, in seconds. Negative if the mode grows."""
    settles: bool
    """A periodic steady state was found. If not, ``pole`` is about the ripple-free operating point."""
    gain_margin_db: float
    delay_margin: float
    """In seconds."""
    voltage_mode: bool = False
    """Of a transformer, whose secondary then feeds a load of constant power."""
    holds_in_a_run: bool | None = None
    """What a run at this load shows, if one was made. It overrules the linearised loop."""

    @property
    def name(self) -> str:
        return f"{self.load:.0%}" + " in voltage mode" * self.voltage_mode

    @property
    def stable(self) -> bool:
        return (self.settles and self.pole < 1) if self.holds_in_a_run is None else self.holds_in_a_run

    def describe(self) -> dict[str, str]:
        """Headings and cells of one table row."""
        time = format_quantity(abs(self.time_constant), "s", 2)
        return {
            "load": self.name,
            "largest pole, per AC period": f"{self.pole:.4g}" if self.settles else "no steady state found",
            "its time constant": (time if self.pole < 1 else f"{time}, growing") * self.settles,
            "gain margin": _margin_text(self.gain_margin_db, lambda db: f"{db:.1f} dB"),
            "delay margin": _margin_text(self.delay_margin, lambda seconds: format_quantity(seconds, "s", 2)),
            "a run": {None: "", True: "is steady", False: "oscillates or trips"}[self.holds_in_a_run],
        }


@dataclass(frozen=True)
class Stability:
    """``cases`` is empty if the design is too large to analyse."""

    cases: tuple[LoadCase, ...]

    @property
    def stable(self) -> bool | None:
        return all(case.stable for case in self.cases) if self.cases else None

    @property
    def verdict(self) -> str:
        if not self.cases:
            return "Not analysed: an AC period has too many samples."
        if failing := [case for case in self.cases if case.holds_in_a_run is False]:
            return f"UNSTABLE at {_loads(failing)}: the linearised loop says so, and a run shows it."
        if growing := [case for case in self.cases if not case.stable and case.settles]:
            factor = max(case.pole for case in growing)
            return f"May be unstable at {_loads(growing)}: a mode grows {factor:.4g} times in an AC period."
        if lost := [case for case in self.cases if not case.stable]:
            return f"No steady state found at {_loads(lost)}: the law may be at a limit there."
        if thin := [case for case in self.cases if case.gain_margin_db < THIN_GAIN_MARGIN_DB]:
            return f"Stable, but with under {THIN_GAIN_MARGIN_DB:.0f} dB of gain margin at {_loads(thin)}."
        return f"Stable at {_loads(self.cases)}."


def analyse(
    design: Design, loads: Sequence[float] = LOADS, *, plant: Circuit | None = None, margins: bool = True
) -> Stability:
    """Linearise ``design``'s law with the averaged model, at each part of rated power in ``loads``.

    ``plant`` is the real circuit, if it is not the one that the law was designed for. Without ``margins``,
    which take most of the time, they are NaN.
    """

    def loop_at(load: float, voltage_mode: bool) -> Orbit:
        if design.rating:
            return TransformerLoop(design, load * design.circuit.power, voltage_mode=voltage_mode)
        return SampledLoop(design, plant or design.circuit, load * design.circuit.power)

    cases = []
    for load, voltage_mode in load_cases(design, loads):
        loop = loop_at(load, voltage_mode)
        if loop.samples * loop.states**2 > _MAX_JACOBIAN_ENTRIES:
            return Stability(())
        cases.append(_case(loop, load, voltage_mode, design.timing.t_sample, margins))
    return Stability(tuple(cases))


def load_cases(design: Design, loads: Sequence[float] = LOADS) -> list[tuple[float, bool]]:
    """Each load, and whether it is in voltage mode. A transformer adds the last one so, and backwards."""
    cases = [(load, False) for load in loads]
    return [(-loads[-1], False), *cases, (loads[-1], True)] if design.rating else cases


def _case(loop: Orbit, load: float, voltage_mode: bool, t_sample: float, margins: bool) -> LoadCase:
    whole, settles = loop.linearised()
    system = whole.around(I_DC)
    pole = system.pole(loop.delay)
    # A state outside the loop may hold its value or oscillate, but it must not run away.
    if (overall := whole.pole(loop.delay)) > 1 + 1e-6:
        pole = overall
    gain_margin = delay_margin = math.nan
    if margins and settles and pole < 1:
        gain_margin = _boundary(lambda db: system.pole(loop.delay, 10 ** (db / 20)), MAX_GAIN_MARGIN_DB)
        delay_margin = _boundary(lambda extra: system.pole(loop.delay + extra), MAX_DELAY_MARGIN_SAMPLES)
    time_constant = -loop.samples * t_sample / math.log(pole) if pole != 1 else math.inf
    return LoadCase(load, pole, time_constant, settles, gain_margin, delay_margin * t_sample, voltage_mode)


def _boundary(pole: Callable[[float], float], limit: float) -> float:
    """The least argument at which ``pole`` reaches 1, from below; inf if none up to ``limit`` does."""
    stable, unstable = 0.0, limit / 32
    while pole(unstable) < 1:
        if unstable >= limit:
            return math.inf
        stable, unstable = unstable, 2 * unstable
    for _ in range(6):
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if pole(middle) < 1 else (stable, middle)
    return stable


def _margin_text(margin: float, text: Callable[[float], str]) -> str:
    return "none" if math.isnan(margin) else "large" if math.isinf(margin) else text(margin)


def _loads(cases: Sequence[LoadCase]) -> str:
    names = [case.name for case in cases if not case.voltage_mode]
    plain = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    modes = ["rated power in voltage mode" for case in cases if case.voltage_mode]
    return ", and at ".join([f"{plain} of rated power"] * bool(plain) + modes)
