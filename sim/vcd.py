"""Adds the plant's currents to the trace that Verilator has written of the core."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import takewhile
from pathlib import Path

import numpy as np

from controller_dsp.averaged_model import Array
from controller_dsp.description.converter import ARMS
from controller_dsp.design import Design

from .bench import TOTALS, Bench
from .engines import Trace

MOST_ROWS = 20_000  # of a current. A longer trace has means over several clocks.
_EMPTY_SCOPE = re.compile(r" *\$scope .*\n *\$upscope .*\n")
_SIGNS = ((1, 1, 1), (1, -1, 1), (1, -1, -1), (1, 1, -1))  # of those three currents in each arm


class TracedCurrents:
    """Make it before the bench runs."""

    def __init__(self, design: Design, trace: Trace, bench: Bench) -> None:
        self._design, self._path, f_clk = design, trace.path, design.timing.f_clk
        self._first, last = max(round(trace.start * f_clk), 1), round(trace.stop * f_clk)
        self._clocks = max(math.ceil((last - self._first) / MOST_ROWS), 1)
        for side in range(len(design.sides)):
            bench.call("record_span", self._first, self._clocks, (last - self._first) // self._clocks, side)
        self._currents: dict[str, Array] = {}

    def collect(self, bench: Bench) -> None:
        for index, side in enumerate(self._design.sides):
            rows = bench.take("span_rows", side=index).reshape(-1, len(TOTALS))[1:]
            means = dict(zip(TOTALS, rows.T * self._design.timing.f_clk / self._clocks, strict=True))
            own = {name: means[name] for name in ("i_dc", "i_ac", "i_circ")}
            own |= {
                f"i_{arm}": np.dot(signs, [*own.values()]) / 2
                for arm, signs in zip(ARMS, _SIGNS, strict=True)
            }
            self._currents |= {side.prefix + name: values for name, values in own.items()}

    def write(self) -> None:
        """Once the bench is closed, and its trace with it."""
        cycles = self._first + self._clocks * np.arange(len(self._currents["i_dc"]))
        _merge(self._path, cycles / self._design.timing.f_clk, self._currents)


def _merge(path: Path, times: Array, currents: Mapping[str, Array]) -> None:
    """Each takes its value at each of ``times``, in seconds."""
    codes = {name: f"~~{number:02}" for number, name in enumerate(currents)}  # longer than any of Verilator's

    def changes() -> Iterator[tuple[int, str]]:
        for row, seconds in enumerate(times):
            values = (f"r{currents[name][row]:.5g} {code}\n" for name, code in codes.items())
            yield round(seconds * 1e12), "".join(values)

    coming, merged = changes(), path.with_suffix(".merged")
    due, now = next(coming, None), -1
    with path.open(encoding="ascii") as core, merged.open("w", encoding="ascii", newline="\n") as out:
        head, emptied = "".join(takewhile(lambda line: not line.startswith("$enddefinitions"), core)), 1
        while emptied:
            head, emptied = _EMPTY_SCOPE.subn("", head)
        variables = "".join(f"  $var real 64 {code} {name} $end\n" for name, code in codes.items())
        out.write(f"{head} $scope module plant $end\n{variables} $upscope $end\n$enddefinitions $end\n")
        for line in core:
            if line.startswith("#"):
                while due and due[0] < int(line[1:]):
                    out.write(f"#{due[0]}\n" * (due[0] > now) + due[1])
                    due = next(coming, None)
                now = int(line[1:])
            out.write(line)
    merged.replace(path)
