"""Each device's currents and losses, against ngspice, the conservation of energy, and the gate log."""

import numpy as np
import pytest

from controller_dsp.description.converter import ARMS
from controller_dsp.description.reader import load_converter
from sim import ngspice
from sim.built_in_scenarios import real_plants
from sim.hardware import hardware_parameters
from sim.scenario import cell_names

R_ON, E_ON, E_OFF, V_TEST, I_TEST = 4e-3, 30e-6, 10e-6, 50, 10
SWITCH = {"r_on": R_ON, "e_on": E_ON, "e_off": E_OFF, "v_test": V_TEST, "i_test": I_TEST}
WITH_SWITCH = {f"switch.{key}": value for key, value in SWITCH.items()}
ARM_SIGNS = np.array([[1, 1, 1], [1, -1, 1], [1, -1, -1], [1, 1, -1]])


def one_window(name, *, real, **more):
    """The run is so short that the window is all of it."""
    converter = load_converter(name)
    duration = converter.circuit.cells_per_arm / converter.modulator.f_ac
    return {"duration": duration, **(real_plants(converter) if real else {}), **more}


def arm_currents(waveforms, prefix=""):
    return ARM_SIGNS @ [waveforms[prefix + name] for name in ("i_dc", "i_ac", "i_circ")] / 2


@pytest.mark.parametrize(
    ("name", "real", "more"),
    [
        ("lab", False, {}),
        ("lab", True, {"event": [{"at": 0, "leakage": {"ap1": 100}}]}),
        ("mvdc", True, {}),
        ("sst-lab", True, {}),
        ("sst", True, {"power": "-100%"}),
    ],
)
def test_energy_in_is_what_comes_out_is_stored_and_is_lost(play, name, real, more):
    # The record of a cell is exact only once it rests.
    scenario = one_window(name, real=real, **more)
    scenario["event"] = [*scenario.get("event", []), {"at": 0.95 * scenario["duration"], "command": "block"}]
    run = play(name, scenario, step=1e-8, gate_log=False)
    w, seconds, given = run.waveforms, run.scenario.duration, hardware_parameters(run.design, run.scenario)
    prefixes = [side.prefix for side in run.design.sides]
    taken = [np.mean(w[f"{p}v_dc"] * w[f"{p}i_dc"]) * seconds for p in prefixes]
    stored = given.get("l_mutual", 0) * np.prod([w[f"{p}i_ac"][-1] for p in prefixes])
    for p in prefixes:
        stored += np.sum(w[f"{p}c_cell"] * (w[f"{p}v_cell"][-1] ** 2 - w[f"{p}v_cell0"] ** 2)) / 2
        stored += given[f"{p}l_arm"] * np.sum(arm_currents(w, p)[:, -1] ** 2) / 2
        stored += sum(given[f"{p}l_{loop}"] * w[f"{p}i_{loop}"][-1] ** 2 for loop in ("dc", "ac")) / 2
    out, lost = run.metrics["power"] * seconds * (len(taken) == 1), run.metrics["loss_total"] * seconds
    missing = (sum(taken) - out - stored - lost) / max(taken)
    print(f"missing {100 * missing:.4f}% of the energy in; lost {100 * lost / max(taken):.2f}%")

    assert abs(missing) < 1e-3 and lost > 5e-3 * max(taken)


@pytest.mark.parametrize("name", ["lab", pytest.param("mvdc", marks=pytest.mark.long)])
def test_currents_and_conduction_loss_agree_with_ngspice(require_tool, play, name):
    require_tool("ngspice")
    plant = {"c_cell_spread": 0.1, "driver_delay": 1e-7}
    settings = WITH_SWITCH | {"control.law": "open", "modulator.f_ac": "12.5 kHz"}
    run = play(name, {"duration": 320e-6, "plant": plant}, settings)
    cells = cell_names(run.design.cells)
    saved = " ".join([*(f"i(vi_{arm})" for arm in ARMS), *(f"@c{cell}[i]" for cell in cells)])
    theirs = ngspice.solve(ngspice.netlist(run, max_step=1e-8).replace("\n.save ", f"\n.save {saved} ", 1))
    arms = np.array([theirs[f"i(vi_{cell[:2]})"] for cell in cells])
    capacitors = np.array([theirs[f"i(@c{cell}[i])"] for cell in cells])
    # With no node capacitance, a capacitor's current is its insert switch's. The bypass switch has the rest.
    switches = np.vstack([-capacitors, arms - capacitors])

    def mean(values):
        return np.trapezoid(values, theirs["time"]) / run.scenario.duration

    pairs = {
        "switches": (run.waveforms["switch_i_rms"].ravel(), mean(switches**2) ** 0.5),
        "capacitors": (run.waveforms["capacitor_i_rms"].ravel(), mean(capacitors**2) ** 0.5),
        "arm": (run.metrics["i_arm_rms"], mean(arms**2).max() ** 0.5),
        "conduction": (run.metrics["loss_conduction"], R_ON * mean(switches**2).sum()),
    }
    errors = {part: float(100 * np.max(abs(ours / other - 1))) for part, (ours, other) in pairs.items()}
    print(errors)

    assert max(errors.values()) < 1
    rated = run.design.circuit.i_base
    np.testing.assert_allclose(run.waveforms["switch_i_mean"].ravel(), mean(switches), atol=3e-3 * rated)


def test_an_edge_is_hard_and_costs_its_energy_if_the_switch_takes_or_breaks_the_current(play):
    run = play("lab", one_window("lab", real=False), WITH_SWITCH, step=1e-8)
    w = run.waveforms
    cycles = np.minimum(w["gate_cycle"][1:], len(w["t"]) - 1)
    current = arm_currents(w)[:, np.maximum(cycles - 1, 0)].T[:, :, None]
    volts = w["v_cell"][np.minimum(np.searchsorted(w["t_cell"], cycles * 1e-8), len(w["t_cell"]) - 1)]
    for kind, (switch, forward) in enumerate((("insert", -current), ("bypass", current))):
        change = np.diff(w[f"gate_{switch}"].astype(int), axis=0)
        energy = np.where(change > 0, E_ON, E_OFF) * abs(change) * volts / V_TEST * forward.clip(0) / I_TEST

        np.testing.assert_allclose(
            w["switch_loss_switching"][kind], energy.sum(0) / run.scenario.duration, rtol=0.03
        )
        np.testing.assert_allclose(
            w["switch_hard_edges"][kind] + w["switch_soft_edges"][kind], abs(change).sum(0), atol=1
        )
        # An edge at no current, which diodes hold at zero in a dead time, may count either way.
        assert np.all(w["switch_hard_edges"][kind] >= (abs(change) * (forward > 0.2)).sum(0))
        assert np.all(w["switch_soft_edges"][kind] >= (abs(change) * (forward < -0.2)).sum(0))


def test_switches_that_are_all_of_r_arm_add_no_loss(play):
    c, scenario = load_converter("lab").circuit, {"duration": "3 ms"}
    bare, known = (play("lab", scenario, s).metrics for s in ({}, {"switch.r_on": c.r_arm / c.cells_per_arm}))

    assert bare["loss_conduction"] is None and known["loss_conduction"] == pytest.approx(
        bare["loss_arms"], rel=1e-3
    )
    assert known["efficiency_pct"] == pytest.approx(bare["efficiency_pct"], abs=1e-3)
    assert bare["efficiency_pct"] == pytest.approx(
        100 * bare["power"] / (c.v_dc * bare["i_dc_mean"]), abs=0.05
    )


def test_a_nodes_charge_is_not_added_to_an_edges_energy(play):
    scenario = {"duration": "3 ms", "plant": {"node_capacitance": "1 nF"}}
    bare, known = (play("lab", scenario, settings).metrics for settings in ({}, WITH_SWITCH))

    assert known["loss_cells"] < bare["loss_cells"] / 2 < known["loss_switching"]


def test_the_secondary_may_have_switches_of_its_own(play):
    settings = {"switch.r_on": 1e-3, "secondary.switch.r_on": 3e-3}
    metrics = play("sst-lab", {"duration": "3 ms", "power": "-100%"}, settings).metrics

    assert metrics["secondary_loss_conduction"] / metrics["loss_conduction"] == pytest.approx(3, rel=0.1)
    assert 90 < metrics["efficiency_pct"] < 100


def test_the_figures_do_not_depend_on_the_step(play):
    fine, coarse = (
        play("lab", {"duration": "2 ms"}, WITH_SWITCH, step=step).metrics for step in (1e-7, 5e-6)
    )

    for key in ("i_arm_rms", "i_arm_peak", "i_capacitor_rms", "loss_switching", "efficiency_pct"):
        assert fine[key] == pytest.approx(coarse[key], rel=1e-6)
