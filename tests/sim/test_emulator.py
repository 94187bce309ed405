"""The emulator's Verilog against the software plant, and what it refuses."""

import gc
import re
import warnings

import numpy as np
import pytest
from amaranth.hdl import UnusedElaboratable

import mmc_mpc
from benchmarks.emulator import differences, stepped
from gateware.rehearsal.logger import SAMPLES
from mmc_mpc import hdl
from mmc_mpc.designs import load_design
from sim.emulated.limits import left_out, refuse_unresolved
from sim.emulated.playlist import Playlist
from sim.emulated.record import LANES, Rows
from sim.emulated.replay import Replay
from sim.emulated.stage import first_stage
from sim.scenario_reader import load_scenario

NO_DEAD_TIME = {"modulator.dead_time": 0}


def released(name, settings=None, **scenario):
    design = load_design(name, settings)
    emulator = Replay(design, load_scenario(scenario, design.converter))
    for _, address, word in emulator.stage.writes(emulator.words):
        emulator.write(address, word)
        emulator.run(1)
    return emulator


def first_cell(emulator):
    emulator.take()
    emulator.run(100)
    totals, counts = emulator.take()[1][0, :, 0]
    return totals / counts


@pytest.mark.long
@pytest.mark.parametrize("name, settings", [("mvdc", {}), ("sst-lab", NO_DEAD_TIME)])
def test_under_the_same_gates_it_follows_the_software_plant(name, settings):
    converter = mmc_mpc.load_converter(name, settings)
    found = differences(converter, stepped(converter))
    assert found.pop("v_cell") < 0.2
    assert max(found.values()) < 1


@pytest.mark.long
@pytest.mark.parametrize("start", ["charged", "precharged"])
def test_with_the_gates_off_no_current_reaches_a_cell(start):
    emulator = released("mvdc", start=start, plant={"c_cell_spread": 0.1, "v_cell_spread": 0.02})
    emulator.run(200_000)
    moved = emulator.call("moving_clocks")
    emulator.run(300_000)
    assert emulator.call("moving_clocks") == moved


@pytest.mark.long
def test_a_blocked_transformer_loses_its_magnetising_current():
    emulator, positive = released("sst-lab", NO_DEAD_TIME), np.repeat([False, True, True, False], 4)
    amperes = []
    for on, clocks in ((True, 4000), (False, 3000)):
        for side in (0, 1):
            emulator.drive(side, positive & on, ~positive & on)
        emulator.run(clocks)
        emulator.take()
        emulator.run(100)
        amperes.append(abs(emulator.take()[0][:, 1].sum()))
    assert amperes[1] < amperes[0] / 100


@pytest.mark.long
def test_a_leak_empties_its_cell_with_its_time_constant():
    c = load_design("mvdc").circuit
    emulator = released("mvdc", plant={"leakage": {"ap1": 5e-3 / c.c_cell}})
    before = first_cell(emulator)
    emulator.run(100_000)
    assert first_cell(emulator) / before == pytest.approx(np.exp(-1.001e-3 / 5e-3), rel=1e-3)
    assert emulator.call("moving_clocks") > 100_000


@pytest.mark.long
def test_one_clock_of_shoot_through_is_latched():
    emulator, off = released("mvdc"), np.zeros(32, bool)
    one = np.arange(32) == 13
    for insert, bypass, latched in ((one, off, 0), (off, one, 0), (one, one, 1), (off, off, 1)):
        emulator.drive(0, insert, bypass)
        emulator.run(1)
        emulator.drive(0, off, off)
        emulator.run(30)
        assert emulator.call("alarms") == latched


@pytest.mark.parametrize(
    "key, value",
    [("circuit.l_arm", "20 nH"), ("circuit.c_cell", "5 F"), ("sensors.bandwidth", "20 MHz")],
)
def test_a_refusal_names_a_value_that_is_taken(key, value):
    with pytest.raises(mmc_mpc.InputError, match=f"{key}: .* use at") as refusal:
        refuse_unresolved(load_design("lab", {key: value}))
    advised = re.search(f"{key}: .* use at (?:least|most) (.*)", str(refusal.value))[1]
    refuse_unresolved(load_design("lab", {key: advised}))


def test_links_are_refused():
    with pytest.raises(mmc_mpc.InputError, match=r'gates\.signals: .* use "pair"'):
        hdl.emulator("lab", settings={"gates.signals": "link"})


def test_the_keys_without_a_part_are_listed():
    design = load_design("sst-lab")
    scenario = load_scenario({"plant": {"l_arm": 1.2, "source_ripple": 0.1}}, design.converter)
    assert list(left_out(design, scenario)) == ["plant.source_ripple"]
    listed = set(left_out(design, load_scenario("real-parts", design.converter)))
    names = ("driver_skew", "conduction_drop", "node_capacitance", "driver_delay")
    assert listed == {f"{table}.{name}" for table in ("plant", "secondary_plant") for name in names}


def test_a_part_beyond_its_register_is_refused_by_name():
    design = load_design("lab")
    with pytest.raises(mmc_mpc.InputError, match="c_cell is too small"):
        first_stage(design, load_scenario({"plant": {"c_cell": 0.1}}, design.converter)).words()


def test_more_events_than_the_list_holds_are_refused():
    design = load_design("lab")
    events = [{"at": n * 1e-5, "power": n} for n in range(800)]
    scenario = load_scenario({"event": events}, design.converter)
    with pytest.raises(mmc_mpc.InputError, match="use fewer events"):
        Playlist(design, scenario, first_stage(design, scenario))


@pytest.mark.parametrize("name", ["lab", "sst"])
@pytest.mark.parametrize("duration", [4e-4, 3.3e-3, 30e-3, 1, 10])
def test_the_rows_reach_the_end_and_fit_the_log(name, duration):
    design, origin = load_design(name), 40_005
    rows = Rows.of(design, origin, duration)
    assert rows.coarse_rows >= 1
    assert len(rows.lengths) * LANES * len(design.sides) <= SAMPLES
    assert 0 <= rows.lengths.sum() - origin - duration * 1e8 < 2 * rows.fine_clocks


def test_the_public_writes_change_only_what_the_scenario_does():
    scenario = {"start": "precharged", "event": [{"at": 1e-3, "v_dc": 200}]}
    ((clock, _, word),) = hdl.emulator_writes("lab", scenario)
    with warnings.catch_warnings(action="ignore", category=UnusedElaboratable):
        step = hdl.emulator("lab").steps["v_dc"]
        gc.collect()
    assert (clock, word * step) == (100_000, pytest.approx(200, abs=step))
