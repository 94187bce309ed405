"""The circuit against algebra and conservation of energy. `test_ngspice.py` compares it with a simulator."""

import numpy as np
import pytest

OPEN = {"control.law": "open", "modulator.dead_time": 0}


def test_open_loop_gives_the_harmonics_that_ngspice_gives(play):
    # ngspice 39 with 64 ideal switches at a 10 ns step: 81.4 A, 18.65% and 20.02%.
    metrics = play("mvdc", "steady", OPEN).metrics
    assert metrics["i_dc_mean"] == pytest.approx(81.4, abs=0.1)
    assert (metrics["i_dc_h2_pct"], metrics["i_dc_h4_pct"]) == pytest.approx((18.7, 20.0), abs=0.5)


@pytest.mark.parametrize("name", ["mvdc", "lab"])
def test_the_source_supplies_what_is_stored_and_dissipated(play, name):
    """Through a soft start, dead time, a leak and a trip, which between them use every diode."""
    r_leak, duration = 300, {"mvdc": 14e-3, "lab": 3e-3}[name]
    scenario = {
        "duration": duration,
        "start": "precharged",
        "plant": {"c_cell_spread": 0.2, "leakage": {"an2": r_leak}},
        "event": [{"at": duration - 2.5e-4, "fault": True}],
    }
    run = play(name, scenario, step=2e-8, gate_log=False)
    w, c, step = run.waveforms, run.design.circuit, 2e-8
    assert run.metrics["tripped"] == "fault_pin" and abs(w["i_dc"][-1]) + abs(w["i_ac"][-1]) < 1e-3

    supplied = c.v_dc * w["i_dc"].sum() * step
    squares = {key: (w[key] ** 2).sum() * step for key in ("i_dc", "i_ac", "i_circ")}
    heat = c.r_dc * squares["i_dc"] + c.r_ac * squares["i_ac"] + c.r_arm * sum(squares.values())
    leaked = (w["v_cell"][:, 1, 1] ** 2).sum() / r_leak * 2 * w["t_cell"][0]
    stored = (w["c_cell"] * (w["v_cell"][-1] ** 2 - w["v_cell0"] ** 2)).sum() / 2
    assert min(heat, stored, leaked) > 1e-3 * supplied  # far above the tolerance
    assert heat + leaked + stored == pytest.approx(supplied, rel=2e-5)
    assert w["load_power"].sum() * step == pytest.approx(c.r_ac * squares["i_ac"], rel=1e-4)


def test_a_blocked_converter_rings_up_through_its_diodes_and_holds_the_peak(play):
    # 2.2 times the voltage on two legs of 2N cells: half a cycle of a series RLC circuit.
    events = [{"at": 0, "fault": True}, {"at": 1e-4, "v_dc": 13200}]
    run = play("mvdc", {"duration": 4e-4, "event": events})
    c = run.design.circuit
    capacitance = c.c_cell / c.cells_per_arm
    damping = c.r_dc_loop / 2 * np.sqrt(capacitance / c.l_dc_loop)
    overshoot = np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    final = (13200 + (13200 - 12000) * overshoot) / (2 * c.cells_per_arm)
    assert run.waveforms["v_cell"][-1] == pytest.approx(np.full((4, 8), final), rel=1e-4)
    assert run.waveforms["i_dc"].min() > -1e-3


def test_a_leaking_cell_decays_with_its_own_time_constant(play):
    plant = {"c_cell_spread": 0.1, "leakage": {"all": 1e4, "bp3": 50.0}}
    w = play("mvdc", {"duration": 2e-3, "plant": plant, "event": [{"at": 0, "fault": True}]}).waveforms
    resistance = np.full((4, 8), 1e4)
    resistance[2, 2] = 50
    assert w["v_cell"][-1] == pytest.approx(
        750 * np.exp(-w["t_cell"][-1] / resistance / w["c_cell"]), rel=1e-4
    )


def test_dead_time_costs_the_load_two_dead_times_of_each_carrier_period(play):
    # At this duty a resting arm's current is always negative, so both arms of a leg lose the same way.
    scenario = {"duration": 8e-3, "d_ac": 0.55}
    ideal, real = (play("mvdc", scenario, OPEN | {"modulator.dead_time": t}).metrics for t in (0, 400e-9))
    assert (ideal["i_ac_rms"] - real["i_ac_rms"]) * 65 / 6000 == pytest.approx(2 * 400e-9 * 40e3, rel=0.1)


def test_drivers_that_make_their_own_complement_give_the_same_dead_time(play):
    for signals in ("pair", "single"):
        w = play("mvdc", {"duration": 2e-3}, {"gates.signals": signals}).waveforms
        floating = ~(w["gate_insert"] | w["gate_bypass"])[:, 1, 3]
        edges = w["gate_cycle"][1:][np.diff(floating)]
        assert not (w["gate_insert"] & w["gate_bypass"]).any()
        assert len(edges) > 200 and np.diff(edges)[1::2].min() == np.median(np.diff(edges)[1::2]) == 20


def test_the_seed_alone_decides_the_spread_and_the_noise(play):
    first, again, other = (
        play(
            "lab", {"duration": 1e-3, "plant": {"c_cell": 0.8, "c_cell_spread": 0.1, "seed": seed}}
        ).waveforms
        for seed in (5, 5, 6)
    )
    assert all(np.array_equal(first[name], again[name]) for name in first)
    assert not np.array_equal(first["c_cell"], other["c_cell"])
    assert 0.05 < abs(first["c_cell"] / 16e-6 - 1).max() <= 0.1
