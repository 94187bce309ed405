"""Stop, block, clear and start, and the timers. `test_equivalence.py` holds the model to the Verilog."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from sim.bench import Bench
from sim.hardware import hardware_parameters
from sim.scenario_reader import load_scenario

ENGINES = pytest.mark.parametrize("engine", ["fixed", "float"])


def commands(*moments):
    return [{"at": 1e-3 * at, "command": command} for at, command in moments]


def bench_for(engine, scenario="steady"):
    design = Design(load_converter("lab"))
    return Bench(
        design, engine, hardware_parameters(design, load_scenario(scenario, design.converter)), row_clocks=100
    )


@ENGINES
def test_a_stop_ramps_down_and_a_start_brings_the_power_back(play, engine):
    result = play("lab", {"duration": 7e-3, "event": commands((2.1, "stop"), (3.5, "start"))}, engine=engine)
    w = result.waveforms
    # The gates go off at the fifth start of a period, and come on at the second, if half of one is between.
    assert w["t"][1:][np.diff(w["running"])] == pytest.approx([3e-3, 3.8e-3], abs=1e-6)
    assert w["load_power"][2700:3800].max() < 25
    assert result.metrics["tripped"] is None and abs(result.metrics["power_error_pct"]) < 1


@ENGINES
def test_a_block_acts_within_four_clocks_and_holds_until_it_is_cleared(play, engine):
    moments = (1.03, "block"), (1.2, "start"), (1.5, "clear"), (1.9, "start")
    result = play("lab", {"duration": 5e-3, "event": commands(*moments)}, engine=engine)
    w, metrics = result.waveforms, result.metrics
    dark = np.flatnonzero(~(w["gate_insert"] | w["gate_bypass"]).any(axis=(1, 2)))[-1]
    assert w["gate_cycle"][dark] == 103_004 and w["gate_cycle"][dark + 1] > 190_000
    assert metrics["cleared_trips"] == [
        {"tripped": "blocked", "trip_channel": None, "trip_time": pytest.approx(1.03004e-3)}
    ]
    assert metrics["tripped"] is None and abs(metrics["power_error_pct"]) < 1


def test_clear_is_refused_while_the_cause_lasts(play):
    events = [{"at": 0.5e-3, "fault": "pin"}, *commands((0.6, "clear"), (0.7, "start"))]
    result = play("lab", {"duration": 1.5e-3, "event": events})
    assert (result.metrics["tripped"], result.metrics["cleared_trips"]) == ("fault_pin", [])
    assert not result.waveforms["running"][501:].any()


@ENGINES
def test_the_watchdog_trips_when_the_events_end(play, engine):
    scenario = {"duration": 2e-3, "watchdog": 0.5e-3, "event": [{"at": 0.3e-3}, {"at": 0.7e-3}]}
    metrics = play("lab", scenario, engine=engine).metrics
    assert (metrics["tripped"], metrics["trip_time"]) == ("watchdog", pytest.approx(1.2e-3, abs=1e-6))


def test_a_soft_start_that_takes_too_long_trips():
    with bench_for("fixed", {"start": "precharged"}) as bench:
        # From zero, 15% of the rated current would charge 20 µF to 250 V in 3.33 ms.
        assert bench.registers["soft_start_timeout"].default == pytest.approx(
            1.5 * 3.33e-3 + 12 * 2e-4, abs=2e-4
        )
        bench.set(soft_start_timeout=1e-3)
        bench.start()
        bench.run_to(300_000)
        assert bench.trip() == ("soft_start_timeout", None, pytest.approx(1e-3, abs=1e-7))


@ENGINES
@pytest.mark.parametrize(
    "setting", [{"dead_time": 150e-9}, {"min_pulse": 100e-9}, {"cell_gain": 1.1}, {"cell_offset": 1}]
)
def test_a_fast_engine_refuses_by_name_what_it_does_not_model(engine, setting):
    with (
        bench_for(engine) as bench,
        pytest.raises(InputError, match=f"{next(iter(setting))}: the {engine} engine"),
    ):
        bench.set(i_ac_ref=1, **setting)


@pytest.mark.parametrize("microseconds", range(-2, 8))
def test_opening_the_loop_at_a_reversal_does_not_keep_the_laws_pulse(play, microseconds):
    scenario = {"duration": 4.02e-3, "event": [{"at": 4e-3 + 1e-6 * microseconds, "closed_loop": False}]}
    result = play("mvdc", scenario)
    assert result.waveforms["i_dc"][3990:].max() < 1.2 * result.design.circuit.i_base
