"""The fixed-point datapath against the floating-point reference, on the same samples."""

import ctypes
import math

import numpy as np
import pytest

from controller_dsp.averaged_model import exponential, operating_point, system_matrix
from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.port_formats import CODE, FAST_CHANNELS
from sim import native_tape
from sim.compiler import library_of_text

# In duty, on d_dc and on d_ac. A quarter of a carrier count is 2e-4 on both built-ins.
BOUND = 1e-4


def representable(value, format):
    return math.ldexp(min(round(math.ldexp(value, format.frac)), format.raw_max), -format.frac)


def compiled(graph):
    """A function from one sample's inputs to its two duties."""
    tape = flatten(graph)
    memory, library = tape.memory()[:, 0].copy(), library_of_text("law", native_tape.source(tape))

    def step(inputs):
        memory[[tape.inputs[name] for name in inputs]] = list(inputs.values())
        library.step(ctypes.c_void_p(memory.ctypes.data))
        return memory[[tape.outputs["d_dc"], tape.outputs["d_ac"]]]

    return step


def duties_on_the_same_samples(design, duration):
    """Start, run at rated power and step to half of it. Returns [sample, (float, fixed), (d_dc, d_ac)].

    The float law drives the averaged model through noisy sensors. The fixed one only listens, so no feedback
    hides its errors, and those of its integrators add up.
    """
    c, timing, ranges = design.circuit, design.timing, design.converter.ranges
    formats = {name: node.format for name, node in design.sides[0].fixed_graph.inputs.items()}
    laws = [compiled(design.sides[0].float_graph), compiled(design.sides[0].fixed_graph)]
    registers = {
        name: node.value for name, node in design.sides[0].fixed_graph.inputs.items() if "gain" in name
    }
    registers |= {"enabled": 1, "loaded": 1, "compensator": 1}

    count = round(duration / timing.t_sample)
    noise = np.random.default_rng(1).normal(0, design.converter.sensors.noise, (count, 7))
    scales = np.array([ranges["v_dc"], ranges["i_dc"], ranges["i_ac"], *4 * [ranges["v_cell"]]])
    channels = [f"{name}_code" for name in FAST_CHANNELS] + ["ap_sum", "an_sum", "bp_sum", "bn_sum"]
    state, applied, duties = np.array([0, c.v_dc, 0, 0, c.v_dc]), (1, 0), np.empty((count, 2, 2))
    for k in range(count):
        i_dc, v_sigma, v_delta, i_ac, v_dc = state
        upper, lower = v_sigma + v_delta, v_sigma - v_delta
        codes = np.array([v_dc, i_dc, i_ac, upper, lower, lower, upper]) / scales + noise[k]
        before, after = (j * timing.half_period_rate / timing.sample_rate for j in (k - 1, k + 1))
        point = operating_point(c, c.power if k < 0.7 * count else c.power / 2)
        inputs = registers | dict(zip(channels, np.round(codes * 2**CODE.frac) / 2**CODE.frac, strict=True))
        inputs |= {
            "transferring": k > timing.averaged_samples + 1,
            "i_ac_ref": representable(point.i_ac / c.i_base, formats["i_ac_ref"]),
            "measured_negative": before // 1 % 2,
            "negative": after // 1 % 2,
            "phase": representable(after % 1, formats["phase"]),
        }
        duties[k] = [law(inputs) for law in laws]
        state = exponential(system_matrix(c, *applied) * timing.t_sample) @ state
        applied = duties[k, 0] * (1, -1 if inputs["negative"] else 1)
    return duties


@pytest.mark.parametrize("periods", [6, pytest.param(50, marks=pytest.mark.long)])
@pytest.mark.parametrize("converter", ["mvdc", "lab"])
@pytest.mark.parametrize("law", ["paper", "enhanced"])
def test_fixed_point_duties_stay_within_a_quarter_count_of_the_reference(law, converter, periods):
    design = Design(load_converter(converter, {"control.law": law}))
    duties = duties_on_the_same_samples(design, periods / design.converter.modulator.f_ac)

    assert duties[:, 0, 1].max() > 0.97 * operating_point(design.circuit, design.circuit.power).d_ac
    assert abs(duties[:, 1] - duties[:, 0]).max() < BOUND < design.timing.carrier_count / 4


@pytest.mark.long
@pytest.mark.parametrize(
    "option", [{"v_delta_weight": 0.5}, {"printed_compensator": True}, {"signed_ac": True}]
)
def test_the_printed_variants_are_the_same_law_in_both_arithmetics(option):
    settings = {f"control.paper.{name}": value for name, value in option.items()}
    duties = duties_on_the_same_samples(
        Design(load_converter("mvdc", {"control.law": "paper"} | settings)), 2e-3
    )

    assert abs(duties[:, 1] - duties[:, 0]).max() < BOUND
