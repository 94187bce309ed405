"""Is the sampled closed loop stable, and by how much? `docs/how/check.md` has the method and its limits."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..description.converter import Circuit
from ..description.reader import load_converter
from ..design import Design
from ..errors import InputError
from ..quantities import format_quantity
from .orbit import Orbit
from .sampled_loop import I_DC, SampledLoop
from .transformer_loop import TransformerLoop

__all__ = ["LoadCase", "Stability", "analyse"]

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

    @property
    def name(self) -> str:
        return f"{self.load:.0%}" + " in voltage mode" * self.voltage_mode

    @property
    def stable(self) -> bool:
        return self.settles and self.pole < 1

    def describe(self) -> dict[str, str]:
        """Headings and cells of one table row."""
        time = format_quantity(abs(self.time_constant), "s", 2)
        return {
            "load": self.name,
            "largest pole, per AC period": f"{self.pole:.4g}",
            "its time constant": time if self.pole < 1 else f"{time}, growing",
            "gain margin": _margin_text(self.gain_margin_db, lambda db: f"{db:.1f} dB"),
            "delay margin": _margin_text(self.delay_margin, lambda seconds: format_quantity(seconds, "s", 2)),
        }


@dataclass(frozen=True)
class Stability:
    """``cases`` is empty if the design is too large to analyse."""

    cases: tuple[LoadCase, ...]
    f_sample_to_analyse: float | None = None
    """If it is too large: a ``sensors.f_sample`` with which it is not, if there is one."""

    @property
    def stable(self) -> bool | None:
        return all(case.stable for case in self.cases) if self.cases else None

    @property
    def verdict(self) -> str:
        if not self.cases:
            advice = "Simulate it."
            if rate := self.f_sample_to_analyse:
                advice = f"Lower sensors.f_sample to {format_quantity(rate, 'Hz')}, or simulate."
            return f"Not analysed: an AC period has too many samples. {advice}"
        if growing := [case for case in self.cases if case.pole >= 1]:
            factor = max(case.pole for case in growing)
            return f"UNSTABLE at {_loads(growing)}: a disturbance grows {factor:.4g} times in each AC period."
        if lost := [case for case in self.cases if not case.settles]:
            return f"NO STEADY STATE found at {_loads(lost)}: the law may be at a limit there. Simulate it."
        if thin := [case for case in self.cases if case.gain_margin_db < THIN_GAIN_MARGIN_DB]:
            return f"Stable, but with under {THIN_GAIN_MARGIN_DB:.0f} dB of gain margin at {_loads(thin)}."
        return f"Stable at {_loads(self.cases)}."


def analyse(
    design: Design, loads: Sequence[float] = LOADS, *, plant: Circuit | None = None, margins: bool = True
) -> Stability:
    """Linearise ``design``'s law with the averaged model, at each part of rated power in ``loads``.

    ``plant`` is the real circuit, if it is not the one that the law was designed for. Without ``margins``,
    which take most of the time, they are NaN. A transformer adds the last load in the other direction, and
    in voltage mode.
    """
    rated, cases = design.circuit.power, [(load, False) for load in loads]
    if design.rating:
        cases = [(-loads[-1], False), *cases, (loads[-1], True)]
        loops: list[Orbit] = [
            TransformerLoop(design, load * rated, voltage_mode=mode) for load, mode in cases
        ]
    else:
        loops = [SampledLoop(design, plant or design.circuit, load * rated) for load in loads]
    if (excess := max(map(_excess, loops), default=0)) > 1:
        return Stability((), _f_sample_to_analyse(design, excess))
    t_sample = design.timing.t_sample
    return Stability(
        tuple(_case(loop, *case, t_sample, margins) for loop, case in zip(loops, cases, strict=True))
    )


def _excess(loop: Orbit) -> float:
    return loop.samples * loop.states**2 / _MAX_JACOBIAN_ENTRIES


def _f_sample_to_analyse(design: Design, excess: float) -> float | None:
    """Each rate is tried, as a law's states may or may not grow with its samples."""
    rate = 1 / design.timing.t_sample
    while excess > 1:
        rate = float(f"{rate * min(excess ** (-1 / 3), 0.8):.2g}")
        try:
            slower = Design(load_converter(design.converter, {"sensors.f_sample": rate}), design.law_type)
        except InputError:
            return None
        power = slower.circuit.power
        if slower.rating:
            excess = _excess(TransformerLoop(slower, power, voltage_mode=True))
        else:
            excess = _excess(SampledLoop(slower, slower.circuit, power))
    return rate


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
