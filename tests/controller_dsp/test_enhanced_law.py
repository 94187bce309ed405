"""Each part of the enhanced law against algebra. `test_precision.py` checks the whole law."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.random_converters import draw
from controller_dsp.averaged_model import operating_point
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.graph import Graph
from controller_dsp.laws.base import Signals
from controller_dsp.laws.enhanced import learning, learning_filter
from controller_dsp.laws.enhanced.load import OperatingPoint
from controller_dsp.number_format import Format

WIDE = Format.word(25, 22)
RESTING = {"v_dc": 1, "v_sigma_ref": 1, "inverse_ref": 1, "active": 1, "compensator": 1, "learning": 1}


def law_of(name="mvdc", **settings):
    return Design(
        load_converter(name, {key.replace("__", "."): value for key, value in settings.items()})
    ).law


def respond(build, samples, **inputs):
    """The outputs of ``build(g, s, extra)`` in fixed point, sample by sample. An input may be an array."""
    g = Graph(fixed=True)
    names = {*Signals.__dataclass_fields__, *RESTING, *inputs} - {"gains"}
    flags = ("active", "compensator", "negative", "start")
    nodes = {name: g.input(name, Format(0, 1, 0) if name in flags else WIDE) for name in names}
    fields = {name: nodes[name] for name in Signals.__dataclass_fields__ if name not in ("gains", "winding")}
    for index, node in enumerate(build(g, Signals(**fields, gains=nodes), nodes)):
        g.output(str(index), node, Format.word(36, 29))
    tape = flatten(g)
    memory = tape.memory()[:, 0]
    columns = {
        name: np.round(np.broadcast_to(x, samples) * 2.0**22) / 2**22
        for name, x in (RESTING | inputs).items()
    }
    rows = [tape.step(memory, **{name: x[k] for name, x in columns.items()}) for k in range(samples)]
    return np.array([list(row.values()) for row in rows]).T


def point_of(nodes):
    return OperatingPoint(*(nodes[f"model_{name}"] for name in OperatingPoint._fields))


def model(**values):
    return {f"model_{name}": values.get(name, 0) for name in OperatingPoint._fields}


def test_the_plateau_gives_the_rms_current_through_the_loads_lag():
    law = law_of("lab", circuit__l_ac=200e-6)
    tau, half = law.circuit.l_ac_loop / law.circuit.r_ac_loop, law.timing.t_half_period
    state = [0, 0]
    for sign in (1, -1) * 3:
        state = solve_ivp(
            lambda _, x, q=sign: [(q - x[0]) / tau, x[0] ** 2], (0, half), [state[0], 0], rtol=1e-9
        ).y[:, -1]
    assert law.model.plateau**2 * state[1] / half == pytest.approx(1, rel=1e-4)


def test_the_operating_point_is_the_averaged_models():
    law = law_of(circuit__l_ac=0, circuit__l_arm=1e-8)
    c, exact = law.circuit, operating_point(law.circuit, 400e3)
    point = respond(
        lambda g, s, x: law.model.operating_point(g, s, x["current"], x["duty"], s.v_dc),
        12,
        current=exact.i_ac / c.i_base,
        duty=exact.d_ac,
    )[:, -1]
    swing = (exact.i_ac - exact.d_ac * exact.i_dc) * 200e-6 / c.c_eq  # (13)
    expected = [exact.i_ac / c.i_base, exact.d_ac, exact.i_dc / c.i_base, swing / c.v_dc, exact.d_dc - 1]
    assert point == pytest.approx(expected, rel=1e-3)


def test_the_source_filter_follows_a_step_at_once_but_neither_noise_nor_all_of_one_wrong_sample():
    source = law_of().source
    samples = 1 + np.random.default_rng(0).normal(0, 4e-4, 900)
    samples[300], samples[600:] = 1.15, samples[600:] + 0.05
    estimate, _ = respond(
        lambda g, s, _: source.voltages(g, s), 900, v_dc_sample=samples, active=np.arange(900) > 0
    )
    assert estimate[1:300].std() < 4e-4 / 5
    # Held for a slot, the wrong sample moves i_dc by at most half of its rated value.
    assert 0 < (estimate[300] - 1) * 6000 * 3.125e-6 / 12.42e-6 < 83.3 / 2
    assert abs(estimate[302:600] - 1).max() < 1e-3
    assert estimate[601:] == pytest.approx(1.05, abs=0.0055)


@pytest.mark.parametrize(
    ("i_dc", "i_ac", "dc", "ac"),
    [(0.3, 0.8, 0, 2), (0.8, 0.3, 2, 0), (0, 0, 0, 0)],
    ids=["the resting arm discharges", "both arms charge", "no current"],
)
def test_an_arm_gains_the_dead_time_with_the_sign_of_its_current(i_dc, i_ac, dc, ac):
    part = law_of().dead_time
    duties = respond(
        lambda g, s, x: part.duties(g, s, point_of(x)), 30, **model(i_dc=i_dc, i_ac=i_ac, d_ac=0.5)
    )
    assert duties[:, -1] == pytest.approx(np.array([dc, ac]) * 200e-9 * 40e3, abs=1e-6)


def test_a_small_current_moves_only_part_of_a_nodes_voltage_within_the_dead_time():
    # At 1 A, a node of 20 nF rises by 10 V in 200 ns. That is 1 µVs at each edge, of the cell's 750 V.
    part, i_arm = law_of(circuit__c_node=20e-9).dead_time, 1 / 83.33
    dc, _ = respond(lambda g, s, x: part.duties(g, s, point_of(x)), 5, **model(i_dc=2 * i_arm, d_ac=0.5))
    assert dc[-1] / 2 == pytest.approx(1e-6 / 750 * 40e3, rel=0.02)


@pytest.mark.parametrize("converter", ["mvdc", "lab", *range(8)])
def test_the_learning_filter_inverts_the_loop_in_the_band_and_ignores_the_switching_ripple(converter):
    law = Design(load_converter(converter) if isinstance(converter, str) else draw(converter)[0]).law
    design, t = law.learning.filter, law.timing
    f_slot, f_ac = 0.5 / t.t_half_slot, 0.5 / t.t_half_period
    inside = design.loop_gain(design.narrow_taps, law.loop, np.linspace(2 * f_ac, 0.2 * f_slot, 50))
    assert abs(inside) == pytest.approx(1, abs=0.35)
    assert abs(np.angle(inside)).max() < learning_filter.TURN + 0.35
    if t.averaged_samples > 2:
        assert (
            abs(design.loop_gain(design.narrow_taps, law.loop, f_slot * np.linspace(0.8, 1.2, 20))).max()
            < 0.01
        )


def test_a_repeating_error_builds_the_voltage_that_opposes_it_one_period_later():
    law = law_of("lab")
    part, c, t, harmonic = law.learning, law.circuit, law.timing, 5
    samples = part.period_samples
    angle = 2 * np.pi * harmonic * np.arange(5 * samples) / samples
    voltage, _ = respond(
        lambda g, s, x: part.corrections(g, s, point_of(x), x["error"], s.active, 1 - s.active),
        len(angle),
        error=0.01 * np.cos(angle),
        negative=np.arange(len(angle)) * 2 // samples % 2,
        **model(d_ac=0.5),
    )
    phasors = (2 * voltage * np.exp(-1j * angle)).reshape(5, -1).mean(axis=1) / 0.01 * c.z_base
    s = 2j * np.pi * harmonic * 0.5 / t.t_half_period
    turned = np.exp(
        -1j * np.clip(np.angle(law.loop.impedance(s)), -learning_filter.TURN, learning_filter.TURN)
    )
    needed = law.loop.impedance(s) / law.loop.delays(s) * turned
    assert (phasors[4] - phasors[3]) / needed == pytest.approx(learning.PERIOD_GAIN, rel=0.15)


def test_an_open_load_leaves_the_model_at_once_and_a_reversal_does_not():
    part = law_of().missing
    phase = np.arange(400) / 192 % 1
    reversing = 1 - 2 * np.exp(-phase * 200e-6 / (128e-6 / 65))
    i_ac = np.where(np.arange(400) < 250, part.plateau * reversing, 0)
    (delivered,) = respond(
        lambda g, s, x: [part.delivered(g, s, x["current"])], 400, current=1, i_ac=i_ac, phase=phase
    )
    assert list(delivered[:250]) == [1] * 250
    assert delivered[250 + 48 :].max() < 0.05  # an eighth of a period later


def test_a_period_in_which_the_current_moved_is_marked_until_the_next_begins():
    governor, samples = law_of().governor, np.arange(40)
    current = np.where(samples < 15, 0.5, np.where(samples < 35, 1, 0.95))
    (moving,) = respond(
        lambda g, s, x: [governor.moving(g, x["current"], x["start"])],
        40,
        current=current,
        start=samples % 10 == 0,
    )
    assert list(np.flatnonzero(moving)) == [0, *range(15, 21)]
