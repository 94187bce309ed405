"""All that a cell needs only now and then: its leak and its sensor. One cell has its turn on each clock."""

from collections.abc import Sequence
from typing import NamedTuple

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory

from ..pipeline import chosen_by_luts, delayed, plus_or_minus, saturated
from .formats import CELL_FILTER_FRAC, FINE, GAIN_FRAC, LEAK_FRAC, VOLTAGE_BITS, held, top
from .sensors import DIGITISE_LATENCY, digitised, kept
from .values import Values

LEAK_LOOP = 9  # clocks from a cell's turn until its leak has moved it


class Scan(NamedTuple):
    leaks: list[Signal]
    codes: Value
    cell: Value
    voltage: Value
    """Of ``cell``."""
    sums: tuple[Value, Value]
    """Four times v_Σ and v_Δ, as of the last round."""


def scan(
    m: Module, voltages: Sequence[Value], values: Values, *, pinned: Value, noise: Value, bits: int
) -> Scan:
    count = len(voltages)
    number, turn = Signal(range(count), reset_less=True), Signal(count, init=1, reset_less=True)
    m.d.sync += [number.eq(Mux(turn[-1], 0, number + 1)), turn.eq(turn.rotate_left(1))]
    numbers = [number]
    for stage in range(1, 7):
        numbers.append(delayed(m, numbers[-1], 1, f"cell_at{stage}"))
    voltage = held(m, chosen_by_luts(m, number, voltages, "scanned"), "scanned_voltage", VOLTAGE_BITS)

    below = held(m, Mux(pinned, values.looked_up("start", number), 0) - voltage, "below", VOLTAGE_BITS + 1)
    conductance = held(m, Mux(pinned, values["pull"], values.looked_up("leak", number)), "conductance")
    leak = held(
        m, saturated(held(m, below * conductance, "leak_product").shift_right(LEAK_FRAC), FINE), "leak"
    )
    leaks = [Signal(signed(FINE), name=f"leak{n}", reset_less=True) for n in range(count)]
    for own, due in zip(leaks, turn.rotate_right(4), strict=True):
        with m.If(due):
            m.d.sync += own.eq(leak)

    m.submodules.filters = filters = Memory(shape=signed(FINE), depth=count, init=[])
    read, write = filters.read_port(), filters.write_port()
    error = held(m, top(voltage, FINE) - read.data, "cell_error")
    step = held(m, error * values["cell_filter"], "cell_step").shift_right(CELL_FILTER_FRAC)
    smooth = held(m, delayed(m, read.data, 2, "cell_filtered") + step, "cell_smooth", FINE)
    m.d.comb += [read.addr.eq(number), write.addr.eq(numbers[4]), write.data.eq(smooth), write.en.eq(1)]

    gain, offset = values.looked_up("gain", numbers[3]), values.looked_up("offset", numbers[3])
    noisy = held(m, offset.counts + noise, "cell_offset")
    code = digitised(m, smooth, gain, noisy, GAIN_FRAC["v_cell"], bits, "cell")
    moves = ~delayed(m, offset.stuck, DIGITISE_LATENCY, "cell_stuck")
    codes = kept(m, code, [due & moves for due in turn.rotate_right(4 + DIGITISE_LATENCY)], "cell_code")
    return Scan(leaks, codes, numbers[1], voltage, _sums(m, voltage, turn.rotate_right(1)))


def _sums(m: Module, voltage: Value, turn: Value) -> tuple[Value, Value]:
    count, lower = len(turn), Signal(reset_less=True)  # AN and BP
    m.d.sync += lower.eq(turn[count // 4 - 1] | (lower & ~turn[3 * count // 4 - 1]))
    results = []
    for name, minus in (("sigma", None), ("delta", lower)):
        partial, whole = (
            Signal(signed(VOLTAGE_BITS + (count - 1).bit_length()), name=f"{name}{n}") for n in (0, 1)
        )
        following = partial + voltage if minus is None else plus_or_minus(partial, voltage, minus=minus)
        m.d.sync += partial.eq(Mux(turn[-1], 0, following))
        with m.If(turn[-1]):
            m.d.sync += whole.eq(following)
        results.append(whole)
    return results[0], results[1]
