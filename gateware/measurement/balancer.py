"""Turns the cell voltages into a trim for each cell. `controller_dsp.balancing` has the design."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In

from controller_dsp.balancing import BAND_GAIN_SHIFT, FILTER_FRAC, SLOW_GAIN_SHIFT, Balancing
from controller_dsp.description.converter import ARMS

from ..interfaces import total_shape, trim_lookup
from ..pipeline import chosen, delayed, plus_or_minus, saturated, saturated_at
from .cell_scanner import cell_stream

TRIM_LATENCY = 5  # from a cell's voltage until a lookup sees its new trim


def balancer_tuning(cells: int) -> data.StructLayout:
    """Of a :class:`Balancing`, what depends on ratings and sensor ranges. Any converter's fits."""
    limit = _error_bits(cells) + SLOW_GAIN_SHIFT - 1
    return data.StructLayout({"gain_shift": 5, "band": range(cells << 8), "error_limit": limit})


def balancer_values(design: Balancing, cells: int) -> dict[str, int]:
    # A limit beyond what `slow` can reach is none.
    limit = (1 << min(design.error_bits, _error_bits(cells) + SLOW_GAIN_SHIFT) - 1) - 1
    return {"gain_shift": design.gain_shift, "band": design.band, "error_limit": limit}


def _error_bits(cells: int) -> int:
    return total_shape(cells).width + 1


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
    tuning : In(balancer_tuning(cells))
        Only the two corner frequencies are ``design``'s for good.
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
                "tuning": In(balancer_tuning(cells), init=balancer_values(design, cells)),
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
        design, tuning, depth = self._design, self.tuning, len(ARMS) * self._cells
        bits = _error_bits(self._cells)

        def state(name: str, whole_bits: int) -> tuple[Value, Signal]:
            shape = signed(whole_bits + FILTER_FRAC)
            m.submodules[name] = memory = Memory(shape=shape, depth=depth, init=[])
            read, write = memory.read_port(), memory.write_port()
            m.d.comb += [read.addr.eq(read_at), write.addr.eq(write_at), write.en.eq(valid)]
            return read.data, write.data

        def staged(value: Value, name: str) -> Value:
            return delayed(m, Mux(self.enable, value, 0), 1, name)

        filtered, next_filtered = state("filters", bits)
        slow, next_slow = state("slow_filters", bits + SLOW_GAIN_SHIFT)
        drive = delayed(m, _softened(filtered, tuning.band), 1, "drive")
        filtered, slow = delayed(m, filtered, 1, "filtered"), delayed(m, slow, 1, "slow")
        error = delayed(m, saturated_at(error[:bits].as_signed(), tuning.error_limit), 1, "late_error")
        change = (error.shift_left(FILTER_FRAC) - filtered).shift_right(design.filter_shift)
        m.d.comb += next_filtered.eq(staged(filtered, "kept") + staged(change, "added"))

        halves = staged(
            (drive.shift_left(SLOW_GAIN_SHIFT) - slow).shift_right(design.slow_shift - 1), "slow_added"
        )
        # The low bit of `halves` becomes the adder's carry, which rounds.
        rounded = (Cat(1, staged(slow, "slow_kept")).as_signed() + halves).shift_right(1)
        m.d.comb += next_slow.eq(saturated_at(rounded, Cat(Const(-1, FILTER_FRAC), tuning.error_limit)))
        trim = drive + slow
        return (
            staged(Mux(self.receiving, ~trim, trim) if self._reversible else trim, "unlimited")
            >> tuning.gain_shift
        )


def _softened(value: Value, band: Value) -> Value:
    """``value``, with whatever lies within ±``band`` whole counts shifted by ``BAND_GAIN_SHIFT``."""
    lost = band.shift_left(FILTER_FRAC) - band.shift_left(FILTER_FRAC - BAND_GAIN_SHIFT)
    negative, size = value[-1], value[FILTER_FRAC:] ^ value[-1].replicate(len(value) - FILTER_FRAC)
    beyond = plus_or_minus(value, lost, minus=~negative)
    return Mux(size >= band, beyond, value.shift_right(BAND_GAIN_SHIFT))[: len(value)].as_signed()
