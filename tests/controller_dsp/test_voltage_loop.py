import numpy as np
import pytest

from controller_dsp.averaged_model import operating_point
from controller_dsp.description.reader import load_converter
from controller_dsp.voltage_loop import VoltageLoop, design_pi, g_vi

MVDC = load_converter("mvdc").circuit


def equation_4(c, i_dc, v_sigma, i_ac, d_dc, d_ac):
    """Typed in from the paper, with v_Δ at zero as in the derivation of (10)."""
    return np.array(
        [
            (c.v_dc - d_dc * v_sigma - c.r_dc_loop * i_dc) / c.l_dc_loop,
            (d_dc * i_dc - d_ac * i_ac) / (4 * c.c_cell / c.cells_per_arm),
            (d_ac * v_sigma - c.r_ac_loop * i_ac) / c.l_ac_loop,
        ]
    )


@pytest.mark.parametrize("name", ["mvdc", "lab"])
@pytest.mark.parametrize("load", [0.1, 1])
def test_g_vi_equals_a_numerical_linearisation_of_the_averaged_model(name, load):
    c = load_converter(name).circuit
    op = operating_point(c, load * c.power)
    point = np.array([op.i_dc, op.v_sigma, op.i_ac, op.d_dc, op.d_ac])
    nudges = 1e-4 * np.eye(5)
    slopes = np.array([equation_4(c, *point + d) - equation_4(c, *point - d) for d in nudges]).T / 2e-4

    for frequency in np.geomspace(1, 1e6, 13):
        i_dc, v_sigma, _ = np.linalg.solve(2j * np.pi * frequency * np.eye(3) - slopes[:, :3], slopes[:, 3])
        assert g_vi(c, load * c.power, frequency) == pytest.approx(v_sigma / i_dc, rel=1e-6)


def test_the_gains_of_table_i_cross_over_near_the_stated_3_khz():
    loop = VoltageLoop(MVDC, kp=1, ki=2 * np.pi * 1000)

    assert abs(loop.gain(3000)) == pytest.approx(1.11, abs=0.01)
    assert 3000 < loop.margins()[0] < 3400


@pytest.mark.parametrize("name", ["mvdc", "lab"])
def test_a_designed_pi_crosses_over_where_it_was_asked_to(name):
    c = load_converter(name).circuit
    crossover, phase_margin, _ = VoltageLoop(c, *design_pi(c, 800)).margins()

    assert crossover == pytest.approx(800)
    assert phase_margin > 60


def test_a_delay_costs_its_own_phase_at_the_crossover():
    crossover, prompt, _ = VoltageLoop(MVDC, 1, 6283).margins()
    _, late, _ = VoltageLoop(MVDC, 1, 6283, delay=20e-6).margins()

    assert prompt - late == pytest.approx(360 * crossover * 20e-6, abs=0.1)


def test_raising_the_gain_by_its_margin_leaves_no_phase_margin():
    gain_margin = VoltageLoop(MVDC, 1, 6283, delay=20e-6).margins()[2]

    assert VoltageLoop(MVDC, 10 ** (gain_margin / 20), 6283, delay=20e-6).margins()[1] == pytest.approx(
        0, abs=0.2
    )
