"""Both ends of a link, against waveforms written from docs/reference/link.md."""

import numpy as np
import pytest

from gateware.cell.cell import CellBuild, MmcCell
from gateware.cell.decoder import CommandDecoder
from gateware.link.receiver import FrameReceiver
from gateware.link.sender import CommandSender
from tests.gateware.simulation import simulate

INSERT, BYPASS = [1] * 6 + [0] * 10, [1] * 3 + [0] * 3 + [1] * 3 + [0] * 7
REST, CALL = [1] * 24 + [0] * 8, [1] * 56 + [0] * 8
WAKE = [0] * 8 + REST * 16
BUILD = CellBuild(dead_time=10, min_pulse=6, highest_code=3000, active_low=False)


def crc(bits):
    """By long division, with x^8 + x^2 + x + 1 and the first eight bits inverted."""
    rest = int("".join(map(str, bits)), 2) << 8 ^ 0xFF << len(bits)
    while rest >> 8:
        rest ^= 0x107 << rest.bit_length() - 9
    return rest


def frame_bits(flags, voltage, degrees):
    bits = [int(bit) for bit in f"{flags:05b}{voltage:012b}{degrees:08b}"]
    return bits + [int(bit) for bit in f"{crc(bits):08b}"]


def frame(*values):
    return [light for bit in frame_bits(*values) for light in [1] * (2 + 3 * bit) + [0] * (5 - 3 * bit)] + [
        0
    ] * 21


def played(dut, line, samples, *outputs):
    async def bench(ctx):
        rows = []
        for light in samples:
            ctx.set(line, int(light))
            rows.append((await ctx.tick().sample(*outputs))[2:])
        return np.array(rows, dtype=int).T

    return simulate(dut, bench)


def spoiled(samples, at, stretch=0, phase=0.5):
    """With 20 ns inverted from ``at``, every pulse longer by ``stretch``, and sampled ``phase`` late."""
    times, light = np.arange(len(samples)) + phase, np.array([*samples, 0, 0])
    early, late = light[times.astype(int)], light[(times - stretch).astype(int)]
    return (early | late if stretch > 0 else early & late) ^ ((times >= at) & (times < at + 2))


def test_a_change_goes_out_a_word_later_and_clears_its_way():
    dut, changes = CommandSender(cells=1), [100, 116, 171, 260]

    async def bench(ctx):
        line = []
        for clock in range(400):
            ctx.set(dut.conducting, clock >= 40)
            ctx.set(dut.inserted, sum(clock >= at for at in changes) % 2)
            ctx.set(dut.block, clock >= 340)
            await ctx.tick()
            line.append(ctx.get(dut.link_tx) & 1)
        return line

    line = simulate(dut, bench)
    assert line[:32] == REST
    assert line[340:372] == REST
    starts = [n for n in range(64, 324) if line[n] and not any(line[n - 5 : n])]
    assert {at + 16 for at in changes} <= set(starts)
    assert 16 == min(np.diff(starts)) <= max(np.diff(starts)) <= 32
    for start in starts:
        assert line[start : start + 16] == (INSERT if sum(start >= at + 16 for at in changes) % 2 else BYPASS)


@pytest.mark.parametrize(
    ("stretch", "phase"),
    [(0, 0.5), *(pytest.param(s, p, marks=pytest.mark.long) for s, p in ((0.9, 0.5), (-0.9, 0.5)))],
)
def test_no_single_error_blocks_a_cell_or_gives_it_a_wrong_command(stretch, phase):
    """It hits each place in turn: of the longest gaps, and of a change each way."""
    cycle = [*BYPASS, *[0] * 15, *INSERT, *[0] * 16, *INSERT, *INSERT, *BYPASS, *BYPASS, *[0] * 16, *BYPASS]
    line = [*WAKE, *BYPASS * 3]
    first = len(line)
    for at in range(len(cycle)):
        line += [*spoiled(cycle, at, stretch, phase), *BYPASS]
    dut = CommandDecoder()
    enabled, insert = played(dut, dut.line, line, dut.enabled, dut.insert)
    assert enabled[first:].all()
    for states in insert[first:].reshape(len(cycle), -1):
        rises, falls = (np.flatnonzero(np.diff(states) == step) for step in (1, -1))
        assert len(rises) == len(falls) == 1
        assert -7 <= rises[0] - (31 + 12) <= 32
        assert -7 <= falls[0] - (95 + 12) <= 48


def test_no_single_error_wakes_a_resting_cell_or_calls_it():
    line = [*WAKE, *(light for at in range(32) for light in [*spoiled(REST, at), *REST])]
    dut = CommandDecoder()
    enabled, called, deaf = played(dut, dut.line, line, dut.enabled, dut.called, dut.deaf)
    assert not enabled.any()
    assert not called.any()
    assert not deaf[len(WAKE) :].any()


@pytest.mark.parametrize("bit_clocks", [2, 3, 4, 8])
def test_noise_makes_a_cell_deaf_for_as_long_as_it_lasts(bit_clocks):
    running = [*WAKE, *INSERT * 4]
    noise = np.repeat(np.random.default_rng(bit_clocks).integers(2, size=4000 // bit_clocks), bit_clocks)
    dut = CommandDecoder()
    enabled, deaf = played(dut, dut.line, [*running, *noise, *INSERT * 8], dut.enabled, dut.deaf)
    assert enabled[len(running)]
    assert deaf[len(running) + 1000 :].all()
    assert not enabled[len(running) + 1000 :].any()


def test_commands_alone_do_not_start_a_cell_that_has_just_come_alive():
    dut = MmcCell(BUILD)
    assert not played(dut, dut.link_rx, INSERT * 40, dut.gate_insert, dut.gate_bypass).any()


def run_cell(line, voltage, sensor):
    """With an ADC122S101 whose DOUT takes 30 ns. Returns the cell's frames and its insert gate."""
    dut = MmcCell(BUILD)

    async def bench(ctx):
        sent, gate, dout, falls, chosen, sclk, word = [], [], [0] * 4, 0, 0, 1, 0
        for clock, light in enumerate(line):
            ctx.set(dut.link_rx, light)
            ctx.set(dut.adc_dout, dout[-4])
            await ctx.tick()
            was, sclk = sclk, ctx.get(dut.adc_sclk)
            falls = 0 if ctx.get(dut.adc_cs_n) else falls + (was > sclk)
            if was > sclk and falls % 16 == 1:
                word = sensor if chosen else voltage(clock)
            if was < sclk and falls % 16 == 5:
                chosen = ctx.get(dut.adc_din)
            dout.append(word >> 15 - (falls - 1) % 16 & 1 if falls else 0)
            sent.append(ctx.get(dut.link_tx))
            gate.append(ctx.get(dut.gate_insert))
        return sent, gate

    sent, gate = simulate(dut, bench)
    return [sent[n : n + 252] for n in range(sent.index(1), len(sent) - 252, 252)], gate


@pytest.mark.parametrize(("volts", "degrees"), [(0.2, 0), (0.755, 25), (1.505, 100), (3.2, 255)])
def test_a_cell_sends_its_voltage_its_temperature_and_its_flags(volts, degrees):
    frames, _ = run_cell(WAKE + CALL * 12, lambda clock: 0xA5C, round(volts / 3.3 * 4096))
    assert frames[1] == frame(0b10000, 0xA5C, degrees)
    assert frames[-1] == frame(0b00001, 0xA5C, degrees)


def test_an_overvoltage_blocks_a_cell_and_is_reported_until_the_core_blocks_it():
    line = WAKE + INSERT * 100 + REST * 24 + INSERT * 8
    frames, gate = run_cell(line, lambda clock: 3001 if 750 < clock < 1000 else 3000, 0)
    assert gate[750]
    assert not any(gate[1000:2800])
    assert frames[4:9] == [frame(0b00100, 3000, 0)] * 5
    assert gate[-1]


@pytest.mark.parametrize("stretch", [0, 0.9, -0.9])
def test_the_core_reads_a_frame_with_any_pulse_distortion_under_a_clock(stretch):
    dut = FrameReceiver()
    line = spoiled([0] * 20 + frame(0b01010, 0x9C3, 77), -9, stretch)
    report, lost = played(dut, dut.line, line, dut.report.as_value(), dut.lost)
    assert (report[-1], lost[-1]) == (0b01010 << 20 | 0x9C3 << 8 | 77, 0)


@pytest.mark.long
def test_a_single_error_spoils_at_most_one_frame_and_never_passes():
    good = frame(0, 0x9C3, 77)
    dut = FrameReceiver()
    line = [0] * 20 + [light for at in range(252) for light in spoiled(good * 2, at)]
    report, renewed = played(dut, dut.line, line, dut.report.as_value(), dut.renewed)
    assert set(report[renewed == 1]) == {0x9C3 << 8 | 77}
    assert set(renewed[20:].reshape(252, -1).sum(axis=1)) == {1, 2}
