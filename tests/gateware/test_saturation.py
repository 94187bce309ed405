"""Overflow and windup of the fixed-point laws, on the tape that `test_datapath` holds the hardware to."""

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from controller_dsp.skeleton.side_graph import build_graph, gain_port

ARM_SUMS = ("ap_sum", "an_sum", "bp_sum", "bn_sum")


class Controller:
    """Copies of `mvdc` side by side, with sensors that read rated values until told otherwise."""

    def __init__(self, law, copies):
        self.design = design = Design(load_converter("mvdc", {"control.law": law}))
        # No converter answers these readings, so the limiter would hide the law.
        self.tape = flatten(build_graph(design.law, design.sides[0].terminal, fixed=True, guarded=False))
        self.memory, self.sample = self.tape.memory(copies), 0
        c, ranges = design.circuit, design.converter.ranges
        self.arm_sum = c.v_dc / ranges["v_cell"]
        rated = {"v_dc": c.v_dc, "i_dc": c.i_base, "i_ac": c.i_ac_for(c.power)}
        inputs = dict.fromkeys(("enabled", "loaded", "transferring", "compensator"), 1)
        inputs |= {f"{name}_code": value / ranges[name] for name, value in rated.items()}
        inputs |= {f"{name}_gain": 1 for name in rated} | dict.fromkeys(ARM_SUMS, self.arm_sum)
        self.run(1, **inputs, i_ac_ref=rated["i_ac"] / c.i_base)

    def run(self, samples, **inputs):
        """d_dc and d_ac as [sample, copy]."""
        timing, duties = self.design.timing, []
        for _ in range(samples):
            self.sample += 1
            inputs["phase"] = float(self.sample * timing.half_period_rate / timing.sample_rate % 1)
            out = self.tape.step(self.memory, **{name: self._stored(name, x) for name, x in inputs.items()})
            duties.append((out["d_dc"], out["d_ac"]))
        return np.swapaxes(duties, 0, 1)

    def _stored(self, name, value):
        format = self.design.sides[0].fixed_graph.inputs[name].format
        raw = np.clip(np.floor(np.multiply(value, 2.0**format.frac)), format.raw_min, format.raw_max)
        return raw * 2.0**-format.frac


@pytest.mark.parametrize("law", ["paper", "enhanced"])
@pytest.mark.parametrize(("channel", "duty", "lowest"), [("i_dc", 0, -1), ("i_ac", 1, 0)])
def test_a_current_up_to_full_scale_with_the_highest_gains_never_reverses_the_command(
    law, channel, duty, lowest
):
    codes = np.linspace(lowest, 1, 33)  # a law may square i_ac
    controller = Controller(law, len(codes))
    highest = dict.fromkeys(
        [*map(gain_port, range(len(controller.design.law.gains))), f"{channel}_gain"], np.inf
    )
    duties = controller.run(40, **highest, **{f"{channel}_code": codes})[duty].mean(axis=0)
    assert duties[-1] != duties[0]
    assert (np.sign(duties[-1] - duties[0]) * np.diff(duties) >= -1e-5).all()


def test_the_pi_reverses_as_fast_after_a_long_saturation_as_after_none():
    controller = Controller("paper", 2)
    # With no load to answer it, d_ac alternates, and the compensator would pass that on to d_dc.
    controller.run(800, compensator=0, **dict.fromkeys(ARM_SUMS, np.array([0.9, 1]) * controller.arm_sum))
    d_dc, _ = controller.run(200, **dict.fromkeys(ARM_SUMS, 1.1 * controller.arm_sum))
    assert d_dc[160:, 0] == pytest.approx(d_dc[160:, 1], abs=0.002)
