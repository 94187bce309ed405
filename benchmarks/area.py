"""Area of the `mvdc` core against the number of cells: ``python -m benchmarks.area [N ...]``.

Exits with 1 if the area grows faster than N, or does not fit the XC7K70T.
"""

import sys
from dataclasses import asdict
from itertools import pairwise

from controller_dsp.description.reader import load_converter
from mmc_mpc.synthesis.area import XC7K70T
from mmc_mpc.synthesis.synthesise import Synthesis, synth


def synthesise(cells: int) -> Synthesis:
    """Cells are scaled so that an arm keeps its capacitance, and the ripple its frequency."""
    mvdc = load_converter("mvdc")
    scale = cells / mvdc.circuit.cells_per_arm
    settings = {
        "circuit.cells_per_arm": cells,
        "circuit.c_cell": mvdc.circuit.c_cell * scale,
        "modulator.f_sw": mvdc.modulator.f_sw / scale,
    }
    return synth(mvdc, settings=settings)


def main(cell_counts: list[int]) -> list[str]:
    print("| N | LUTs | flip-flops | DSP48E1 | block RAMs | logic delay, ns | latency, clocks |")
    print("| ---: " * 7 + "|")
    results = {}
    for cells in cell_counts:
        r = results[cells] = synthesise(cells)
        row = (
            cells,
            f"{r.lut:,}",
            f"{r.ff:,}",
            r.dsp,
            f"{r.bram:g}",
            f"{r.logic_delay_ns:.2f}",
            r.latency_clocks,
        )
        print("|", " | ".join(map(str, row)), "|", flush=True)

    problems = []
    for kind, available in asdict(XC7K70T).items():
        used = {cells: getattr(result, kind) for cells, result in results.items()}
        problems += [f"N = {cells}: {kind} does not fit" for cells in used if used[cells] > available]
        problems += [
            f"N = {a} to {b}: {kind} grows faster than N"
            for a, b in pairwise(used)
            if 0 < used[a] * b < used[b] * a
        ]
    return problems


if __name__ == "__main__":
    sys.exit("\n".join(main(sorted(map(int, sys.argv[1:])) or [4, 8, 16, 32, 64])) or None)
