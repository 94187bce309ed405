"""Describes what a program can depend on, as flat tables of facts. The snapshot and the tests share it."""

import ast
import csv
import dataclasses
import enum
import inspect
import json
import re
import textwrap
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from pathlib import Path, PurePath
from typing import get_type_hints

import numpy as np
import pydantic
import typer
from amaranth import Value

import mmc_mpc

RELEASES = sorted(Path(__file__).parent.glob("format_*"))
PACKAGES = ("controller_dsp", "gateware", "sim", "mmc_mpc")
# Public are the names that these export,
EXPORTING = ("mmc_mpc", "mmc_mpc.hdl", "mmc_mpc.testbench")
# the classes of these,
PARTS = ("core", "carriers", "cell_swapper", "modulator", "gate_driver", "datapath", "board.skoll")
# and what a released page tells users to use.
DOCUMENTED = ("gateware.board.register_map:scope_signals",)
_ARITHMETIC = "add radd sub rsub mul rmul neg truediv lt gt"
# Objects that a program is handed, under the expression that gives one. Their classes have no public name.
HANDED = {
    "mmc_mpc:Graph.state()": (
        lambda: type(mmc_mpc.Graph(fixed=True).state("x", 1.0)),
        ("update", "named", *(f"__{word}__" for word in _ARITHMETIC.split())),
    ),
    "mmc_mpc:Check.stability": (
        lambda: get_type_hints(mmc_mpc.Check)["stability"],
        ("stable", "verdict", "cases"),
    ),
    "mmc_mpc:Converter.circuit": (
        lambda: type(mmc_mpc.load_converter("lab").circuit),
        ("v_dc", "i_base", "z_base", "r_ac_loop", "l_ac_loop", "r_dc_loop", "l_dc_loop", "c_eq", "v_cell"),
    ),
}
TABLES = ("commands", "registers", "header", "built_ins", "components")
# The study of each release's `sweep/`, which was interrupted after half of its runs.
STUDY = {
    "converter": "lab",
    "laws": ["paper", "enhanced"],
    "scenario": {"duration": "2 ms", "event": [{"at": "1 ms", "power": "2 kW"}]},
    "draws": 2,
    "jobs": 1,
}


def stored(release, name):
    return json.loads((release / name).read_text(encoding="utf-8"))


def python_names():
    """All that is public, by the path that a program uses, as ``module:Class.member``."""
    for path in filter(find_spec, EXPORTING):
        yield from _with_members(path, import_module(path).__all__)
    for path in (f"gateware.{part}" for part in PARTS):
        classes = inspect.getmembers(import_module(path), inspect.isclass)
        yield from _with_members(path, [n for n, cls in classes if cls.__module__ == path and n[0] != "_"])
    yield from DOCUMENTED
    yield from (f"{owner}.{member}" for owner, (_, members) in HANDED.items() for member in members)


def _with_members(path, names):
    for name in sorted(names):
        yield f"{path}:{name}"
        if inspect.isclass(item := getattr(import_module(path), name)):
            yield from (f"{path}:{name}.{member}" for member in _members(item))


@cache
def _members(cls):
    names = set()
    for base in cls.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            names |= {*inspect.get_annotations(base), *_assigned_to_self(base)}
            names |= {name for name in vars(base) if not name.startswith("_")}
            # Operators and protocols, but not those that a dataclass generates.
            names |= {node.name for node in _tree(base).body if isinstance(node, ast.FunctionDef)}
            names |= {name for name in vars(base) if name in ("__radd__", "__rmul__")}  # often assigned
    names -= {"__init__", "__post_init__", "__repr__", "model_config"}
    return sorted(name for name in names if not name.startswith("_") or name.endswith("__"))


@cache
def _tree(cls):
    return ast.parse(textwrap.dedent(inspect.getsource(cls))).body[0]


def _assigned_to_self(cls):
    stores = (n for n in ast.walk(_tree(cls)) if isinstance(n, ast.Attribute) and type(n.ctx) is ast.Store)
    return {node.attr for node in stores if getattr(node.value, "id", None) == "self"}


def python_fact(name):
    """A list of parameters, or a word for what cannot be called. None if the name is gone."""
    owner, _, member = name.rpartition(".")
    if owner in HANDED:
        return _member_fact(HANDED[owner][0](), member)
    path, _, inner = name.partition(":")
    top, _, member = inner.partition(".")
    try:
        item = getattr(import_module(path), top)
    except (ModuleNotFoundError, AttributeError):
        return None
    return _member_fact(item, member) if member else _callable_fact(item)


def _member_fact(item, member):
    if member not in _members(item):
        return None
    if issubclass(item, enum.Enum) and member in item.__members__:
        return f"= {item[member].value!r}"
    value = getattr(item, member, None)
    is_field = dataclasses.is_dataclass(item) and member in item.__dataclass_fields__
    if is_field or not (inspect.isfunction(value) or inspect.ismethod(value)):
        return "attribute"
    return _parameters(value)


def _callable_fact(item):
    if inspect.isclass(item) and issubclass(item, enum.Enum):
        return "enum"
    if inspect.isclass(item) and issubclass(item, tuple):
        # Not even an optional field may be added, since programs unpack it.
        return f"tuple({', '.join(_parameters(item))})"
    if inspect.isclass(item) and issubclass(item, BaseException):
        return f"exception({next(b for b in item.__mro__ if b.__module__ == 'builtins').__name__})"
    if inspect.isclass(item) and issubclass(item, pydantic.BaseModel):
        return _parameters(item)
    if inspect.isclass(item):  # the signature of a class may be that of its base's __new__
        return [] if item.__init__ is object.__init__ else _parameters(item.__init__)[1:]
    with suppress(TypeError):
        if inspect.isfunction(inspect.unwrap(item)):
            return _parameters(item)
    return "value"


def _parameters(function):
    """As in the source: ``["a", "b=1", "*", "c=None"]``."""
    words, parameters = [], list(inspect.signature(function).parameters.values())
    for p in parameters:
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        words.append(stars + p.name + ("" if p.default is p.empty else f"={_default(p.default)}"))
    if count := sum(p.kind is p.POSITIONAL_ONLY for p in parameters):
        words.insert(count, "/")
    return words


def _default(value):
    if isinstance(value, PurePath):
        return repr(value.as_posix())
    if isinstance(value, enum.Enum):
        return repr(value.value)
    if value is None or isinstance(value, int | float | str | bytes | tuple | list | dict):
        return repr(value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"  # a repr would show keys that are added


def _split(words):
    end = next((index for index, word in enumerate(words) if word.startswith("*")), len(words))
    return words[:end], [word for word in words[end:] if word != "*"]


def still_accepts(old, new):
    """Whether every call that fitted the parameters ``old`` means the same with ``new``."""
    (old_placed, old_named), (new_placed, new_named) = _split(old), _split(new)
    kept, appended = new_placed[: len(old_placed)], new_placed[len(old_placed) :]

    def same(before, after):
        return after == before or after.startswith(f"{before}=")

    added = [word for word in new_named if not any(same(before, word) for before in old_named)]
    takes_any_number = any(re.match(r"\*\w", word) for word in old)
    return (
        len(kept) == len(old_placed)
        and all(map(same, old_placed, kept))
        and not (appended and takes_any_number)
        and all(any(same(before, word) for word in new_named) for before in old_named)
        and all("=" in word or word.startswith("*") for word in appended + added)
    )


def only_wider(name, old, new):
    """A cause may gain bits, as long as it keeps its place. Its released values are facts of their own."""
    if name.endswith("_CAUSE_MAX"):
        return int(new.removesuffix("LL")) >= int(old.removesuffix("LL"))
    return name.endswith("_cause") and new == old.replace(" u4.0,", " u5.0,")


def broken(released, current):
    """One line for each released fact that no longer holds."""
    lines = []
    for name, old in released.items():
        new = current.get(name)
        if isinstance(new, str) and only_wider(name, old, new):
            continue
        if not (still_accepts(old, new) if isinstance(old, list) and isinstance(new, list) else old == new):
            lines.append(f"{name}: was {old}, is {'gone' if new is None else new}")
    return lines


def commands():
    """Each command as a list of parameters: its arguments in order, then every spelling of its options."""
    from mmc_mpc.cli import app

    def walk(name, command):
        arguments, options = [], []
        for p in command.params:
            default = "" if p.required else f"={_default(p.default)}"
            many = "..." if p.multiple or p.nargs != 1 else ""
            if p.param_type_name == "argument":
                arguments.append(p.name + many + default)
            else:
                value = "" if p.is_flag else " VALUE"
                options += [flag + value + many + default for flag in (*p.opts, *p.secondary_opts)]
        yield name, [*arguments, "*", *options]
        for word, inner in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}", inner)

    return dict(walk("mmc-mpc", typer.main.get_command(app)))


def converters():
    from controller_dsp.description.reader import BUILT_IN

    return [name for name in ("mvdc", "lab", "sst", "sst-lab") if name in BUILT_IN]


def ports(folder):
    """From the exported Verilog. The law has no say in the ports, so this takes the quickest to build."""
    facts, three = {}, {"circuit.cells_per_arm": 3}
    builds = [("", "lab", three, "open")]
    if "sst-lab" in converters():
        builds.append((" transformer", "sst-lab", three, None))
    for (kind, converter, settings, law), signals in product(builds, ("pair", "single")):
        settings = settings | {"gates.signals": signals}
        mmc_mpc.export(converter, settings=settings, law=law, board="skoll", out=folder)
        for module in ("mmc_core", "top"):
            text = (folder / f"{module}.v").read_text(encoding="utf-8")
            body = re.search(rf"(?ms)^module {module} ?\(.*?^endmodule", text)[0]
            body = re.sub(r"(?ms)^ *function .*?endfunction", "", body)
            for direction, top, name in re.findall(
                r"(?m)^ *(input|output|inout) +(?:wire +)?(?:\[(\d+):0\] )?(\w+)", body
            ):
                facts[f"{module}{kind} {signals} {name}"] = f"{direction} {int(top or 0) + 1}"
    return facts


def components():
    """The members of what `mmc_mpc.hdl` builds. Those of its core are the Verilog's ports."""
    if not find_spec("mmc_mpc.hdl"):
        return {}
    from mmc_mpc import hdl

    built = (
        hdl.Carriers(cells=5, f_sw=40e3),
        hdl.CellSwapper(cells=5),
        hdl.Modulator(cells=5, f_sw=40e3, f_ac=5e3, dead_time=200e-9),
        hdl.core("lab", law="open"),
    )
    facts = {}
    for name, component in zip(("Carriers", "CellSwapper", "Modulator", "core"), built, strict=True):
        hdl.to_verilog(component, name)  # or Amaranth warns that it is unused
        for path, member, signal in component.signature.flatten(component):
            shape = Value.cast(signal).shape()
            facts[".".join(map(str, (name, *path)))] = f"{member.flow.name} {shape}"
    return facts


def _design(converter, law=None):
    from mmc_mpc.designs import load_design

    return load_design(converter, law=law)


def registers():
    from gateware.board.board_file import load_board
    from gateware.board.register_map import BOARD_BASE, SCOPE_BASE, board_register_map, scope_signals
    from gateware.bus.register_map import register_map

    facts = {"scope memory": f"{SCOPE_BASE:#06x}"}
    for converter in converters():
        design = _design(converter)
        core = {name: r for name, r in register_map(design).items() if name not in _gains(design)}
        board = board_register_map(design, load_board().adc.frame(design))
        for base, part in ((0, core), (BOARD_BASE, board)):
            for name, r in part.items():
                reset = f", reset {r.reset}" if r.access in ("staged", "idle") else ""
                place = f"{base + r.address:#06x}{' table' * r.table} {r.access}"
                facts[f"{converter} {name}"] = (
                    f"{place} {r.format}, {f'{r.step:.6g} {r.unit}'.strip()}{reset}"
                )
        if converter.endswith("lab"):
            for number, (name, signal) in enumerate(scope_signals(design).items()):
                scale = f"{signal.step:.6g} {signal.unit}".strip()
                facts[f"{converter} scope signal {name}"] = f"{number}, {scale}"
    laws = {law: _design("mvdc", law) for law in ("enhanced", "paper")}
    for label, design in (laws | {name: _design(name) for name in converters() if name == "sst"}).items():
        for name, r in register_map(design).items():
            if name in _gains(design):
                facts[f"{label} gain {name}"] = f"{r.address:#06x} {r.access} {r.unit}".strip()
    return facts


def _gains(design):
    """The names of the registers whose defaults and scaling are the law's to choose."""
    sides = zip(("", "secondary_"), getattr(design, "sides", [design]), strict=False)
    return [prefix + name for prefix, side in sides for name in side.law.gains]


def header():
    """The macros, enumerators and functions of `mmc_core.h`."""
    facts = _header(_design("mvdc"))
    if "sst" in converters():
        facts |= {f"sst {name}": fact for name, fact in _header(_design("sst")).items()}
    return facts


def _header(design):
    from mmc_mpc.exporting.c_header import c_header

    text, gains = c_header(design), "|".join(_gains(design)).upper()
    any_value = rf"MMC_(BUILD_HASH|FORMAT|ENCODE|DECODE|({gains})_(STEP|MIN|MAX|RESET))"
    facts = dict(re.findall(r"(?m)^ +(MMC_\w+) = (\d+)", text))
    facts |= dict.fromkeys(re.findall(r"(?m)^enum \w+", text), "defined")
    facts |= dict(re.findall(r"(?m)^static inline \w+ (\w+)(\(.*\))", text))
    for name, parameters, value in re.findall(r"(?m)^#define (\w+)(\(.*?\))? *(.*)", text):
        if re.fullmatch(any_value, name) or not value:
            value = "defined"
        elif name.endswith("_STEP"):
            value = f"{float(value):.6g}"
        facts[name + parameters] = value
    return facts


def built_ins():
    from controller_dsp.laws import LAWS
    from gateware.board.board_file import BUILT_IN_BOARDS
    from mmc_mpc.sweeping.tolerances import UNITS
    from sim.built_in_scenarios import SCENARIOS, TRANSFORMER_SCENARIOS
    from sim.run import ENGINES
    from sim.scenario_reader import load_scenario

    lab = mmc_mpc.load_converter("lab")
    names = {
        "converter": [mmc_mpc.load_converter(name).name for name in converters()],
        "scenario": [load_scenario(name, lab).name for name in SCENARIOS if name != "service"],
        "transformer scenario": [
            load_scenario(name, mmc_mpc.load_converter("sst-lab")).name for name in TRANSFORMER_SCENARIOS
        ],
        "law": LAWS,
        "engine": ENGINES,
        "board": BUILT_IN_BOARDS,
        "tolerance": UNITS,
    }
    return {f"{kind} {name}": "built in" for kind, group in names.items() for name in group}


def arrays(folder):
    with np.load(folder / "waveforms.npz") as file:
        # The first axis of a record depends on the run.
        return {name: f"{a.dtype} {a.ndim}-d {a.shape[1:]}" for name, a in file.items()}


def table(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def flat(data, prefix=""):
    """Nested tables and lists, by dotted key."""
    facts = {}
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        nested = isinstance(value, dict) or (value and isinstance(value, list) and isinstance(value[0], dict))
        if nested:
            facts |= flat(value, f"{prefix}{key}.")
        else:
            facts[f"{prefix}{key}"] = " ".join(value) if isinstance(value, list) else value
    return facts


def input_files(release):
    return sorted(release.glob("*/*.toml"))


def meaning(path):
    """Every value that a stored file gives or leaves to its default, and where a board puts its pins."""
    from gateware.board.board_file import load_board
    from gateware.board.pinout import Pinout
    from sim.scenario_reader import load_scenario

    kind, pins = path.parent.name, {}
    converter = "sst-lab" if path.stem.startswith("transformer") else "lab"
    if kind == "converters":
        model = mmc_mpc.load_converter(path)
    elif kind == "scenarios":
        model = load_scenario(path, mmc_mpc.load_converter(converter))
    else:
        model = load_board(path)
        for pin in Pinout(_design(converter), model).pins:
            pins.setdefault(pin.port, []).append(pin.package_pin)
    return flat(model.model_dump(mode="json", exclude_none=True) | {"wired": pins})
