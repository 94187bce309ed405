"""Turns the cell voltages into trims and pairs. `controller_dsp.balancing` has the design."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from controller_dsp.balancing import (
    BAND_GAIN_SHIFT,
    FILTER_FRAC,
    HOLD_SHIFT,
    LARGE_TRIM_SHIFT,
    SLOW_GAIN_SHIFT,
    STRAY_SHIFT,
    Balancing,
    rank_shift,
)
from controller_dsp.description.converter import ARMS

from ..interfaces import TRIM, cell_pair, total_shape, trim_lookup
from ..pipeline import chosen, delayed, plus_or_minus, saturated_at
from .cell_scanner import cell_stream
from .pair_picker import PAIR_LATENCY, PairPicker

TRIM_LATENCY = 7  # from a cell's voltage until a lookup sees its new trim
PICK_LATENCY = 4 + PAIR_LATENCY  # from an arm's last voltage until its pair is shown


def balancer_tuning(cells: int) -> data.StructLayout:
    """Of a :class:`Balancing`, what depends on ratings and sensor ranges. Any converter's fits."""
    limit = _error_bits(cells) + SLOW_GAIN_SHIFT - 1
    return data.StructLayout(
        {
            "gain_shift": 5,
            "excess": limit
            + 1
            + FILTER_FRAC
            - (TRIM.width - 1),  # the bits of a sum that no trim has room for
            "band": range(cells << 8),
            "lost": range(cells << 8 + BAND_GAIN_SHIFT),  # what softening takes from a value beyond the band
            "error_limit": limit,
        }
    )


def balancer_values(design: Balancing, cells: int) -> dict[str, int]:
    layout = balancer_tuning(cells)
    return {
        "gain_shift": design.gain_shift,
        "excess": (-1 << design.gain_shift) % 2 ** layout["excess"].width,
        "band": design.band,
        "lost": (design.band << BAND_GAIN_SHIFT) - design.band,
        # A limit beyond what `slow` can reach is none.
        "error_limit": 2 ** min(design.error_bits - 1, layout["error_limit"].width) - 1,
    }


def _error_bits(cells: int) -> int:
    return total_shape(cells).width + 1


class Balancer(wiring.Component):
    """Low-pass filters how far each cell is below its arm's mean. Each scan serves one arm, from AP on.

    Members
    -------
    enable : In(1)
        While it is low, a scan clears its arm's filters.
    carrying, circulating : In(1)
        Whether the load's current can carry the trims, and whether one flows between the legs.
    discharging : In(1)
        That current discharges leg A's cells, so a scan turns the trims and the pair around.
    negative : In(1)
        AP and BN rest, so the load's current does the opposite to them.
    strayed : Out(1)
        A cell has been far from the others lately. It changes once a scan is over.
    cells : In(cell_stream(cells)).array(4)
        The arms' scans, in step with each other. A cell's trim is new ``TRIM_LATENCY`` clocks later.
    totals, mean : In
        Each arm's sum from the scan before, and the mean of the four.
    lookup : In(trim_lookup(cells))
        Every one of its ``trims`` shows the arm that was asked for.
    pair : Out(cell_pair(cells))
    tuning : In(balancer_tuning(cells))
        Only the two corner frequencies and ``levels_arms`` are ``design``'s for good.
    """

    def __init__(self, *, cells: int, design: Balancing) -> None:
        self._cells, self._design = cells, design
        super().__init__(
            {
                "enable": In(1),
                "carrying": In(1, init=1),
                "circulating": In(1),
                "discharging": In(1),
                "negative": In(1),
                "strayed": Out(1),
                "cells": In(cell_stream(cells)).array(len(ARMS)),
                "totals": In(total_shape(cells)).array(len(ARMS)),
                "mean": In(total_shape(cells)),
                "lookup": In(trim_lookup(cells)),
                "pair": Out(cell_pair(cells)),
                "tuning": In(balancer_tuning(cells), init=balancer_values(design, cells)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        scan, arm = self.cells[0], Signal(range(len(ARMS)))
        with m.If(scan.valid & (scan.cell == self._cells - 1)):
            m.d.sync += arm.eq(arm + 1)
        code = delayed(m, chosen(arm, [stream.code for stream in self.cells]), 1, "code")
        total = chosen(arm, self.totals)
        if self._design.levels_arms:
            total = Mux(self.carrying & ~self.circulating, total, self.mean)
        total = delayed(m, total, 1, "total")
        error = delayed(m, total - code * self._cells, 1, "error")[: _error_bits(self._cells)].as_signed()
        place = Cat(arm, scan.cell)
        places, valids = [place], [scan.valid]  # by how many clocks they follow the scan
        for stage in range(1, TRIM_LATENCY):
            places.append(delayed(m, places[-1], 1, f"place{stage}"))
            valids.append(delayed(m, valids[-1], 1, f"valid{stage}"))
        trim = self._scaled(m, self._filter(m, error, places, valids), valids[4:])

        m.submodules.trims = trims = Memory(shape=TRIM, depth=len(ARMS) * self._cells, init=[])
        write, read, lookup = trims.write_port(), trims.read_port(), self.lookup
        m.d.comb += [write.en.eq(valids[-1]), write.addr.eq(places[-1]), write.data.eq(trim)]
        m.d.comb += [read.en.eq(lookup.read), read.addr.eq(Cat(lookup.arm, lookup.cell))]
        m.d.comb += [result.eq(read.data) for result in lookup.trims]
        return m

    def _filter(self, m: Module, error: Value, places: list[Value], valids: list[Value]) -> Value:
        """``error`` follows the scan by two clocks, and the result by four."""
        design, tuning, depth = self._design, self.tuning, len(ARMS) * self._cells

        def state(name: str, whole_bits: int) -> tuple[Value, Signal]:
            shape = signed(whole_bits + FILTER_FRAC)
            m.submodules[name] = memory = Memory(shape=shape, depth=depth, init=[])
            read, write = memory.read_port(), memory.write_port()
            m.d.comb += [read.addr.eq(places[0]), write.addr.eq(places[4]), write.en.eq(valids[4])]
            return delayed(m, read.data, 1, f"{name}_read"), write.data

        acts = self.enable & Mux(self.circulating, design.levels_arms, self.carrying)

        def staged(value: Value, name: str, kept: Value = acts) -> Value:
            return delayed(m, Mux(kept, value, 0), 1, name)

        filtered, next_filtered = state("filters", len(error))
        slow, next_slow = state("slow_filters", len(error) + SLOW_GAIN_SHIFT)
        drive = delayed(m, _softened(filtered, tuning.band, tuning.lost), 1, "drive", enable=valids[2])
        filtered, slow = delayed(m, filtered, 1, "filtered"), delayed(m, slow, 1, "slow")
        error = delayed(m, saturated_at(error, tuning.error_limit), 1, "limited_error", enable=valids[2])
        change = (error.shift_left(FILTER_FRAC) - filtered).shift_right(design.filter_shift)
        m.d.comb += next_filtered.eq(
            staged(filtered, "kept", self.enable) + staged(change, "added", self.enable)
        )
        far = self._watch(m, filtered, error, places[3], valids[3])

        halves = staged(
            (drive.shift_left(SLOW_GAIN_SHIFT) - slow).shift_right(design.slow_shift - 1), "slow_added"
        )
        # The low bit of `halves` becomes the adder's carry, which rounds.
        rounded = (Cat(1, staged(slow, "slow_kept")).as_signed() + halves).shift_right(1)
        m.d.comb += next_slow.eq(saturated_at(rounded, Cat(Const(-1, FILTER_FRAC), tuning.error_limit)))
        both = drive + slow
        in_leg_b = places[3][1]
        unscaled = staged(Mux(self.discharging ^ (self.circulating & in_leg_b), ~both, both), "unscaled")
        self._pick(m, filtered, far, unscaled, places[4], valids[4])
        return unscaled

    def _watch(self, m: Module, filtered: Value, error: Value, place: Value, valid: Value) -> Value:
        """Returns the flag that this cell has strayed, and is not back yet."""
        hold = Signal(self._design.filter_shift + HOLD_SHIFT)
        size = (filtered.as_unsigned() ^ filtered[-1].replicate(len(filtered)))[FILTER_FRAC + STRAY_SHIFT :]
        far = size >= self.tuning.band
        with m.If(valid & ~self.enable):
            m.d.sync += hold.eq(0)
        with m.Elif(valid & far):
            m.d.sync += hold.eq(-1)
        with m.Elif(valid & (place == 0)):
            m.d.sync += hold.eq(hold - hold.any())
        m.d.comb += self.strayed.eq(hold.any())
        # The filter lags, and would take a cell as far to the other side.
        return far & self.enable & (error[-1] == filtered[-1])

    def _pick(
        self, m: Module, filtered: Value, far: Value, unscaled: Value, place: Value, valid: Value
    ) -> None:
        """``filtered`` and ``far`` are a clock ahead of the rest."""
        deficit = delayed(m, filtered.shift_right(rank_shift(self._cells)), 1, "deficit")
        m.submodules.picker = picker = PairPicker(cells=self._cells, shape=deficit.shape())
        wiring.connect(m, picker.pair, wiring.flipped(self.pair))
        in_leg_b, resting = place[1], place[:2].xor() ^ self.negative
        loaded = self.carrying & ~self.circulating
        m.d.comb += [
            picker.valid.eq(valid),
            Cat(picker.arm, picker.cell).eq(place),
            picker.deficit.eq(deficit),
            # A load's current makes a pair coarse, so it waits for a large trim.
            picker.strayed.eq(
                delayed(m, far, 1, "far") & (~loaded | self._exceeds(unscaled, LARGE_TRIM_SHIFT))
            ),
            picker.loaded.eq(loaded),
            picker.discharging.eq(self.discharging ^ Mux(self.circulating, in_leg_b, resting)),
        ]

    def _exceeds(self, unscaled: Value, shift: int = 0) -> Value:
        """As a trim it is beyond half a cell, halved ``shift`` more times."""
        size, excess = unscaled.as_unsigned() ^ unscaled[-1].replicate(len(unscaled)), self.tuning.excess
        return (size[TRIM.width - 1 - shift :] & Cat(excess, excess[-1].replicate(shift))).any()

    def _scaled(self, m: Module, value: Value, valids: list[Value]) -> Value:
        """``value >> gain_shift`` as a saturated trim, two clocks later."""
        shift, sign, working = self.tuning.gain_shift, value[-1], valids[0] | valids[1]
        too_large, sign = delayed(m, Cat(self._exceeds(value), sign), 2, "too_large", enable=working)
        for low in (3, 1):  # four ways to a LUT, and the longest steps first, which leaves the fewest bits
            ways = [value.shift_right(n << low) for n in range(4)]
            value = delayed(
                m,
                chosen(shift[low:], ways)[: TRIM.width + (1 << low) - 1],
                1,
                f"shifted{low}",
                enable=working,
            )
        limit = 2 ** (TRIM.width - 1) - 1 ^ sign.replicate(TRIM.width)
        return Mux(too_large, limit, Mux(shift[0], value[1:], value))


def _softened(value: Value, band: Value, lost: Value) -> Value:
    """``value``, with whatever lies within ±``band`` whole counts shifted by ``BAND_GAIN_SHIFT``."""
    negative, size = value[-1], value[FILTER_FRAC:] ^ value[-1].replicate(len(value) - FILTER_FRAC)
    kept = FILTER_FRAC - BAND_GAIN_SHIFT
    beyond = Cat(value[:kept], plus_or_minus(value.shift_right(kept), lost, minus=~negative))
    outside = size[len(band) :].any() | (size[: len(band)] >= band)
    return Mux(outside, beyond, value.shift_right(BAND_GAIN_SHIFT))[: len(value)].as_signed()
