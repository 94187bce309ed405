import pytest

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from gateware.protection.block import Protection
from gateware.protection.causes import Cause
from gateware.supervision.state_machine import State
from tests.gateware.simulation import pulse, record, simulate, wait

V_DC, I_DC, I_AC, CELL = range(4)
LIMITS = {
    "i_dc_max": 9000,
    "i_ac_max": 12000,
    "v_cell_max": 26000,
    "v_cell_min": 14000,
    "v_dc_max": 23000,
    "v_dc_min": 17000,
}
HEALTHY = (Cause.NONE, 0)


class Bench:
    """Protection with healthy codes and every check armed."""

    def __init__(self, ctx, dut):
        self.ctx, self.dut = ctx, dut
        self.set(**LIMITS, sample_timeout=1000, charged=1, state=State.RUN)

    def set(self, **ports):
        for name, value in ports.items():
            owners = (self.dut, self.dut.settings, self.dut.mode, self.dut.assessment, self.dut.adc)
            self.ctx.set(next(getattr(owner, name) for owner in owners if hasattr(owner, name)), value)

    @property
    def finding(self):
        finding = self.ctx.get(self.dut.finding)
        assert self.ctx.get(self.dut.danger) == (finding.cause != Cause.NONE)
        return finding.cause, finding.channel

    async def sample(self, changes=(), noise=0):
        """The finding 4 clocks after the strobe."""
        codes = [20000 + noise, noise, noise] + [20000 + noise] * (len(self.dut.adc.payload) - 3)
        for channel, code in dict(changes).items():
            codes[channel] = code
        self.set(payload=codes)
        await pulse(self.ctx, self.dut.adc.valid)
        self.set(payload=[32767] * len(codes))  # meaningless without a strobe
        await wait(self.ctx, 3)
        return self.finding


def protection_of(cells):
    settings = {"circuit.cells_per_arm": cells, "control.law": "open", "modulator.f_sw": 320e3 / cells}
    return Protection(Design(load_converter("mvdc", settings)).sides[0])


def check(test, cells=2):
    dut = protection_of(cells)

    async def bench(ctx):
        b = Bench(ctx, dut)
        await b.sample()
        b.set(armed=1)
        await wait(ctx, 5)
        assert b.finding == HEALTHY
        await test(b)

    simulate(dut, bench)


@pytest.mark.parametrize(
    ("channel", "last_good", "first_bad", "cause"),
    [
        (I_DC, 9000, 9001, Cause.DC_OVERCURRENT),
        (I_DC, -9000, -9001, Cause.DC_OVERCURRENT),
        (I_AC, 12000, 12001, Cause.AC_OVERCURRENT),
        (I_AC, -12000, -12001, Cause.AC_OVERCURRENT),
        (V_DC, 23000, 23001, Cause.DC_OVERVOLTAGE),
        (V_DC, 17000, 16999, Cause.DC_UNDERVOLTAGE),
        (CELL, 26000, 26001, Cause.CELL_OVERVOLTAGE),
        (CELL, 14000, 13999, Cause.CELL_UNDERVOLTAGE),
    ],
)
def test_one_sample_one_count_past_a_limit_is_found_within_4_clocks(channel, last_good, first_bad, cause):
    async def test(b):
        assert await b.sample({channel: last_good}) == HEALTHY
        assert await b.sample({channel: first_bad}) == (cause, channel)
        assert await b.sample() == HEALTHY

    check(test)


@pytest.mark.parametrize("cells", [2, 5, pytest.param(64, marks=pytest.mark.long)])
def test_every_cell_is_watched_and_the_lowest_channel_is_reported(cells):
    async def test(b):
        last = 4 * cells + 2
        for channel in range(CELL, last + 1):
            assert await b.sample({channel: 100}) == (Cause.CELL_UNDERVOLTAGE, channel)
            assert await b.sample({last: 100, channel: 30000}) == (Cause.CELL_OVERVOLTAGE, channel)

    check(test, cells)


@pytest.mark.parametrize(
    "code", [32767, -32768, 32767 & ~3, 32767 & ~15], ids=["top", "bottom", "14 bits", "12 bits"]
)
def test_a_railed_code_is_found_however_wide_the_limits_are(code):
    async def test(b):
        b.set(**{name: 32767 for name in LIMITS if name.endswith("max")}, armed=0)
        for channel in range(11):
            assert await b.sample({channel: code}) == (Cause.ADC_RAILED, channel)

    check(test)


def test_low_voltages_are_normal_while_off_and_half_the_limit_applies_in_soft_start():
    async def test(b):
        b.set(charged=0)
        assert await b.sample({CELL: 7000}) == HEALTHY
        assert await b.sample({CELL: 6999}) == (Cause.CELL_UNDERVOLTAGE, CELL)
        b.set(armed=0)
        assert await b.sample({V_DC: -5, CELL: -5}) == HEALTHY
        assert await b.sample({CELL: 30000}) == (Cause.CELL_OVERVOLTAGE, CELL)

    check(test)


@pytest.mark.parametrize(
    ("limit", "value", "finding"),
    [
        ("i_dc_max", 99, (Cause.DC_OVERCURRENT, I_DC)),
        ("i_ac_max", 99, (Cause.AC_OVERCURRENT, I_AC)),
        ("v_cell_max", 20099, (Cause.CELL_OVERVOLTAGE, CELL)),
        ("v_cell_min", 20101, (Cause.CELL_UNDERVOLTAGE, CELL)),
        ("v_dc_max", 20099, (Cause.DC_OVERVOLTAGE, V_DC)),
        ("v_dc_min", 20101, (Cause.DC_UNDERVOLTAGE, V_DC)),
    ],
)
def test_a_new_limit_applies_to_the_last_sample_without_waiting_for_the_next(limit, value, finding):
    async def test(b):
        assert await b.sample(noise=100) == HEALTHY
        for limits, expected in ((LIMITS | {limit: value}, finding), (LIMITS, HEALTHY)):
            b.set(**limits)
            await wait(b.ctx, 4)
            assert b.finding == expected

    check(test)


def test_arming_and_charging_apply_to_the_last_sample_without_waiting_for_the_next():
    async def test(b):
        low = (Cause.CELL_UNDERVOLTAGE, CELL)
        assert await b.sample({CELL: 10000}) == low
        for armed, charged, expected in ((1, 0, HEALTHY), (1, 1, low), (0, 1, HEALTHY), (1, 1, low)):
            b.set(armed=armed, charged=charged)
            await wait(b.ctx, 4)
            assert b.finding == expected

    check(test)


def test_one_clock_of_the_fault_pin_is_danger_without_a_gap_until_it_is_a_finding():
    async def test(b):
        await pulse(b.ctx, b.dut.fault)
        danger, cause = await record(b.ctx, 4, b.dut.danger, b.dut.finding.cause)
        assert list(danger) == [0, 1, 1, 0]
        assert cause[2] == Cause.FAULT_PIN

    check(test)


def test_the_fault_pin_outranks_a_sample():
    async def test(b):
        b.set(fault=1)
        assert await b.sample({V_DC: 30000}) == (Cause.FAULT_PIN, 0)

    check(test)


@pytest.mark.parametrize(
    ("timeout", "cause"), [("sample_timeout", Cause.ADC_LOST), ("watchdog", Cause.WATCHDOG)]
)
def test_a_timer_runs_out_on_time_and_at_once_if_it_is_shortened_below_its_count(timeout, cause):
    async def test(b):
        async def restart(clocks):
            b.set(**{timeout: clocks})
            await pulse(b.ctx, b.dut.mode.host_alive)
            await b.sample()

        await restart(50)
        await wait(b.ctx, 45)
        assert b.finding == HEALTHY
        await wait(b.ctx, 5)
        assert b.finding == (cause, 0)
        await restart(500)
        await wait(b.ctx, 100)
        assert b.finding == HEALTHY
        b.set(**{timeout: 50})
        await wait(b.ctx, 3)
        assert b.finding == (cause, 0)
        b.set(armed=0)
        await wait(b.ctx, 3)
        assert b.finding == HEALTHY

    check(test)


def test_arming_before_any_sample_blames_the_adc_and_not_the_voltages():
    dut = protection_of(2)

    async def bench(ctx):
        b = Bench(ctx, dut)
        b.set(armed=1)
        await wait(ctx, 8)
        assert b.finding == (Cause.ADC_LOST, 0)

    simulate(dut, bench)


@pytest.mark.parametrize(
    ("channel", "code", "loaded", "found"),
    [
        (I_DC, 0, 1, True),
        (I_AC, 0, 1, True),
        (10, 20000, 1, True),
        (I_DC, 0, 0, False),
        (V_DC, 20000, 1, False),
    ],
)
def test_a_current_or_cell_code_that_stands_still_for_a_loaded_period_is_stuck(channel, code, loaded, found):
    async def test(b):
        b.set(heavy=loaded)
        seen = []
        for _ in range(3):
            await pulse(b.ctx, b.dut.mode.period_start)
            seen += [await b.sample({channel: code}, noise) for noise in (16, 0)]
        assert seen == [HEALTHY] * 2 + [(Cause.ADC_STUCK, channel) if found else HEALTHY] * 4
        assert await b.sample(noise=16) == HEALTHY

    check(test)
