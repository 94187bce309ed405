import numpy as np
import pytest
from scipy.linalg import expm

from controller_dsp.averaged_model import exponential, operating_point, respond, system_matrix
from controller_dsp.description.reader import load_converter

MVDC = load_converter("mvdc").circuit
STEPS_PER_PERIOD = 400


def open_loop_i_dc(power):
    """The last of 25 periods at d_dc = 1, in steps of 1 µs."""
    d_ac = np.sqrt(power / MVDC.r_ac) * MVDC.r_ac_loop / MVDC.v_dc
    square = np.tile(np.repeat([d_ac, -d_ac], STEPS_PER_PERIOD // 2), 25)
    return respond(MVDC, [0, MVDC.v_dc, 0, 0], np.ones(len(square)), square, 1e-6)[-STEPS_PER_PERIOD:, 0]


# From a separate model of (4), stepped at 10 ns. The paper reports 45 to 105 A and "almost 20%" at 500 kW.
@pytest.mark.parametrize(
    ("power", "mean", "extremes", "harmonics"),
    [(500e3, 81.3, (45, 104), (18.75, 19.95)), (450e3, 73.2, (18, 107), (33.1, 32.4))],
)
def test_open_loop_dc_current_has_the_known_ripple(power, mean, extremes, harmonics):
    i_dc = open_loop_i_dc(power)

    assert i_dc.mean() == pytest.approx(mean, abs=0.1)
    assert (i_dc.min(), i_dc.max()) == pytest.approx(extremes, abs=1)
    assert 200 * abs(np.fft.rfft(i_dc)[[2, 4]]) / i_dc.sum() == pytest.approx(harmonics, abs=0.1)


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("load", [0, 0.05, 1])
def test_nothing_but_v_delta_moves_at_the_operating_point(name, load):
    c = load_converter(name).circuit
    point = operating_point(c, load * c.power)
    rates = system_matrix(c, point.d_dc, point.d_ac) @ [point.i_dc, point.v_sigma, 0, point.i_ac, c.v_dc]

    assert rates[[0, 1, 3]] == pytest.approx(0, abs=1e-3)
    assert point.i_ac**2 * c.r_ac == pytest.approx(load * c.power)


@pytest.mark.parametrize("step", [1e-9, 1e-6, 1e-3])
def test_the_exponential_equals_scipys(step):
    matrices = step * np.array([system_matrix(MVDC, 1, d_ac) for d_ac in (-0.9, 0, 0.5)])

    assert exponential(matrices) == pytest.approx(expm(matrices), abs=1e-10)


def test_stored_energy_changes_by_the_source_power_less_the_losses():
    c, rng = MVDC, np.random.default_rng(0)
    i_dc, v_sigma, v_delta, i_ac = state = rng.normal(0, [100, 6000, 100, 100])
    rates = (system_matrix(c, 0.9, -0.4) @ [*state, c.v_dc])[:4]
    stored = np.array([c.l_dc_loop * i_dc, c.c_eq * v_sigma, c.c_eq * v_delta, c.l_ac_loop * i_ac]) @ rates

    assert stored == pytest.approx(c.v_dc * i_dc - c.r_dc_loop * i_dc**2 - c.r_ac_loop * i_ac**2)
