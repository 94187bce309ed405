"""Turns one arm's cell voltages into a trim for each cell. `controller_dsp.balancing` has the design."""

from amaranth import Cat, Module, Mux, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.balancing import FILTER_FRAC, SLOW_GAIN_SHIFT, Balancing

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
        A cell's trim has its new value 3 clocks after the cell appears.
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
        shape = signed(design.error_bits + FILTER_FRAC)
        m.submodules.filters = filters = Memory(shape=shape, depth=self._cells, init=[])
        m.submodules.slow_filters = slow_filters = Memory(shape=shape, depth=self._cells, init=[])
        m.submodules.trims = trims = Memory(shape=TRIM, depth=self._cells, init=[])
        filtered, slow, lookup = filters.read_port(), slow_filters.read_port(), trims.read_port()
        m.d.comb += [
            filtered.addr.eq(stream.cell),
            slow.addr.eq(stream.cell),
            lookup.addr.eq(self.cell),
            lookup.en.eq(self.read),
            self.trim.eq(lookup.data),
        ]

        def staged(value: Value, name: str) -> Value:
            return delayed(m, Mux(self.enable, value, 0), 1, name)

        error = delayed(m, self.total - stream.code * self._cells, 1, "error")
        change = (saturated(error, design.error_bits) << FILTER_FRAC) - filtered.data
        twice_slow_change = ((filtered.data << SLOW_GAIN_SHIFT) - slow.data).shift_right(
            design.slow_shift - 1
        )
        halves = staged(twice_slow_change, "slow_added")
        # The low bit of `halves` becomes the adder's carry, which rounds.
        next_slow = (Cat(1, staged(slow.data, "slow_kept")).as_signed() + halves).shift_right(1)
        trim = staged((filtered.data + slow.data).shift_right(design.gain_shift), "unlimited")
        cell, valid = delayed(m, stream.cell, 2, "cell"), delayed(m, stream.valid, 2, "valid")
        for memory, value in (
            (
                filters,
                staged(filtered.data, "kept") + staged(change.shift_right(design.filter_shift), "added"),
            ),
            (slow_filters, saturated(next_slow, shape.width)),
            (trims, saturated(trim, TRIM.width)),
        ):
            port = memory.write_port()
            m.d.comb += [port.addr.eq(cell), port.en.eq(valid), port.data.eq(value)]
        return m
