import zlib
from types import SimpleNamespace
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

import numpy as np
import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from sim.npz import LONGEST_ROW, RowDeflater, write_npz
from sim.recorder import Recorder
from sim.waveforms import PackedGates, Waveforms


@pytest.mark.parametrize("cells", [2, 8, 13, 64])
def test_a_packed_gate_log_reads_the_same_in_memory_and_from_its_file(tmp_path, cells):
    gates = np.random.default_rng(cells).random((40_000, 4, cells)) < 0.01
    t = np.arange(10.0)[::2]
    waveforms = Waveforms({"t": t, "gates": PackedGates(np.packbits(gates, -1, "little"), cells)})
    write_npz(tmp_path / "run.npz", waveforms, 7)
    stored = np.load(tmp_path / "run.npz")
    assert list(stored) == ["format", *waveforms] and stored["format"] == 7
    for source in (waveforms, stored):
        np.testing.assert_array_equal(source["gates"], gates, strict=True)
        np.testing.assert_array_equal(source["t"], t, strict=True)


def test_a_part_of_the_gate_log_and_its_count_of_edges_need_no_unpacking():
    gates = np.random.default_rng(0).random((500, 4, 11)) < 0.1
    packed = PackedGates(np.packbits(gates, -1, "little"), 11)
    np.testing.assert_array_equal(packed[7:90], gates[7:90])
    assert packed.edges == np.count_nonzero(np.diff(gates, axis=0))


@pytest.mark.parametrize("row", [1, 2, 3, 4, 5, 8, 9, 32, 52, 256, 2048, 4096, 50_000])
def test_zlib_reads_back_what_the_row_deflater_writes(row):
    rng, deflater = np.random.default_rng(row), RowDeflater(row)
    # One changed byte after each length of match, then bytes that take the longest codes, then any.
    changes = np.zeros((-(-50_000 // row) + 1) * row, np.uint8)
    changes[row + np.cumsum(np.arange(1, 300))] = 1
    similar = np.cumsum(changes.reshape(-1, row), axis=0, dtype=np.uint8)
    pieces = [similar.tobytes(), b"", rng.integers(144, 256, 9999, np.uint8).tobytes(), rng.bytes(9999), b"a"]
    stream = [*map(deflater.compress, pieces), deflater.flush()]
    assert zlib.decompress(b"".join(stream), -15) == b"".join(pieces)
    assert len(stream[0]) < len(pieces[0]) / 2 or row > LONGEST_ROW


def test_only_arrays_that_shrink_are_compressed(tmp_path):
    noise = np.random.default_rng(0).normal(size=100_000)
    write_npz(tmp_path / "run.npz", Waveforms({"noise": noise, "level": np.full(100_000, 6e3)}), 1)
    with ZipFile(tmp_path / "run.npz") as file:
        assert [file.getinfo(f"{name}.npy").compress_type for name in ("noise", "level")] == [
            ZIP_STORED,
            ZIP_DEFLATED,
        ]


def test_the_gate_log_outgrows_the_recorders_estimate_without_losing_a_change():
    recorder = Recorder(Design(load_converter("lab")), 1e-5, 1e-6, gate_log=True)
    # A cycle, and then a byte for each of the eight masks.
    entries = np.zeros(1000, [("cycle", "<i8"), ("masks", "u1", 8)])
    entries["cycle"], entries["masks"] = (
        np.arange(1000) * 7,
        np.random.default_rng(0).integers(16, size=(1000, 8)),
    )
    for chunk in np.split(entries, 10):
        bench = SimpleNamespace(
            take=lambda name, dtype=float, side=0, chunk=chunk: chunk.view(dtype)[
                : 100 * (name == "gate_log")
            ]
        )
        recorder.collect(bench)
    waveforms = Waveforms(recorder.arrays())
    assert list(waveforms["gate_cycle"]) == [0, *entries["cycle"]]
    assert (waveforms["gate_bypass"][1:] @ [1, 2, 4, 8] == entries["masks"][:, 4:]).all()
