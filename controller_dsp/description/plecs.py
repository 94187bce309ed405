"""Reads the losses in a PLECS thermal description. The file is a stranger's: no formula or entity is run."""

import warnings
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ..errors import InputError, InputWarning
from .device import Device, Lookup, Values

MAX_BYTES = 1024 * 1024
MAX_POINTS = 200  # of an axis
LARGEST = 1e9


class _Tables(NamedTuple):
    """Of one file, at one temperature, with the file's own signs."""

    kind: str
    drop: Lookup
    drop_when_off: Lookup
    turn_on: Lookup | None
    turn_off: Lookup | None


def read_device(file: Path, diode_file: Path | None, celsius: float) -> Device:
    own = _read(file, celsius)
    if own.kind == "diode":
        raise InputError(f"{file}: describes a diode; give it as diode_file, and the transistor's as file")
    if own.turn_on is None or own.turn_off is None:
        raise InputError(f"{file}: has no TurnOnLoss or no TurnOffLoss")
    drop, off, turn_off = own.drop, own.drop_when_off, own.turn_off
    if diode_file:
        diode = _read(diode_file, celsius)
        if diode.kind != "diode":
            raise InputError(f"{diode_file}: describes no diode")
        off = _joined(diode.drop, own.drop)
        # A diode blocks a negative voltage, and its own current is positive.
        if recovery := diode.turn_off:
            turn_off = _joined(_flipped(recovery) if recovery.volts[0] < 0 else recovery, turn_off)
    if drop.amperes[0] >= 0:
        if "mosfet" not in own.kind and not diode_file:
            raise InputError(f"{file}: has no reverse current; give the diode's description as diode_file")
        drop = _joined(drop, drop) if "mosfet" in own.kind else off
    return Device(drop, off if off.amperes[0] < 0 else drop, _from_zero(own.turn_on), _from_zero(turn_off))


def _read(path: Path, celsius: float) -> _Tables:
    try:
        data = _root(path).findall(".//{*}SemiconductorData")
        if len(data) != 1:
            raise ValueError(
                f"has {len(data)} SemiconductorData, and not one; is it a device's thermal description?"
            )
        drops = {element.get("gate", "on"): element for element in data[0].findall("{*}ConductionLoss")}
        if "on" not in drops:
            raise ValueError("has no ConductionLoss")
        edges = (data[0].find(f"{{*}}Turn{name}Loss") for name in ("On", "Off"))
        tables = _Tables(
            data[0].get("type", "").lower(),
            *(_drop(drops.get(gate, drops["on"]), celsius) for gate in ("on", "off")),
            *(None if edge is None else _energy(edge, celsius) for edge in edges),
        )
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    methods = (method.text or "" for method in data[0].findall("*/{*}ComputationMethod"))
    if any("formula" in method.lower() for method in methods):
        message = f"{path}: its formulas, such as for the gate resistor, are left out; only its tables count"
        warnings.warn(message, InputWarning, stacklevel=2)
    return tables


def _root(path: Path) -> Element:
    try:
        if not path.is_file():
            raise ValueError("no such file")
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise ValueError(f"larger than the limit of {MAX_BYTES // 1024} KiB; is it the right file?")
    try:
        root: Element = ElementTree.fromstring(raw, forbid_dtd=True)
    except DefusedXmlException:
        raise ValueError("has a DOCTYPE, which no thermal description needs") from None
    except (ParseError, LookupError) as error:
        raise ValueError(f"not valid XML: {error}") from None
    return root


def _drop(element: Element, celsius: float) -> Lookup:
    amperes = _axis(element, "Current")
    table = _child(element, "VoltageDrop")
    rows = [_numbers(row, len(amperes)) for row in table.findall("{*}Temperature")]
    order = np.argsort(amperes)
    values = abs(_at(celsius, element, table, np.array(rows)))[order]
    if len(amperes) < 2:
        raise ValueError("ConductionLoss needs two currents or more")
    return Lookup.of_current(amperes[order], values)


def _energy(element: Element, celsius: float) -> Lookup:
    amperes, volts, table = _axis(element, "Current"), _axis(element, "Voltage"), _child(element, "Energy")
    blocks = [
        [_numbers(row, len(amperes)) for row in block.findall("{*}Voltage")]
        for block in table.findall("{*}Temperature")
    ]
    if any(len(block) != len(volts) for block in blocks):
        raise ValueError(
            f"{_name(element)}: each Temperature needs {len(volts)} Voltage rows, as its axis has"
        )
    values = _at(celsius, element, table, np.array(blocks))[np.ix_(np.argsort(volts), np.argsort(amperes))]
    if values.min() < 0:
        raise ValueError(f"{_name(element)}: has a negative energy")
    return Lookup(np.sort(volts), np.sort(amperes), values)


def _at(celsius: float, element: Element, table: Element, values: Values) -> Values:
    """Between the two nearest temperatures, or at the nearest, and scaled."""
    axis = _axis(element, "Temperature")
    if len(values) != len(axis):
        raise ValueError(f"{_name(element)}: has {len(values)} Temperature entries, and its axis {len(axis)}")
    order = np.argsort(axis)
    weights = [np.interp(celsius, axis[order], unit) for unit in np.eye(len(axis))]
    (scale,) = _parsed(table.get("scale", "1"), f"{_name(element)}'s scale", 1)
    return np.asarray(np.tensordot(weights, values[order], 1) * scale)


def _axis(element: Element, quantity: str) -> Values:
    axis = _numbers(_child(element, f"{quantity}Axis"))
    if len(np.unique(axis.round(9))) < len(axis):
        raise ValueError(f"{_name(element)}: {quantity}Axis has a value twice")
    return axis


def _child(element: Element, name: str) -> Element:
    if (child := element.find(f"{{*}}{name}")) is None:
        raise ValueError(f"{_name(element)} has no {name}; a loss that is only a formula cannot be used")
    return child


def _numbers(element: Element, count: int | None = None) -> Values:
    return _parsed(element.text or "", _name(element), count)


def _parsed(text: str, name: str, count: int | None) -> Values:
    words = text.split()
    if len(words) != (count or min(max(len(words), 1), MAX_POINTS)):
        raise ValueError(f"{name}: has {len(words)} values, and needs {count or f'1 to {MAX_POINTS}'}")
    try:
        values = np.array([float(word) for word in words])
    except ValueError:
        values = np.array([np.nan])
    if not np.all(abs(values) < LARGEST):
        raise ValueError(f"{name}: must be plain numbers below {LARGEST:g}, not {text.strip()[:40]!r}")
    return values


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2][:40]


def _flipped(table: Lookup) -> Lookup:
    return Lookup(-table.volts[::-1], table.amperes, table.values[::-1])


def _from_zero(table: Lookup) -> Lookup:
    """An edge loses nothing at no voltage or no current, and has no recovery, unless the file says so."""
    volts, amperes, values = table
    if volts[0] > 0 or len(volts) < 2:
        volts, values = (
            np.append(volts[0] - (volts[0] if volts[0] > 0 else 1), volts),
            np.pad(values, [(1, 0), (0, 0)]),
        )
    if amperes[0] > 0:
        amperes, values = np.append(0, amperes), np.pad(values, [(0, 0), (1, 0)])
    if amperes[0] == 0:
        amperes, values = np.append([-1, -1e-9], amperes), np.pad(values, [(0, 0), (2, 0)])
    return Lookup(volts, amperes, values)


def _joined(reverse: Lookup, forward: Lookup) -> Lookup:
    """``forward`` at positive currents, and ``reverse``, mirrored, at negative ones."""
    from scipy.interpolate import make_interp_spline  # slow to import

    reverse, forward = _from_zero(reverse), _from_zero(forward)
    volts = np.union1d(reverse.volts[reverse.volts >= 0], forward.volts[forward.volts >= 0])
    parts = []
    for table in (reverse, forward):
        kept = table.amperes >= 0
        line = make_interp_spline(table.volts, table.values[:, kept], k=1)
        parts.append((table.amperes[kept], line(volts)))
    (back, back_values), (ahead, ahead_values) = parts
    return Lookup(
        volts, np.append(-back[::-1] - 1e-9, ahead), np.hstack([back_values[:, ::-1], ahead_values])
    )
