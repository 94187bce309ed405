"""Turns the cell voltages into a trim for each cell. `controller_dsp.balancing` has the design."""

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from controller_dsp.balancing import BAND_GAIN_SHIFT, FILTER_FRAC, SLOW_GAIN_SHIFT, Balancing
from controller_dsp.description.converter import ARMS

from .cell_scanner import cell_stream, total_shape
from .pipeline import chosen, delayed, saturated
from .trim_selector import trim_lookup

TRIM_LATENCY = 5  # from a cell's voltage until a lookup sees its new trim


class Balancer(wiring.Component):
    """Low-pass filters how far each cell is below its arm's mean. Each scan serves one arm, from AP on.

    Members
    -------
    enable : In(1)
        While it is low, a scan clears its arm's filters.
    receiving : In(1)
        If ``reversible``: the conducting arms discharge their cells, so a scan turns its trims around.
    cells : In(cell_stream(cells)).array(4)
        The arms' scans, in step with each other. A cell's trim is new ``TRIM_LATENCY`` clocks later.
    totals : In
        Each arm's sum from the scan before.
    lookup : In(trim_lookup(cells))
    """

    def __init__(self, *, cells: int, design: Balancing, reversible: bool = False) -> None:
        self._cells, self._reversible = cells, reversible
        self._design = design
        super().__init__(
            {
                "enable": In(1),
                "receiving": In(1),
                "cells": In(cell_stream(cells)).array(len(ARMS)),
                "totals": In(total_shape(cells)).array(len(ARMS)),
                "lookup": In(trim_lookup(cells)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scan, arm = self.cells[0], Signal(range(len(ARMS)))
        with m.If(scan.valid & (scan.cell == self._cells - 1)):
            m.d.sync += arm.eq(arm + 1)
        code = delayed(m, chosen(arm, [stream.code for stream in self.cells]), 1, "code")
        total = delayed(m, chosen(arm, self.totals), 1, "total")
        read_at = delayed(m, Cat(arm, scan.cell), 1, "read_at")
        write_at, valid = (
            delayed(m, read_at, 3, "write_at"),
            delayed(m, scan.valid, TRIM_LATENCY - 1, "valid"),
        )
        trim = self._filter(m, delayed(m, total - code * self._cells, 1, "error"), read_at, write_at, valid)

        for index, (name, result) in enumerate(zip(ARMS, self.lookup.trims, strict=True)):
            m.submodules[f"{name}_trims"] = trims = Memory(shape=result.shape(), depth=self._cells, init=[])
            write, read = trims.write_port(), trims.read_port()
            m.d.comb += [
                write.en.eq(valid & (write_at[: len(arm)] == index)),
                write.addr.eq(write_at[len(arm) :]),
                write.data.eq(saturated(trim, len(result))),
                read.en.eq(self.lookup.read),
                read.addr.eq(self.lookup.cell),
                result.eq(read.data),
            ]
        return m

    def _filter(self, m: Module, error: Value, read_at: Value, write_at: Value, valid: Value) -> Value:
        """``error`` follows ``read_at`` by one clock; ``write_at``, ``valid`` and the result by three."""
        design = self._design
        shape, depth = signed(design.error_bits + FILTER_FRAC), len(ARMS) * self._cells

        def state(name: str) -> tuple[Value, Signal]:
            m.submodules[name] = memory = Memory(shape=shape, depth=depth, init=[])
            read, write = memory.read_port(), memory.write_port()
            m.d.comb += [read.addr.eq(read_at), write.addr.eq(write_at), write.en.eq(valid)]
            return read.data, write.data

        def staged(value: Value, name: str) -> Value:
            return delayed(m, Mux(self.enable, value, 0), 1, name)

        (filtered, next_filtered), (slow, next_slow) = state("filters"), state("slow_filters")
        drive = delayed(m, _softened(filtered, design.band << FILTER_FRAC), 1, "drive")
        filtered, slow = delayed(m, filtered, 1, "filtered"), delayed(m, slow, 1, "slow")
        error = delayed(m, error, 1, "late_error")
        change = (saturated(error, design.error_bits).shift_left(FILTER_FRAC) - filtered).shift_right(
            design.filter_shift
        )
        m.d.comb += next_filtered.eq(staged(filtered, "kept") + staged(change, "added"))

        halves = staged(
            (drive.shift_left(SLOW_GAIN_SHIFT) - slow).shift_right(design.slow_shift - 1), "slow_added"
        )
        # The low bit of `halves` becomes the adder's carry, which rounds.
        rounded = (Cat(1, staged(slow, "slow_kept")).as_signed() + halves).shift_right(1)
        m.d.comb += next_slow.eq(saturated(rounded, shape.width))
        trim = (drive + slow).shift_right(design.gain_shift)
        return staged(Mux(self.receiving, ~trim, trim) if self._reversible else trim, "unlimited")


def _softened(value: Value, band: int) -> Value:
    """``value``, with whatever lies within ±``band`` shifted by ``BAND_GAIN_SHIFT``."""
    lost = band - (band >> BAND_GAIN_SHIFT)
    beyond = value + Mux(value[-1], lost, -lost)
    softened = Mux((value >= band) | (value < -band), beyond, value.shift_right(BAND_GAIN_SHIFT))
    return softened[: len(value)].as_signed()
