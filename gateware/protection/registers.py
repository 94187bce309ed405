"""Trip levels and time limits."""

import math
from collections.abc import Iterator

from controller_dsp.number_format import FLAG, Format
from controller_dsp.side_design import SideDesign

from ..bus.register import Register, count, unit_and_range

LIMITS = ("i_dc_max", "i_ac_max", "v_cell_max", "v_cell_min", "v_dc_max", "v_dc_min")
SOFT_START_BITS = 20  # of its time limit, in AC periods


def protection_registers(design: SideDesign) -> Iterator[Register]:
    timing, clock = design.timing, 1 / design.timing.f_clk
    for index, name in enumerate(LIMITS):
        level = (*unit_and_range(design.converter, name.rpartition("_")[0]), design.converter.limits[name])
        format = Format.word(15, 15, signed=False)
        yield Register(
            name,
            0x80 + 4 * index,
            "staged",
            format,
            "Trip level, before calibration",
            *level,
            on_load="loaded",
        )
    gap = math.ceil(3 / (timing.tick_rate or timing.sample_rate)) * clock
    yield Register("sample_timeout", 0x98, "staged", count(24), "Longest wait for a sample", "s", clock, gap)
    yield Register(
        "watchdog", 0x9C, "staged", count(32), "Longest wait for FEED or COMMIT; 0 is off", "s", clock
    )
    yield Register(
        "stuck_check",
        0xA0,
        "staged",
        FLAG,
        "Trip on a code that stays the same under load",
        default=int(design.terminal.codes_move),
        on_load="loaded",
    )
    yield Register(
        "sensor_check", 0xA4, "staged", FLAG, "Trip on sensors that disagree", default=1, on_load="default"
    )
    periods, period = Format(1, 2**SOFT_START_BITS - 1, 0), 2 * timing.t_half_period
    longest = min(design.soft_start_periods, periods.raw_max) * period
    yield Register(
        "soft_start_timeout",
        0xA8,
        "staged",
        periods,
        "Its time limit",
        "s",
        period,
        longest,
        on_load="loaded",
    )
