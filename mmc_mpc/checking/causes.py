"""Closed-form estimates of what could lie behind a finding, each with the changes that would relieve it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from controller_dsp.averaged_model import operating_point
from controller_dsp.description.converter import Protection, Sensors, ripple_volt_seconds
from controller_dsp.description.rating import Rating
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.laws import LAWS
from controller_dsp.laws.dc_loop import DcLoop
from controller_dsp.quantities import format_quantity as si
from controller_dsp.quantities import two_digits
from controller_dsp.side_design import SideDesign
from controller_dsp.sst.law import SideLaw
from sim.scenario import channel_unit

from .findings import LIMITED, NOISE_SIGMAS, REACH, UNSTABLE, Finding

FACTORS = (1.5, 2.5, 4)
SLOW_LOOP = 0.03  # L / Z over the AC period, from which the duties cannot make i_dc follow a full step
# The weights of causes that have no estimate. What the file itself overrides is the first suspect.
OVERRIDDEN, LIKELY, POSSIBLE = 2.0, 0.6, 0.1

Change = dict[str, float | str]


@dataclass(frozen=True)
class Cause:
    weight: float
    """About 1 where it alone would explain a trip."""
    text: str
    changes: list[Change]
    """Settings, mildest first."""


def causes(design: Design, finding: Finding) -> list[Cause]:
    """The likeliest first. There is always one."""
    if design.rating:
        return _of_a_transformer(design, design.rating, finding)
    return _of_a_side(design.sides[0], finding)


def _of_a_side(design: SideDesign, finding: Finding) -> list[Cause]:
    kind = "i_dc_max" if finding.kind == LIMITED else finding.kind
    if kind == REACH:
        return [_reach(design, finding.share), *_law(design)]
    found = [*_law(design), *_protection(design, kind)]
    if finding.kind == LIMITED and finding.trial.startswith("rated power"):
        found.append(_reach(design, 1))  # the limiter also keeps the arms out of saturation
    if kind == "i_ac_max":
        found += _load(design)
    if not kind.startswith("v_dc"):
        found += _cells(design, 1 if kind.startswith("v_cell") else 0.5)
        found += _dc_loop(design, 0.5 if kind.startswith("v_cell") else 1)
    if kind == UNSTABLE:
        found += _voltage_gain(design)
    return sorted(found, key=lambda cause: -cause.weight)


def _of_a_transformer(design: Design, rating: Rating, finding: Finding) -> list[Cause]:
    """Each side's own causes, under the keys that the transformer's file has for them."""
    kind = finding.kind
    given = rating.sst.transformer
    if kind == REACH:
        text = "the winding's current reaches its limit before the power does"
        return [Cause(1, text, _lowered("transformer.l_leakage", given.l_leakage))]
    if kind == "magnetising":
        text = "the magnetising current leaves its centre (raise its trip level only if the core allows)"
        return [Cause(1, text, _raised("transformer.i_magnetising_max", rating.i_magnetising_max))]
    found = []
    if "v_dc" in kind or kind == "soft_start_timeout":
        text = f"the secondary's bus has only {si(rating.c_bus, 'F', 2)} to bridge a load step with"
        found.append(Cause(1, text, _raised("secondary.c_bus", rating.c_bus)))
    sides = design.sides if kind == UNSTABLE else [design.sides[kind.startswith(SECONDARY)]]
    for side in sides:
        for cause in _of_a_side(side, replace(finding, kind=kind.removeprefix(SECONDARY))):
            changes = [
                dict(_in_the_file(rating, side, *item) for item in change.items()) for change in cause.changes
            ]
            found.append(Cause(cause.weight, "on the secondary, " * bool(side.prefix) + cause.text, changes))
    return sorted(found, key=lambda cause: -cause.weight)


def _in_the_file(rating: Rating, side: SideDesign, key: str, value: float | str) -> tuple[str, float | str]:
    if key == "circuit.l_ac":
        return "transformer.l_leakage", two_digits(
            float(value) * rating.turns[bool(side.prefix)] ** 2, up=True
        )
    if key == "modulator.f_sw":
        return key, two_digits(float(value) * side.cells / rating.sst.circuit.cells_per_arm, up=True)
    if key == "control.enhanced.r_virtual":
        return key, float(f"{float(value) * (rating.sst.circuit.v_dc / side.circuit.v_dc) ** 2:.3g}")
    if side.prefix and key.startswith(("circuit.", "protection.")):
        return "secondary." + key.removeprefix("circuit."), value
    return key, value


def _raised(key: str, value: float) -> list[Change]:
    return [{key: two_digits(value * factor, up=True)} for factor in FACTORS]


def _lowered(key: str, value: float) -> list[Change]:
    return [{key: two_digits(value / factor, up=False)} for factor in FACTORS]


def _reach(design: SideDesign, delivered: float) -> Cause:
    c = design.circuit
    text = (
        f"the load needs d_ac = {operating_point(c, c.power).d_ac:.2f}, and its reversal, the dead time and "
        "the cells' swing need more than is left (a higher v_dc or a lower r_ac would help too)"
    )
    most = min(max(delivered, 0.1), 1) * c.power
    return Cause(
        1, text, [{"circuit.power": two_digits(most * part, up=False)} for part in (0.96, 0.9, 0.75)]
    )


def is_enhanced(design: SideDesign) -> bool:
    return type(design.law) is LAWS["enhanced"] or isinstance(design.law, SideLaw)


def _law(design: SideDesign) -> Iterator[Cause]:
    converter = design.converter
    if not is_enhanced(design):
        yield Cause(
            LIKELY, f"the {design.law.name} law does not hold this converter", [{"control.law": "enhanced"}]
        )
        return
    options = converter.control.enhanced
    plain = converter.model_copy(update={"control": type(converter.control)()})
    designed = DcLoop.designed(plain, design.timing)
    defaults = {name: getattr(designed, name) for name in ("r_virtual", "kp", "ki")} | {"learning": 1.0}
    given = [name for name, value in defaults.items() if getattr(options, name) not in (None, value)]
    if given:
        change: Change = {f"control.enhanced.{name}": float(f"{defaults[name]:.3g}") for name in given}
        yield Cause(OVERRIDDEN, f"the file overrides the designed {' and '.join(given)}", [change])


def _voltage_gain(design: SideDesign) -> Iterator[Cause]:
    if is_enhanced(design) and (kp := design.law.gains["kp"].value):
        text = "without its learning tables, the loop on v_sigma is too stiff for the arms to balance"
        yield Cause(LIKELY, text, _lowered("control.enhanced.kp", kp))


def _protection(design: SideDesign, name: str) -> Iterator[Cause]:
    converter = design.converter
    if name not in converter.limits:
        return
    channel, limit = name.rpartition("_")[0], converter.limits[name]
    rated, unit, noise = converter.ratings[channel], channel_unit(name), converter.sensors.noise
    if noise > Sensors().noise:
        peak = NOISE_SIGMAS * noise * converter.ranges[channel]
        text = f"the noise of the {channel} sensor reaches {si(peak, unit, 2)}"
        changes: list[Change] = [*_lowered("sensors.noise", noise), {"sensors.noise": Sensors().noise}]
        yield Cause(2 * peak / abs(limit - rated), text, changes)
    usual = converter.model_copy(update={"protection": Protection()}).limits[name]
    tight = abs(limit - rated) < 0.99 * abs(usual - rated)
    values = [usual] if tight else [rated + (limit - rated) * factor for factor in FACTORS]
    room = si(abs(limit - rated), unit, 2)
    yield Cause(
        OVERRIDDEN if tight else POSSIBLE,
        f"the limit is only {room} from the rating (widen it only if the hardware allows)",
        [{f"protection.{name}": float(f"{value:.3g}")} for value in values if value > 0],
    )


def _cells(design: SideDesign, relevance: float) -> Iterator[Cause]:
    c, timing, limits = design.circuit, design.timing, design.converter.limits
    room = min(limits["v_cell_max"] - c.v_cell, c.v_cell - limits["v_cell_min"])
    points = [operating_point(c, c.power * tenth / 10) for tenth in range(1, 11)]
    # (13), from peak to peak. A step at the wrong instant puts all of it on one side.
    swing = max(p.i_ac - p.d_ac * p.i_dc for p in points) * timing.t_half_period / c.c_eq / c.cells_per_arm
    text = f"a cell swings by {si(swing, 'V', 2)} in each half period, with {si(room, 'V', 2)} of room"
    yield Cause(relevance * swing / room, text, _raised("circuit.c_cell", c.c_cell))

    ripple = (points[-1].i_dc + points[-1].i_ac) / 2 / (4 * timing.f_carrier * c.c_cell)
    text = f"each switching period moves a cell by {si(ripple, 'V', 2)}, with {si(room, 'V', 2)} of room"
    # Swapping hands a cell on in mid-ripple, so its errors add up over a turn.
    yield Cause(relevance * 2 * ripple / room, text, _faster_or(design, "circuit.c_cell", c.c_cell))


def _dc_loop(design: SideDesign, relevance: float) -> Iterator[Cause]:
    converter, c, timing = design.converter, design.circuit, design.timing
    room = converter.limits["i_dc_max"] - c.i_base
    more_inductance: list[Change] = [
        {"circuit.l_dc": two_digits(c.l_dc_loop * factor - c.l_arm, up=True)} for factor in (*FACTORS, 8)
    ]
    kick = c.v_cell * converter.modulator.dead_time / c.l_dc_loop
    ripple = ripple_volt_seconds(converter) / c.l_dc_loop
    # Several cells switch at a reversal, and so several kicks come together.
    for what, amperes, count in (
        ("each dead time kicks", kick, 2),
        ("the switching ripple moves", ripple, 1),
    ):
        text = f"{what} i_dc by {si(amperes, 'A', 2)}, with {si(room, 'A', 2)} of room above rated"
        yield Cause(relevance * count * amperes / room, text, more_inductance)

    rise = c.l_dc_loop / c.z_base
    text = f"the DC loop is so slow that all of v_dc needs {si(rise, 's', 2)} to bring i_dc to rated"
    less: list[Change] = [
        {"circuit.l_dc": two_digits(c.l_dc / factor, up=False)} for factor in (2.5, 6, 15) if c.l_dc
    ]
    yield Cause(rise * converter.modulator.f_ac / SLOW_LOOP, text, less)

    radian = math.sqrt(c.l_dc_loop * c.c_eq)
    resonance = 1 / (2 * math.pi * radian)
    text = (
        f"carriers at {si(timing.f_carrier, 'Hz', 2)} are slow against the DC loop's resonance "
        f"with the cells, at {si(resonance, 'Hz', 2)}"
    )
    changes = [*_raised("modulator.f_sw", converter.modulator.f_sw), *more_inductance]
    yield Cause(relevance * resonance / timing.f_carrier / 2, text, changes)

    sensors, usual = converter.sensors, Sensors()
    delay = sensors.delay + timing.filter_time + timing.acting_delay
    text = (
        f"sensing and acting take {si(delay, 's', 2)}, and the DC loop resonates at {si(resonance, 'Hz', 2)}"
    )
    quicker: Change = {"sensors.delay": usual.delay} if sensors.delay > usual.delay else {}
    for name in ("bandwidth", "f_sample"):
        if getattr(sensors, name) < getattr(usual, name):
            quicker[f"sensors.{name}"] = getattr(usual, name)
    changes = [quicker, *more_inductance] if quicker else more_inductance
    yield Cause(relevance * delay / radian, text, changes)


def _load(design: SideDesign) -> Iterator[Cause]:
    converter, c = design.converter, design.circuit
    room = converter.limits["i_ac_max"] - converter.ratings["i_ac"]
    ripple = min(c.v_cell / (4 * converter.f_slot * c.l_ac_loop), c.v_cell / c.r_ac_loop)
    text = f"the switching ripple moves i_ac by {si(ripple, 'A', 2)}, with {si(room, 'A', 2)} of room"
    yield Cause(ripple / room, text, _faster_or(design, "circuit.l_ac", c.l_ac_loop))


def _faster_or(design: SideDesign, key: str, value: float) -> list[Change]:
    """The clock or the dead time may allow no faster carriers."""
    return [*_raised("modulator.f_sw", design.converter.modulator.f_sw), *_raised(key, value)]
