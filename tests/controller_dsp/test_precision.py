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


@pytest.mark.parametrize("voltage_mode", [0, 1])
@pytest.mark.parametrize("side", [0, 1])
def test_a_transformers_side_is_the_same_in_both_arithmetics(side, voltage_mode):
    """On made-up samples, a little off a steady state at light load, so that every integrator moves."""
    design = Design(load_converter("sst")).sides[side]
    timing, ranges, c = design.timing, design.converter.ranges, design.circuit
    tapes = [flatten(graph) for graph in (design.float_graph, design.fixed_graph)]
    memories, sign = [tape.memory()[:, 0] for tape in tapes], 1 - 2 * side
    names = ["d_dc", "d_ac", "shift", *["link_current"] * side]
    rng, results = np.random.default_rng(side), []
    for k in range(3 * timing.period_samples):
        turns, phase = divmod(2 * (k + 0.3) / timing.period_samples, 1)
        q, running = (-1) ** turns, k > 8
        true = {
            "v_dc": 0.998 * c.v_dc,
            "i_dc": sign * 0.04 * c.i_base,
            "i_ac": sign * q * 0.045 * c.i_base * running,
        }
        inputs = {f"{name}_code": value / ranges[name] for name, value in true.items()}
        inputs |= {f"{arm}_sum": 0.998 * c.v_dc / ranges["v_cell"] for arm in ("ap", "an", "bp", "bn")}
        inputs = {name: round((x + rng.normal(0, 1e-4)) * 2**15) / 2**15 for name, x in inputs.items()}
        inputs |= dict.fromkeys(("enabled", "loaded", "transferring", "compensator"), running)
        inputs |= {"negative": q < 0, "measured_negative": q < 0, "phase": round(phase * 2**16) / 2**16}
        inputs |= {"link_current": 3 / 64, "link_v_winding": 7 / 8, "link_i_ac": -q * 3 / 64 * running}
        inputs |= {"link_room": 7 / 8, "power_ref": 1 / 32, "voltage_mode": voltage_mode, "v_dc_ref": 1}
        known = {name: value for name, value in inputs.items() if name in tapes[0].inputs}
        steps = (tape.step(memory, **known) for tape, memory in zip(tapes, memories, strict=True))
        results.append([[outputs[name] for name in names] for outputs in steps])
    floating, fixed = np.transpose(results, (1, 2, 0))
    assert np.ptp(fixed[-1]) > 0.02
    assert (abs(fixed - floating).max(axis=1) < [3 * BOUND, 3 * BOUND, 1.01, 3 * BOUND][: len(names)]).all()
