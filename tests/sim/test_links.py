"""Converters whose cells are behind links, in closed loop."""

import numpy as np
import pytest

import mmc_mpc
from benchmarks.links import LINKED, highest_current, last_on, on_real_parts, shortest_dead_time, switches
from tests.transformers import UNEQUAL

long = pytest.mark.long
pytestmark = pytest.mark.filterwarnings("ignore:.*too short to judge")
ENGINES = ["fixed", pytest.param("rtl", marks=long)]
AT = 0.85e-3


def failing(engine, *events, duration=AT + 20e-6, converter="lab", settings=LINKED):
    scenario = {"duration": duration, "event": [{"at": AT, **event} for event in events]}
    return mmc_mpc.simulate(converter, settings=settings, engine=engine, scenario=scenario)


def edges(run):
    times, insert, bypass = next(switches(run))
    return [times[1:][np.diff(gate) & (times[1:] > 5e-6)] for gate in (*insert.T, *bypass.T)]


@long
def test_the_model_switches_on_the_clocks_of_the_verilog_and_as_late_as_the_law_is_told():
    open_loop = {"control.law": "open", "modulator.min_pulse": "60 ns", "link.delay": "55 ns"}
    runs = [
        mmc_mpc.simulate("lab", settings=open_loop | LINKED, engine=engine, scenario={"duration": "1 ms"})
        for engine in ("rtl", "fixed")
    ]
    for verilog, model in zip(*map(edges, runs), strict=True):
        assert len(verilog) > 60
        assert verilog == pytest.approx(model, abs=11e-9)
        assert np.mean(verilog == model) > 0.8  # all but those during which a cell's clock slips
    told = runs[0].design.timing.gate_delay * 10e-9
    wired = mmc_mpc.simulate(
        "lab", settings=open_loop | {"gates.delay": told}, engine="fixed", scenario={"duration": "1 ms"}
    )
    late = [np.median(a[:40] - b[:40]) for a, b in zip(edges(runs[0]), edges(wired), strict=True)]
    assert np.mean(late) == pytest.approx(told, abs=10e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("event", "cause", "blocked"),
    [
        ({"fault": "link_lost", "fibre": "down"}, "link_lost", 1.1e-6),
        ({"fault": "link_lost", "fibre": "up"}, "link_lost", 10e-6),
        ({"fault": "link_stuck", "fibre": "down"}, "link_lost", 0.3e-6),
        ({"fault": "link_stuck", "fibre": "up"}, "link_lost", 10e-6),
        ({"fault": "link_garbled"}, "link_lost", 10e-6),
        ({"fault": "driver"}, "driver_fault", 0.4e-6),
        ({"fault": "cell_hot"}, "cell_hot", 10e-6),
        ({"fault": "scaled", "factor": 1.5}, "cell_overvoltage", 15e-6),
    ],
    ids=lambda value: " ".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_a_cell_in_trouble_blocks_and_is_named(engine, event, cause, blocked):
    run = failing(engine, event | {"channel": "bp3"})
    assert (run.metrics["tripped"], run.metrics["trip_channel"]) == (cause, "bp3")
    assert AT < run.metrics["trip_time"] < AT + 10e-6
    assert last_on(run, 10) < AT + blocked
    assert last_on(run) < run.metrics["trip_time"] + 1e-6
    assert highest_current(run) < 1


@pytest.mark.parametrize("engine", ENGINES)
def test_a_secondarys_cell_is_named_and_has_its_own_dead_time(engine):
    settings = LINKED | UNEQUAL | {"secondary.modulator.dead_time": "60 ns"}
    run = failing(
        engine, {"fault": "driver", "channel": "secondary_an2"}, converter="sst-lab", settings=settings
    )
    assert (run.metrics["tripped"], run.metrics["trip_channel"]) == ("driver_fault", "secondary_an2")
    assert last_on(run) < run.metrics["trip_time"] + 1e-6
    assert 45e-9 < shortest_dead_time(run) < 65e-9


@pytest.mark.parametrize("engine", ENGINES)
def test_a_trip_clears_only_once_the_link_is_back_and_the_converter_starts_again(engine):
    steps = [{"command": "clear"}, {"fault": "none"}, {"command": "clear"}, {"command": "start"}]
    events = [step | {"at": AT + 40e-6 * n} for n, step in enumerate(steps, 1)]
    metrics = failing(engine, {"fault": "link_lost", "channel": "ap1"}, *events, duration=2e-3).metrics
    assert [trip["tripped"] for trip in metrics["cleared_trips"]] == ["link_lost"]
    assert len(metrics["ignored_commands"]) == 1
    assert metrics["state"] == "run"


@pytest.mark.parametrize("engine", ENGINES)
def test_swapped_fibres_are_found_once_the_gates_are_off(engine):
    swap = {"fault": "link_swapped", "channel": "an1", "at": 1.4e-3}
    metrics = failing(engine, {"command": "stop", "at": 0.2e-3}, swap, duration=1.8e-3).metrics
    assert metrics["tripped"] == "link_crossed"
    assert metrics["trip_channel"] in ("an1", "an2")


@pytest.mark.parametrize("engine", ENGINES)
def test_bit_errors_are_ridden_through(engine):
    run = on_real_parts("lab", engine, {"duration": "4 ms"}, bit_error_rate=3e-5)
    assert run.metrics["regulating"]
    assert shortest_dead_time(run) > 85e-9  # the log has whole clocks
    clean = on_real_parts("lab", engine, {"duration": "4 ms"})
    assert not np.array_equal(run.waveforms["i_dc"], clean.waveforms["i_dc"])


@pytest.mark.parametrize(("name", "most"), [("lab", 4), ("mvdc", 1), pytest.param("sst", 1, marks=long)])
def test_the_ripple_stays_low_on_real_parts(name, most):
    metrics = mmc_mpc.simulate(name, settings=LINKED, scenario="real-parts", engine="fixed").metrics
    assert metrics["regulating"]
    assert max(value for key, value in metrics.items() if key.endswith("i_dc_ripple_pct")) < most


@long
def test_a_transformer_goes_from_dead_to_a_stop_on_links():
    metrics = mmc_mpc.simulate("sst-lab", settings=LINKED, scenario="service", engine="fixed").metrics
    assert (metrics["tripped"], metrics["state"]) == (None, "idle")


def test_without_links_a_drivers_fault_reaches_the_fault_pin():
    assert (
        failing("fixed", {"fault": "driver", "channel": "ap1"}, settings={}).metrics["tripped"] == "fault_pin"
    )


@pytest.mark.parametrize(
    ("settings", "scenario", "message"),
    [
        (
            {},
            {"event": [{"at": 0, "fault": "link_lost", "channel": "ap1"}]},
            "needs a converter with gates.signals",
        ),
        ({}, {"plant": {"bit_error_rate": 1e-5}}, "plant.bit_error_rate: needs a converter with"),
        (LINKED, {"event": [{"at": 0, "fault": "link_lost"}]}, "needs a cell"),
        (LINKED | {"modulator.f_clk": "80 MHz"}, {}, "modulator.f_clk: .* needs 100 MHz"),
    ],
)
def test_what_cannot_work_is_refused(settings, scenario, message):
    with pytest.raises(mmc_mpc.InputError, match=message):
        mmc_mpc.simulate("lab", settings=settings, scenario=scenario, engine="fixed")
