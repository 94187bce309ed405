"""`mmc_mpc.testbench`, as a user's own bench would take it."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import mmc_mpc
from mmc_mpc.testbench import Plant


def test_gates_put_the_source_on_the_load_and_the_codes_show_it():
    with Plant("lab") as plant:
        plant.set_gates(gate_insert=0x0FF0, gate_bypass=0xF00F)
        plant.advance(1000)
        # 10 µs is over five time constants of the load, and AN and BP have sagged a little.
        assert plant.values()["i_ac"] == approx(250 / 16.2, rel=0.03)
        codes = np.frombuffer(plant.sample()["adc_codes"].to_bytes(2 * 19, "little"), "<i2")
        assert codes[0] == approx(2**15 / 1.6, rel=0.002) and codes[3] == approx(2**15 / 1.6, rel=0.002)
        assert not plant.values()["shoot_through"]
        plant.set_gates(gate_insert=0x0FF1)
        assert plant.values()["shoot_through"]


def test_under_a_runs_gates_it_follows_that_run():
    waves = mmc_mpc.simulate("lab", scenario={"duration": "0.6 ms"}, engine="fixed").waveforms
    inserts, bypasses = (
        waves[name].reshape(-1, 16) @ (1 << np.arange(16)) for name in ("gate_insert", "gate_bypass")
    )
    with Plant("lab") as plant:
        for cycle, insert, bypass in zip(waves["gate_cycle"], inserts, bypasses, strict=True):
            plant.advance(int(cycle) - plant.clock)
            plant.set_gates(gate_insert=int(insert), gate_bypass=int(bypass))
        assert plant.values()["ap1"] == approx(waves["v_cell"][plant.clock // 100 - 1, 0, 0], rel=0.005)
        assert np.ptp(waves["v_cell"][:, 0, 0]) > 0.03 * 62.5


def test_a_driver_with_one_signal_makes_the_dead_time():
    with Plant("lab", settings={"gates.signals": "single", "gates.active_low": True}) as plant:
        plant.set_gates(gate_pwm=0xF00F, gate_enable=0)
        plant.advance(10)
        assert abs(plant.values()["i_ac"]) < 1e-3
        plant.advance(10)
        assert plant.values()["i_ac"] == approx(250 / 31.5e-6 * 100e-9, rel=0.1)


def test_faults_are_injected_as_in_a_scenario():
    with Plant("sst-lab") as plant:
        plant.inject(fault="railed", channel="secondary_i_dc")
        assert plant.sample()["secondary_adc_codes"] >> 16 & 0xFFFF > 0x7FF0
        plant.inject(fault="pin")
        plant.inject(fault="adc_lost")
        assert plant.fault and plant.sample() == {}


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda plant: plant.set_gates(gate_pwm=1), "gate ports are gate_insert, gate_bypass"),
        (lambda plant: plant.set_gates(gate_insert=1 << 16), "does not fit its 16 bits"),
        (lambda plant: plant.advance(-1), "backwards"),
        (lambda plant: Plant("lab", scenario="default"), "makes its own events"),
    ],
)
def test_misuse_is_named(action, message):
    with Plant("lab") as plant, pytest.raises(mmc_mpc.InputError, match=message):
        action(plant)


@pytest.mark.long
def test_the_example_closes_the_loop_from_cocotb_outside_the_checkout(tmp_path, require_tool):
    require_tool("iverilog")
    folder = shutil.copytree(Path(__file__).parents[2] / "examples" / "cocotb", tmp_path / "mine")
    done = subprocess.run([sys.executable, "closed_loop.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0 and "PASS=1 FAIL=0" in done.stdout, done.stdout + done.stderr


def test_a_bench_closes_the_plants_contactors_and_reads_their_feedback():
    settings = {"contactors.r_precharge": 50, "contactors.delay": "10 us"}
    with Plant("lab", settings=settings, scenario={"start": "dead"}) as plant:
        plant.set_coils(contactor_precharge=1)
        plant.advance(1100)
        assert plant.values()["i_dc"] == pytest.approx(250 / 50.2, rel=0.01)
        plant.set_coils(contactor_main=1)
        plant.advance(999)
        assert plant.feedback == {"contactor_closed": False}
        plant.advance(1)
        assert plant.feedback == {"contactor_closed": True}
