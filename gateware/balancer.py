"""Turns one arm's cell voltages into a trim for each cell. `controller_dsp.balancing` has the design."""

from amaranth import Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.balancing import FILTER_FRAC, Balancing

from .cell_scanner import cell_stream
from .pipeline import delayed, saturated
from .trim_selector import TRIM


class Balancer(wiring.Component):
    """Low-pass filters how far each cell is below the arm's mean.

    Members
    -------
    enable : In(1)
        While it is low, each scan clears the filters.
    cells : In(cell_stream(cells))
        A cell's filter has its new value 3 clocks after the cell appears.
    total : In
        The arm's sum from the scan before.
    cell, read : In
    trim : Out(TRIM)
        That cell's, from one clock after ``read``.
    """

    def __init__(self, *, cells: int, design: Balancing) -> None:
        self._cells = cells
        self._design = design
        super().__init__(
            {
                "enable": In(1),
                "cells": In(cell_stream(cells)),
                "total": In(range(-cells << 15, cells << 15)),
                "cell": In(range(cells)),
                "read": In(1),
                "trim": Out(TRIM),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stream, design = self.cells, self._design
        m.submodules.filters = filters = Memory(
            shape=signed(design.error_bits + FILTER_FRAC), depth=self._cells, init=[]
        )
        old, new, lookup = filters.read_port(), filters.write_port(), filters.read_port()

        error = delayed(m, self.total - stream.code * self._cells, 1, "error")
        change = (saturated(error, design.error_bits) << FILTER_FRAC) - old.data
        kept = delayed(m, Mux(self.enable, old.data, 0), 1, "kept")
        added = delayed(m, Mux(self.enable, change.shift_right(design.filter_shift), 0), 1, "added")
        m.d.comb += [
            old.addr.eq(stream.cell),
            new.addr.eq(delayed(m, stream.cell, 2, "cell")),
            new.en.eq(delayed(m, stream.valid, 2, "valid")),
            new.data.eq(kept + added),
            lookup.addr.eq(self.cell),
            lookup.en.eq(self.read),
            self.trim.eq(lookup.data.shift_right(design.gain_shift)),
        ]
        return m
