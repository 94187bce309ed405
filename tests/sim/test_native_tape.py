"""A long run compiles its law. That must change nothing but the time."""

import math

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim import native_tape
from sim.compiler import no_progress


@pytest.mark.parametrize("engine", ["fixed", "float"])
def test_the_compiled_law_gives_the_interpreters_run(play, monkeypatch, engine):
    design = Design(load_converter("lab")).sides[0]
    scenario = {"duration": 4e-3, "event": [{"at": 3e-3, "power": 900}]}
    runs = {}
    for threshold in (math.inf, 0):
        monkeypatch.setattr(native_tape, "WORTH_COMPILING", threshold)
        step = native_tape.native_step(design, fixed=engine == "fixed", samples=1, progress=no_progress)
        runs[bool(step)] = play("lab", scenario, engine=engine).waveforms
    for name in runs[False]:
        np.testing.assert_array_equal(runs[True][name], runs[False][name], err_msg=name)
