"""A run as an ngspice netlist of switches and diodes, driven by its gate log: a check of the plant."""

import re
import shutil
import subprocess
import tempfile
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import cumulative_trapezoid

from controller_dsp.averaged_model import Array, operating_point
from controller_dsp.description.converter import ARMS
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from controller_dsp.side_design import SideDesign
from gateware.protection.causes import channel_names

from .hardware import LOAD_KNEE, LOADS, SATURATED_SHARE, hardware_parameters
from .metrics import Run
from .scenario import Event, Scenario, cell_names
from .transformer_metrics import side_view

# The plant's switches and diodes have no resistance. These are as near to that as ngspice converges with.
R_ON = 0.01  # for all of an arm's cells together, as a part of r_arm, from which it is taken
R_OFF = 1e5  # per unit
DIODE_DROP = 2e-5  # of a cell's voltage
VOLTAGE_TOLERANCE = 1e-4  # of a cell's voltage, for Newton's method at nodes near zero
EDGE = 0.1  # of a clock
GATE = 0.01  # volts. ngspice creeps up to a switch's threshold in tiny steps if the control moves by more.
_TERMINALS = {"ap": ("p", "a"), "an": ("a", "0"), "bp": ("p", "b"), "bn": ("b", "0")}


def netlist(run: Run, *, max_step: float = 10e-9) -> str:
    """The run's real circuit, from its first state and under its gates. ``ngspice -b -r OUT.raw`` runs it.

    The capacitor of cell ``ap1`` lies between the nodes ``ap1_c`` and ``ap1_b``. A secondary is the
    subcircuit ``xs``.
    """
    waves, design = run.waveforms, run.design
    if "gate_cycle" not in waves:
        raise InputError("The run has no gate log to replay; simulate it with gate_log=True")
    if any(event.r_ac is not None for event in run.scenario.events):
        raise InputError("The netlist has a constant load; replay a scenario whose events leave r_ac alone")
    real = hardware_parameters(design, run.scenario)
    lines = [f"* MMC with {design.cells} cells in each arm, driven by the gate log of an mmc-mpc run"]
    if design.rating:
        lines += _transformer(run, design, real)
    else:
        lines += _converter(run, real, "", "b")
    for side in design.sides:
        inside, source = _paths(side)
        cells = (f"v({inside}{cell}_c) v({inside}{cell}_b)" for cell in cell_names(side.cells))
        lines += [f".save v({inside}source) i({source}vi_dc) i({source}vi_ac) {' '.join(cells)}"]
    return "\n".join([*lines, *_analysis(design, waves["t"][-1] + waves["t"][0], max_step)]) + "\n"


def _paths(side: SideDesign) -> tuple[str, str]:
    """What ngspice puts before the names of a side's nodes, and of its voltage sources."""
    return ("xs.", "v.xs.") if side.prefix else ("", "")


def _transformer(run: Run, design: Design, real: dict[str, Any]) -> Iterator[str]:
    """Each side has its half of the leakage. Between them are the magnetising branch and ideal turns."""
    assert design.rating
    turns, mutual = design.rating.turns[1], real["l_mutual"]
    own = real | {name.removeprefix(SECONDARY): value for name, value in real.items() if SECONDARY in name}
    yield from _converter(side_view(run, 0), real | {"l_ac": real["l_ac"] - mutual * turns}, "", "m")
    yield from _magnetising(mutual * turns, real["i_saturation"])
    yield f"Eturns sm sx m b {1 / turns:.12g}"
    yield "Vturns sx sb 0"
    yield f"Fturns b m Vturns {1 / turns:.12g}"
    yield "Xs sm sb secondary"
    yield ".subckt secondary m b"
    yield from _converter(side_view(run, 1), own | {"l_ac": own["l_ac"] - mutual / turns}, SECONDARY, "m")
    yield ".ends"


def _magnetising(henries: float, knee: float) -> Iterator[str]:
    if not knee:
        yield f"Lmagnetising m b {henries:.9g}"
        return
    yield "* The node flux is at 100 V where the iron is at its knee."
    yield "Gflux 0 flux m b 1"
    yield f"Cflux flux 0 {henries * knee / 100:.9g} ic=0"
    beyond = "(max(v(flux)-100,0)+min(v(flux)+100,0))"
    yield f"Bmagnetising m b I={knee / 100:.9g}*(v(flux)+{1 / SATURATED_SHARE - 1:.9g}*{beyond})"


def _converter(run: Run, real: dict[str, Any], prefix: str, winding_end: str) -> list[str]:
    """One side, whose AC branch runs from the node ``a`` to ``winding_end``."""
    waves, design, clock = run.waveforms, run.design, 1 / run.design.timing.f_clk

    events, edge = run.scenario.events, EDGE * clock
    if real["load"]:
        first = getattr(run.scenario, "load_power", 0) or 0
        lines = list(_load(real, _course(events, "load_power", first, edge)))
    else:
        lines = list(_source(real, _course(events, f"{prefix}v_dc", real["v_dc"], edge), edge))
    lines += _failures(design, real, events, prefix, edge)
    delays = waves["switch_delay"].reshape(2, 2, -1)
    for index, cell in enumerate(cell_names(design.cells)):
        v_cell = real["v_cell"].flat[index]
        # At rest, a leg's 2N bypass switches share the source's voltage.
        v_node = min(v_cell, real["v_bus"] / (2 * design.cells))
        blocked = {"insert": v_cell - v_node, "bypass": v_node}
        for kind, (switch, anode, cathode) in enumerate(_switches(design.cells, index)):
            signal = waves[f"gate_{switch}"].reshape(len(waves["gate_cycle"]), -1)[:, index]
            times = _transitions(waves["gate_cycle"] * clock, signal, delays[:, kind, index])
            gate, control = f"{cell}_{switch}", "0"
            if opened := _lasting(events, edge, fault="switch_open", channel=prefix + cell, switch=switch):
                lines += [f"V{gate}_open {gate}_open 0 {opened}"]
                control = f"{gate}_open"
            lines += [
                f"V{gate} {gate} 0 {_steps(times, GATE * (np.arange(len(times)) % 2), EDGE * clock)}",
                f"S{gate} {anode} {cathode} {gate} {control} switch",
                f"A{gate} {anode} {cathode} diode",
            ]
            if real["c_node"]:
                lines += [f"C{gate} {cathode} {anode} {real['c_node'] / 2:.9g} ic={blocked[switch]:.9g}"]
    lines += [
        f".model switch sw(vt={GATE / 2} {_resistances(design, real)})",
        f".model diode sidiode(vfwd={DIODE_DROP * design.circuit.v_cell:.6g} {_resistances(design, real)})",
        *_circuit(design, real, winding_end),
    ]
    return lines


def _failures(
    design: Design, real: dict[str, Any], events: list[Event], prefix: str, edge: float
) -> Iterator[str]:
    """One side's shorts, and the leaks that its events start."""
    channels = [prefix + name for name in channel_names(design.cells)]
    if shorted := _lasting(events, edge, fault="dc_short", channel=channels):
        if not (real["load"] or real["r_source"] or real["l_source"]):
            raise InputError("The netlist cannot short an ideal source; give the plant r_source and c_bus")
        yield f"Vshort short 0 {shorted}"
        yield "Sshort source 0 short 0 switch"
    for index, cell in enumerate(cell_names(design.cells)):
        across = f"{cell}_c {cell}_b"
        if shorted := _lasting(events, edge, fault="cell_short", channel=prefix + cell):
            yield f"V{cell}_short {cell}_short 0 {shorted}"
            yield f"S{cell}_short {across} {cell}_short 0 switch"
        leaks = [(e.at, e.leakage.get(prefix + cell, e.leakage.get(f"{prefix}all"))) for e in events]
        if later := {at: 1 / ohms for at, ohms in leaks if ohms}:
            first = real["leak_rate"].flat[index] * real["c_cell"].flat[index]
            more = [0, *(siemens - first for siemens in later.values())]
            yield f"V{cell}_leak {cell}_leak 0 {_steps([0, *later], more, edge)}"
            yield f"B{cell}_leak {across} I=v({cell}_leak)*v({cell}_c,{cell}_b)"


def _lasting(events: list[Event], edge: float, *, channel: str | list[str], **keys: str) -> str | None:
    """A source that closes a switch while the fault with these keys lasts. None if it never comes."""
    channels, levels = [channel] if isinstance(channel, str) else channel, {0.0: 0.0}
    for event in events:
        if event.channel in channels and all(getattr(event, name) == value for name, value in keys.items()):
            levels[event.at] = GATE
        elif event.fault == "none":
            levels[event.at] = 0
    return _steps(list(levels), list(levels.values()), edge) if any(levels.values()) else None


def _course(events: list[Event], key: str, first: float, edge: float) -> str:
    """A source that follows the events' values of ``key``, in steps and in ramps."""
    times, levels = [0.0], [first]
    for event in (event for event in events if getattr(event, key) is not None):
        present, kept = float(np.interp(event.at, times, levels)), max(bisect_left(times, event.at), 1)
        times, levels = times[:kept], levels[:kept]
        if event.at:
            times, levels = [*times, event.at], [*levels, present]
        times, levels = [*times, event.at + max(event.ramp, edge)], [*levels, getattr(event, key)]
    return f"PWL({' '.join(f'{at:.12g} {level:.9g}' for at, level in zip(times, levels, strict=True))})"


def open_loop_netlist(design: Design, duration: float, *, max_step: float = 10e-9) -> str:
    """The converter at d_dc = 1 and rated power, in the form that ngspice runs fastest, for timing it.

    The switches compare periodic carriers themselves, since ngspice searches a gate log anew at every step.
    There are no diodes, dead time, real parts or cell swapping.
    """
    c, m, cells = design.circuit, design.converter.modulator, design.cells
    real, edge = hardware_parameters(design, Scenario()), EDGE / m.f_clk
    d_ac, half = operating_point(c, c.power).d_ac, 0.5 / m.f_ac
    low, high = GATE * (1 - d_ac) / 2, GATE * (1 + d_ac) / 2
    lines = [
        f"* MMC with {cells} cells in each arm, in open loop",
        f"Vdc source 0 {c.v_dc}",
        f"Vduty duty 0 PULSE({low} {high} {half} {edge} {edge} {half - edge} {2 * half})",
    ]
    slope = (1 / m.f_sw - edge) / 2
    for k in range(cells):
        start = -k / cells / m.f_sw
        lines += [f"Vcarrier{k} carrier{k} 0 PULSE(0 {GATE} {start} {slope} {slope} {edge} {1 / m.f_sw})"]
    for index, cell in enumerate(cell_names(cells)):
        # At d_dc = 1 a leg's lower cells are inserted exactly while its upper ones are bypassed.
        above, below = f"duty carrier{index % cells}", f"carrier{index % cells} duty"
        controls = (above, below) if ARMS[index // cells] in ("ap", "bn") else (below, above)
        for (switch, anode, cathode), control in zip(_switches(cells, index), controls, strict=True):
            lines += [f"S{cell}_{switch} {anode} {cathode} {control} switch"]
    # The small threshold keeps a cell's two switches from conducting together on a tie.
    lines += [
        f".model switch sw(vt=1e-12 {_resistances(design, real)})",
        *_circuit(design, real, "b"),
        ".save i(Vi_dc) i(Vi_ac)",
        *_analysis(design, duration, max_step),
    ]
    return "\n".join(lines) + "\n"


def solve(text: str) -> dict[str, Array]:
    """Run a netlist, and return its saved vectors by name, such as ``time`` and ``i(vi_dc)``."""
    program = shutil.which("ngspice")
    if program is None:
        raise ToolError("ngspice is not on the PATH; install it, for example with `apt install ngspice`")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.cir").write_text(text)
        # -n, so that a user's .spiceinit cannot change the options or the output's format.
        command = [program, "-n", "-b", "-r", "run.raw", "run.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        raw = Path(folder, "run.raw")
        if done.returncode or "aborted" in done.stderr or not raw.exists():
            raise ToolError(f"ngspice did not finish the run:\n{done.stderr[-1000:]}")
        header, _, body = raw.read_bytes().partition(b"Binary:\n")
    names = re.findall(r"^\t\d+\t(\S+)", header.decode(errors="replace"), re.MULTILINE)
    return dict(zip(names, np.frombuffer(body).reshape(-1, len(names)).T, strict=True))


def replay(run: Run, *, max_step: float = 10e-9) -> dict[str, Array]:
    """ngspice's ``i_dc``, ``i_ac``, ``v_dc`` and ``v_cell`` of each side, as means over the run's rows."""
    text = netlist(run, max_step=max_step)
    try:
        vectors = solve(text)
    except ToolError as error:
        if "Timestep too small" not in str(error):
            raise
        # Where several switches close within a nanosecond, Newton's method can stall at the default 1e-3.
        vectors = solve(text.replace(".options ", ".options reltol=2e-3 "))
    t, t_cell = run.waveforms["t"], run.waveforms["t_cell"]

    time = np.append(0, vectors["time"])  # ngspice's first point comes a little later

    def means(values: Array, middles: Array) -> Array:
        integral, step = cumulative_trapezoid(np.append(values[0], values), time, initial=0), 2 * middles[0]
        return np.diff(np.interp(step * np.arange(len(middles) + 1), time, integral)) / step

    replayed: dict[str, Array] = {}
    for side in run.design.sides:
        inside, source = _paths(side)
        across = (
            vectors[f"v({inside}{cell}_c)"] - vectors[f"v({inside}{cell}_b)"]
            for cell in cell_names(side.cells)
        )
        v_cell = np.array([means(volts, t_cell) for volts in across])
        replayed |= {
            f"{side.prefix}i_dc": means(vectors[f"i({source}vi_dc)"], t),
            f"{side.prefix}i_ac": means(vectors[f"i({source}vi_ac)"], t),
            f"{side.prefix}v_dc": means(vectors[f"v({inside}source)"], t),
            f"{side.prefix}v_cell": v_cell.T.reshape(len(t_cell), len(ARMS), -1),
        }
    return replayed


def _load(real: dict[str, Any], power: str) -> Iterator[str]:
    """In place of :func:`_source`. ``power`` is the course of what it takes at the rated voltage."""
    rated = real["v_rated"]
    volts = (
        f"{rated:.9g}" if LOADS[real["load"]] == "resistive" else f"max(v(source),{LOAD_KNEE * rated:.9g})"
    )
    yield f"Vload load 0 {power}"
    yield f"Bload source 0 I=v(load)*v(source)/({volts}*{volts})"
    yield f"Cbus source 0 {real['c_bus']:.9g} ic={real['v_bus']:.9g}"


def _source(real: dict[str, Any], v_dc: str, edge: float) -> Iterator[str]:
    """Everything behind the bus, which is the node ``source``. ``v_dc`` is the source's course."""
    stiff = not (real["r_source"] or real["l_source"])
    emf = "source" if stiff else "emf"
    if real["source_ripple"]:
        yield f"Vdc level 0 {v_dc}"
        yield f"Vripple ripple 0 SIN(1 {real['source_ripple']:.9g} {real['source_ripple_frequency']:.9g})"
        yield f"Bdc {emf} 0 V=v(level)*v(ripple)"
    else:
        yield f"Vdc {emf} 0 {v_dc}"
    if not stiff:
        yield from _branch("source", emf, "source", real["r_source"], real["l_source"], edge)
        yield f"Cbus source 0 {real['c_bus']:.9g} ic={real['v_bus']:.9g}"


def _transitions(times: Array, signal: NDArray[np.bool_], delays: Array) -> list[float]:
    """Zero, then when a switch turns on and off in turn. ``delays`` are to turn off and to turn on."""
    changes = [0.0]
    for k in np.flatnonzero(np.diff(signal, prepend=False)):
        at = times[k] + delays[int(signal[k])]
        # A pulse that would end before it starts never happens.
        if len(changes) > 1 and at <= changes[-1]:
            changes.pop()
        else:
            changes.append(at)
    return changes


def _switches(cells: int, index: int) -> list[tuple[str, str, str]]:
    """The two switches of a cell, each with the anode and the cathode of its diode."""
    arm, place = ARMS[index // cells], index % cells
    cell, top = f"{arm}{place + 1}", f"{arm}{place}_b" if place else _TERMINALS[arm][0]
    return [("insert", top, f"{cell}_c"), ("bypass", f"{cell}_b", top)]


def _resistances(design: Design, real: dict[str, Any]) -> str:
    return f"ron={R_ON * real['r_arm'] / design.cells:.6g} roff={R_OFF * design.circuit.z_base:.6g}"


def _circuit(design: Design, real: dict[str, Any], winding_end: str) -> Iterator[str]:
    """The passive parts, with no current at first."""
    edge = EDGE / design.timing.f_clk
    yield from _branch("dc", "source", "p", real["r_dc"], real["l_dc"], edge)
    yield from _branch("ac", "a", winding_end, real["r_ac"], real["l_ac"], edge)
    drop, r_on = design.cells * real["conduction_drop"], R_ON * real["r_arm"]
    for arm, (_, bottom) in _TERMINALS.items():
        start, ohms = f"{arm}{design.cells}_b", real["r_arm"] - r_on
        if drop:
            yield f"A{arm}_drop {start} {arm}_drop drop"
            start, ohms = f"{arm}_drop", ohms - r_on
        yield from _branch(arm, start, bottom, ohms, real["l_arm"], edge)
    if drop:
        yield "* The drop of all of an arm's cells: a diode that breaks down at its forward voltage."
        resistances = f"ron={r_on:.6g} rrev={r_on:.6g} roff={R_OFF * design.circuit.z_base:.6g}"
        yield f".model drop sidiode(vfwd={drop:.9g} vrev={drop:.9g} {resistances})"
    values = (real[name].ravel() for name in ("c_cell", "v_cell", "leak_rate"))
    for cell, farads, volts, leak_rate in zip(cell_names(design.cells), *values, strict=True):
        yield f"C{cell} {cell}_c {cell}_b {farads:.9g} ic={volts:.9g}"
        if leak_rate:
            yield f"R{cell} {cell}_c {cell}_b {1 / (leak_rate * farads):.9g}"


def _analysis(design: Design, duration: float, max_step: float) -> Iterator[str]:
    yield "* The default tolerances suit microvolts, microamperes and picocoulombs."
    volts = VOLTAGE_TOLERANCE * min(side.circuit.v_cell for side in design.sides)
    yield f".options method=gear abstol=1e-3 vntol={volts:.6g} chgtol=1e-2"
    yield f".tran {max_step:.6g} {duration:.12g} 0 {max_step:.6g} uic"
    yield ".end"


def _branch(name: str, start: str, end: str, ohms: float, henries: float, edge: float) -> list[str]:
    """An ammeter, R and L in series. A part of value zero is a short, which ngspice would not make of it."""
    resistor, inductor = f"{name}_r {name}_l", f"{name}_l {end}"
    lines = [
        f"Vi_{name} {start} {name}_r 0",
        f"R{name} {resistor} {ohms:.9g}" if ohms else f"Vr_{name} {resistor} 0",
    ]
    if not henries:
        return [*lines, f"Vl_{name} {inductor} 0"]
    # The shunt defines the nodes between inductors at short steps. It moves the current by half a gate edge.
    return [*lines, f"L{name} {inductor} {henries:.9g}", f"Rl_{name} {inductor} {2 * henries / edge:.6g}"]


def _steps(times: ArrayLike, levels: ArrayLike, edge: float) -> str:
    """A source that takes each level at its time. The first time is zero."""
    at, level = np.asarray(times), np.asarray(levels, float)
    # Of several levels at one time, the last holds.
    last = np.append(np.diff(at) >= 2 * edge, True)
    at, level = at[last], level[last]
    corners = [
        f"\n+ {at[k] - edge / 2:.12g} {level[k - 1]:.9g} {at[k] + edge / 2:.12g} {level[k]:.9g}"
        for k in 1 + np.flatnonzero(np.diff(level))
    ]
    return f"PWL(0 {level[0]:.9g}{''.join(corners)})"
