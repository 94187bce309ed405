"""Each real part against algebra. `test_ngspice.py` compares them with a circuit simulator."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from sim.bench import Bench
from sim.built_in_scenarios import real_parts
from sim.hardware import hardware_parameters
from sim.scenario_reader import load_scenario

OPEN = {"control.law": "open"}
BLOCKED = [{"at": 0, "fault": True}]
CLOCK = 10e-9
PLANT_ARRAYS = ("i_dc", "i_ac", "i_circ", "v_sigma", "v_delta", "v_dc")


def hardware(plant, name="mvdc", settings=None):
    converter = load_converter(name, settings)
    return hardware_parameters(Design(converter), load_scenario({"plant": plant}, converter))


def arm_currents(w):
    dc, ac, circ = w["i_dc"], w["i_ac"], w["i_circ"]
    return np.array([dc + ac + circ, dc - ac + circ, dc - ac - circ, dc + ac - circ]).T / 2


def unexplained_energy(run, step):
    """What the source gave, less the resistors' heat and the cells' gain. The run ends with no current."""
    w, c = run.waveforms, run.design.circuit
    squares = {key: (w[key] ** 2).sum() * step for key in ("i_dc", "i_ac", "i_circ")}
    heat = (
        c.r_dc * squares["i_dc"] + c.r_ac * w["i_ac_squared"].sum() * step + c.r_arm * sum(squares.values())
    )
    stored = (w["c_cell"] * (w["v_cell"][-1] ** 2 - w["v_cell0"] ** 2)).sum() / 2
    return c.v_dc * w["i_dc"].sum() * step - heat - stored


def run_and_stop(play, name, plant, settings=None):
    scenario = {"duration": 1.5e-3, "plant": plant, "event": [{"at": 1.1e-3, "fault": True}]}
    return play(name, scenario, OPEN | (settings or {}), step=CLOCK)


@pytest.mark.parametrize(("name", "drop"), [("mvdc", 1.5), ("lab", 0.3)])
def test_the_drop_of_each_cell_takes_its_voltage_times_the_arms_current(play, name, drop):
    run = run_and_stop(play, name, {"conduction_drop": drop})
    expected = run.design.cells * drop * abs(arm_currents(run.waveforms)).sum() * CLOCK
    # The solver's own error, 0.007% of the source's energy, is about the same with and without the drop.
    error = unexplained_energy(run_and_stop(play, name, {}), CLOCK)
    assert unexplained_energy(run, CLOCK) - error == pytest.approx(expected, rel=5e-3)


def test_no_current_flows_until_the_source_overcomes_the_drops(play):
    # Two legs of 16 cells, at 375 V and 1.5 V each: 6024 V.
    def peak(v_dc):
        events = [*BLOCKED, {"at": 1e-5, "v_dc": v_dc}]
        scenario = {
            "duration": 4e-4,
            "start": "precharged",
            "plant": {"conduction_drop": 1.5},
            "event": events,
        }
        return play("mvdc", scenario, OPEN).metrics["i_dc_peak"]

    assert peak(6023) < 1e-3 and peak(6025) > 0.5


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("dead_time", [0, 400e-9])
def test_a_switch_that_closes_on_a_voltage_burns_the_nodes_energy(play, name, dead_time):
    c_node = 20e-9
    plant = {"node_capacitance": c_node, "conduction_drop": 0.2}
    run = run_and_stop(play, name, plant, {"modulator.dead_time": dead_time})
    w = run.waveforms
    currents = arm_currents(w)
    charges = CLOCK * np.cumsum(np.vstack([np.zeros(4), currents]), axis=0)
    burnt = hard = 0
    for arm, cell in np.ndindex(w["v_cell0"].shape):
        state = w["gate_insert"][:, arm, cell].astype(int) - w["gate_bypass"][:, arm, cell]
        changes = np.flatnonzero(np.diff(state)) + 1
        cycles = w["gate_cycle"][changes]
        volts = np.interp(cycles * CLOCK, w["t_cell"], w["v_cell"][:, arm, cell])
        node, since, before = w["v_cell0"][arm, cell] / 2, 0, 0
        for cycle, after, v in zip(cycles, state[changes], volts, strict=True):
            if before:
                node = v * (before > 0)
            else:
                for q in np.diff(charges[since : cycle + 1, arm]):
                    node = min(max(node + q / c_node, 0), v)
            if after:
                burnt += c_node * (v * (after > 0) - node) ** 2 / 2
                hard += c_node * v**2 / 2
            since, before = cycle, after
    dropped = run.design.cells * 0.2 * abs(currents).sum() * CLOCK

    # Dead time lets the current carry some nodes across for nothing.
    assert burnt < 0.8 * hard if dead_time else burnt > 0.98 * hard
    assert unexplained_energy(run, CLOCK) - dropped == pytest.approx(burnt, rel=0.02)


def test_a_blocked_converter_rings_with_its_nodes(play):
    # Two legs of 16 nodes in series, well inside their diodes. The cable's R damps them.
    scenario = {
        "duration": 4e-4,
        "plant": {"node_capacitance": 200e-9},
        "event": [*BLOCKED, {"at": 0, "v_dc": 6100}],
    }
    run = play("mvdc", scenario, OPEN, step=CLOCK)
    c, t = run.design.circuit, run.waveforms["t"][:400]
    decay = c.r_dc_loop / (2 * c.l_dc_loop)
    omega = np.sqrt(8 / (c.l_dc_loop * 200e-9) - decay**2)
    peak = 100 / (omega * c.l_dc_loop)
    expected = peak * np.exp(-decay * t) * np.sin(omega * t)
    assert run.waveforms["i_dc"][:400] == pytest.approx(expected, abs=0.04 * peak)


def test_a_common_delay_only_makes_everything_later(play):
    prompt, late = (
        play("lab", {"duration": 4e-4, "plant": {"driver_delay": delay}}, OPEN, step=CLOCK).waveforms
        for delay in (50e-9, 180e-9)
    )
    np.testing.assert_array_equal(late["gate_cycle"], prompt["gate_cycle"])
    assert late["i_dc"][13:] == pytest.approx(prompt["i_dc"][:-13], abs=0.03)
    assert abs(late["i_dc"][12:] - prompt["i_dc"][:-12]).max() > 0.25


def with_delays(delays, settings=None, plant=None, **registers):
    """mvdc's currents in open loop, and whether it shot through. ``delays`` is like ``switch_delay``."""
    design = Design(load_converter("mvdc", OPEN | (settings or {})))
    real = hardware_parameters(design, load_scenario({"plant": plant or {}}, design.converter))
    real["switch_delays"] = np.broadcast_to(delays, real["switch_delays"].shape)
    with Bench(design, "fixed", real, row_clocks=100) as bench:
        bench.set(external=True, d_dc_set=1, **registers)
        bench.start()
        bench.run_to(200_000)
        return bench.take("rows").reshape(2000, -1)[:, :3] / (100 * CLOCK), bench.take("extremes")[-1]


def turn_on_and_off(on, off):
    return np.reshape([off, on], (2, 1, 1, 1))


def test_a_switch_that_turns_on_late_adds_to_the_dead_time():
    short = {"modulator.dead_time": 100e-9, "modulator.min_pulse": 50e-9}
    long = short | {"modulator.dead_time": 300e-9}
    reference, _ = with_delays(0, settings=long, d_ac_set=0.55)
    plain, _ = with_delays(0, settings=short, d_ac_set=0.55)
    late, _ = with_delays(turn_on_and_off(200e-9, 0), settings=short, d_ac_set=0.55)
    i_ac = [np.sqrt(np.mean(rows[1200:, 1] ** 2)) for rows in (reference, plain, late)]
    # Two dead times of each carrier period, as in `test_plant.py`.
    assert (i_ac[1] - i_ac[2]) * 65 / 6000 == pytest.approx(2 * 200e-9 * 40e3, rel=0.1)
    assert abs(i_ac[2] - i_ac[0]) < 0.1 * (i_ac[1] - i_ac[2])


@pytest.mark.parametrize(("off", "overlap"), [(200e-9, False), (210e-9, True)])
def test_a_switch_that_turns_off_later_than_the_dead_time_shoots_through(off, overlap):
    assert with_delays(turn_on_and_off(0, off), d_ac_set=0.55)[1] == overlap


def test_a_pulse_shorter_than_the_difference_of_its_delays_never_happens():
    # A pulse lasts about 12.5 µs. The cells start too high, and can discharge only through an insert switch.
    def run(on):
        delays = np.zeros((2, 2, 4, 8))
        delays[1, 0] = on
        return with_delays(delays, plant={"v_cell": {"all": 760}}, d_ac_set=0)

    (swallowed, overlap), (shortened, _) = run(30e-6), run(1e-6)
    assert swallowed[:, 0].min() > -1e-3 and not overlap
    assert shortened[:, 0].min() < -1


def test_each_switch_has_its_own_two_delays_within_the_skew(play):
    plant = {"driver_delay": 135e-9, "driver_skew": 10e-9}
    errors = play("mvdc", {"duration": 4e-4, "plant": plant}, OPEN).waveforms["switch_delay"] - 135e-9
    assert errors.shape == (2, 2, 4, 8) and abs(errors).max() < 10.001e-9
    assert errors.std() == pytest.approx(10e-9 / np.sqrt(3), rel=0.15)
    assert abs(np.corrcoef(errors.reshape(4, -1)) - np.eye(4)).max() < 0.5


def test_the_plant_has_the_files_switches_unless_the_scenario_gives_others():
    settings = {"circuit.c_node": "2 nF", "gates.delay": "120 ns"}
    for plant, c_node, delay in [({}, 2e-9, 120e-9), ({"node_capacitance": 0, "driver_delay": 0}, 0, 0)]:
        real = hardware(plant, settings=settings)
        assert real["c_node"] == c_node and real["switch_delays"] == pytest.approx(delay, abs=1e-15)


def test_the_controller_reads_each_cell_with_its_gain_and_offset(play):
    # Blocked, v_sigma_ref is the mean of the four arms' measured sums.
    plant = {"sensor_gain_error": 0.05, "sensor_offset": 0.02, "seed": 1}
    real, scenario = hardware(plant), {"duration": 4e-4, "plant": plant, "event": BLOCKED}
    gain, offset = (
        (750 * (real["sensor_gains"][3:] - 1)).sum() / 4,
        (1200 * real["sensor_offsets"][3:]).sum() / 4,
    )
    seen = play("mvdc", scenario, OPEN | {"sensors.noise": 0}).waveforms["v_sigma_ref"][-1]
    assert min(abs(gain), abs(offset)) > 3
    assert seen == pytest.approx(6000 + gain + offset, abs=0.3)


@pytest.mark.parametrize(("margin", "cause"), [(-3, None), (3, "dc_overvoltage")])
def test_protection_sees_the_source_through_its_gain_and_offset(play, margin, cause):
    plant = {"sensor_gain_error": 0.05, "sensor_offset": 0.02}
    real = hardware(plant)
    threshold = (6900 - 9600 * real["sensor_offsets"][0]) / real["sensor_gains"][0]
    scenario = {"duration": 4e-4, "power": 0, "v_dc": threshold + margin, "plant": plant}
    assert abs(threshold - 6900) > 30
    assert play("mvdc", scenario, OPEN | {"sensors.noise": 0}).metrics["tripped"] == cause


def test_errors_fill_their_bounds_and_each_kind_has_its_own_draws():
    plant = {"sensor_gain_error": 0.005, "sensor_offset": 0.001, "v_cell_spread": 0.1, "c_cell_spread": 0.05}
    real = hardware(plant)
    draws = [
        (real["sensor_gains"][:32] - 1) / 0.005,
        real["sensor_offsets"][:32] / 0.001,
        (real["v_cell"].ravel() / 750 - 1) / 0.1,
        (real["c_cell"].ravel() / 100e-6 - 1) / 0.05,
    ]
    assert all(-1 <= draw.min() < -0.7 and 0.7 < draw.max() <= 1 for draw in draws)
    assert abs(np.corrcoef(draws) - np.eye(4)).max() < 0.5
    assert list(hardware({"sensor_offset": 0.001})["sensor_offsets"]) == list(real["sensor_offsets"])
    assert not (hardware(plant | {"seed": 1})["sensor_gains"] == real["sensor_gains"]).any()


@pytest.mark.parametrize("stuck", [False, True])
def test_a_glitch_is_exactly_one_sample(play, stuck):
    # Blocked, v_sigma_ref averages the cells' sum over a few samples, which keeps a pulse's area.
    events = [*BLOCKED, {"at": 1e-4, "fault": "glitch", "channel": "bp3", "reading": "900 V"}]
    events += [{"at": 5e-5, "fault": "stuck", "channel": "bp3"}] * stuck
    run = play("mvdc", {"duration": 4e-4, "event": events}, OPEN | {"sensors.noise": 0}, step=CLOCK)
    seen = run.waveforms["v_sigma_ref"][5000:]
    assert seen[-1] == seen[0] == seen[4999]
    assert (seen - seen[0]).sum() * CLOCK == pytest.approx(150 / 4 * run.design.timing.t_sample, rel=0.01)


@pytest.mark.parametrize(
    ("channel", "limit", "cause"),
    [
        ("v_dc", "v_dc_max", "dc_overvoltage"),
        ("i_dc", "i_dc_max", "dc_overcurrent"),
        ("i_ac", "i_ac_max", "ac_overcurrent"),
        ("an2", "v_cell_max", "cell_overvoltage"),
    ],
)
def test_a_glitch_reads_in_its_channels_own_unit(play, channel, limit, cause):
    def outcome(part):
        reading = part * load_converter("mvdc").limits[limit]
        event = {"at": 2e-4, "fault": "glitch", "channel": channel, "reading": reading}
        metrics = play("mvdc", {"duration": 4e-4, "event": [event]}, OPEN).metrics
        return metrics["tripped"], metrics["trip_channel"]

    assert (outcome(0.99), outcome(1.01)) == ((None, None), (cause, channel))


def test_ripple_is_a_sine_in_proportion_to_the_source(play):
    plant = {"source_ripple": "2%", "source_ripple_frequency": "1.5 kHz"}
    w = play(
        "mvdc", {"duration": 2e-3, "plant": plant, "event": [{"at": 1e-3, "v_dc": 5900}]}, OPEN
    ).waveforms
    expected = np.where(w["t"] < 1e-3, 6000, 5900) * (1 + 0.02 * np.sin(2 * np.pi * 1500 * w["t"]))
    assert w["v_dc"] == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("ohms", "henries"), [(2, 0), (0.5, 50e-6), (0, 50e-6), (20, 50e-6)])
def test_the_bus_follows_a_step_as_its_r_l_and_c_say(play, ohms, henries):
    plant = {"r_source": ohms, "l_source": henries, "c_bus": 20e-6}
    w = play(
        "mvdc", {"duration": 4e-4, "plant": plant, "event": [*BLOCKED, {"at": 0, "v_dc": 6100}]}, OPEN
    ).waveforms
    poles = np.roots([henries * 20e-6, ohms * 20e-6, 1])
    weights = poles[::-1] / (poles[::-1] - poles) if henries else [1]
    expected = 6100 - 100 * np.real(np.exp(np.outer(w["t"], poles)) @ weights)
    assert w["v_dc"] == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize("impedance", [{"r_source": 1e-6}, {"l_source": 1e-12}], ids=str)
def test_a_bus_that_settles_within_a_clock_does_not_ring(play, impedance):
    events = [*BLOCKED, {"at": 0, "v_dc": 255}]
    scenario = {"duration": 2e-4, "plant": impedance | {"c_bus": 1e-6}, "event": events}
    assert play("lab", scenario, OPEN, step=CLOCK).waveforms["v_dc"][1:] == pytest.approx(255, abs=0.01)


@pytest.mark.parametrize("c_bus", [1e-3, 1e-6, 6e-9])
def test_the_bus_sags_by_the_sources_resistance(play, c_bus):
    run = play("lab", {"duration": 8e-3, "plant": {"r_source": 0.5, "c_bus": c_bus}}, OPEN)
    assert run.metrics["i_dc_mean"] > 8
    assert 250 - run.waveforms["v_dc"][-800:].mean() == pytest.approx(
        0.5 * run.metrics["i_dc_mean"], rel=2e-3
    )


@pytest.mark.parametrize(
    ("scenario", "others"),
    [
        ({"plant": {"v_cell": {"bp3": "700 V"}}}, 750),
        ({"plant": {"v_cell": {"bp3": 700, "all": 800}, "v_cell_spread": 0.1}}, 800),
        ({"plant": {"v_cell": {"bp3": 700}}, "start": "precharged"}, 375),
    ],
)
def test_cells_start_at_their_own_voltages(play, scenario, others):
    w = play("mvdc", {"duration": 4e-4, "event": BLOCKED} | scenario, OPEN).waveforms
    expected = np.full((4, 8), others)
    expected[2, 2] = 700
    assert w["v_cell0"] == pytest.approx(expected) and w["v_cell"][-1] == pytest.approx(expected)


def test_an_empty_bus_and_empty_cells_charge_as_one_capacitor_through_the_sources_resistor(play):
    plant = {"v_bus": 0, "v_cell": {"all": 0}, "r_source": 40, "c_bus": 15e-6}
    run = play("lab", {"duration": 4e-3, "plant": plant, "event": [{"at": 0, "command": "stop"}]})
    # Two legs of eight cells of 20 µF add 5 µF.
    w, tau = run.waveforms, 40 * 20e-6
    assert w["v_dc"] == pytest.approx(250 * -np.expm1(-w["t"] / tau), abs=0.5)
    assert run.metrics["i_dc_peak"] < 2 * 250 / 40 / 4  # the cells' share, which may ring up to its double
    assert (run.metrics["state"], run.metrics["tripped"], w["running"].any()) == ("idle", None, False)


def test_a_bus_with_nothing_between_it_and_the_source_cannot_start_elsewhere():
    with pytest.raises(InputError, match=r"plant\.v_bus: .*r_source"):
        hardware({"v_bus": 0})


def test_every_real_part_is_off_by_default():
    real = hardware({})
    absent = "c_node switch_delays conduction_drop sensor_offsets source_ripple r_source l_source c_bus"
    assert [name for name in absent.split() if np.any(real[name])] == []
    assert (real["sensor_gains"] == 1).all() and (real["v_cell"] == 750).all()


@pytest.mark.parametrize(("name", "c_node", "drop"), [("mvdc", 2.3e-9, 1.5), ("lab", 1.15e-9, 0.3)])
def test_the_built_in_scenario_is_a_little_worse_than_the_file_or_than_typical_parts(name, c_node, drop):
    typical = load_scenario("real-parts", load_converter(name)).plant
    told = load_scenario(
        "real-parts", load_converter(name, {"circuit.c_node": 4e-9, "gates.delay": 60e-9})
    ).plant
    assert (typical.node_capacitance / c_node, typical.driver_delay / 135e-9) == pytest.approx((1, 1))
    assert (told.node_capacitance / 4.6e-9, told.driver_delay / 75e-9) == pytest.approx((1, 1))
    assert typical.conduction_drop == drop


@pytest.mark.parametrize(
    "settings",
    [
        {"modulator.dead_time": 0},
        {"modulator.dead_time": "10 ns"},
        {"circuit.c_node": "199 nF", "gates.delay": "2.5 us"},
        {"modulator.f_clk": "500 MHz", "modulator.f_sw": "2 MHz", "modulator.dead_time": "10 ns"},
    ],
    ids=str,
)
def test_the_built_in_scenario_fits_extreme_converters_without_shoot_through(play, settings):
    plant = real_parts(load_converter("lab", settings))
    assert (
        play("lab", {"duration": 2e-4, "plant": plant}, OPEN | settings).metrics["tripped"] != "shoot_through"
    )


@pytest.mark.parametrize("engine", ["float", pytest.param("rtl", marks=pytest.mark.long)])
def test_every_engine_has_the_same_real_parts(play, engine):
    source = {"source_ripple": 0.01, "r_source": 0.1, "l_source": 5e-6, "c_bus": 1e-3, "v_cell_spread": 0.02}
    scenario = {
        "duration": 2e-3,
        "plant": real_parts(load_converter("mvdc")) | source,
        "event": [{"at": 1.5e-3, "fault": "glitch", "reading": 0}],
    }
    fixed, other = (play("mvdc", scenario, {"control.law": "paper"}, name) for name in ("fixed", engine))
    ideal = play("mvdc", {"duration": 2e-3}, {"control.law": "paper"})
    assert fixed.metrics["tripped"] is None
    for name in PLANT_ARRAYS:
        effect = np.linalg.norm(fixed.waveforms[name] - ideal.waveforms[name])
        difference = np.linalg.norm(fixed.waveforms[name] - other.waveforms[name])
        assert difference <= (0.15 * effect if engine == "float" else 0) < effect, name
