from types import SimpleNamespace

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.recorder import Recorder
from sim.waveforms import PackedGates, Waveforms, write_npz


@pytest.mark.parametrize("cells", [2, 8, 13, 64])
def test_a_packed_gate_log_reads_the_same_in_memory_and_from_its_file(tmp_path, cells):
    gates = np.random.default_rng(cells).random((40_000, 4, cells)) < 0.5
    t = np.arange(10.0)[::2]
    waveforms = Waveforms({"t": t, "gates": PackedGates(np.packbits(gates, -1, "little"), cells)})
    write_npz(tmp_path / "run.npz", waveforms, 7)
    stored = np.load(tmp_path / "run.npz")
    assert list(stored) == ["format", *waveforms] and stored["format"] == 7
    for source in (waveforms, stored):
        np.testing.assert_array_equal(source["gates"], gates, strict=True)
        np.testing.assert_array_equal(source["t"], t, strict=True)


def test_the_gate_log_outgrows_the_recorders_estimate_without_losing_a_change():
    recorder = Recorder(Design(load_converter("lab")), 1e-5, 1e-6, gate_log=True)
    words = np.random.default_rng(0).integers(16, size=(1000, 9))  # a cycle, then a mask for each of 8 rows
    for chunk in np.split(words, 10):
        bench = SimpleNamespace(
            take=lambda name, dtype=float, side=0, chunk=chunk: chunk.ravel().view(dtype)[
                : 100 * (name == "gate_log")
            ]
        )
        recorder.collect(bench)
    waveforms = Waveforms(recorder.arrays())
    assert list(waveforms["gate_cycle"]) == [0, *words[:, 0]]
    assert (waveforms["gate_bypass"][1:] @ [1, 2, 4, 8] == words[:, 5:]).all()
