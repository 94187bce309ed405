"""The cells' calibration and readings."""

from collections.abc import Iterator

from controller_dsp.number_format import FLAG
from controller_dsp.port_formats import CALIBRATION_GAIN, CODE
from controller_dsp.side_design import SideDesign

from ..bus.register import Register, unit_and_range
from .averager import mean_scale

OFFSET_DOC = "Taken from the code"
GAIN_DOC = "Multiplies the code less its offset"
MEAN_DOC = "Over the last AC period"


def measurement_registers(design: SideDesign) -> Iterator[Register]:
    yield Register(
        "balancing",
        0x48,
        "staged",
        FLAG,
        "Cell-balancing trim on",
        default=design.balances_cells,
        on_load="loaded",
    )
    unit, volts = unit_and_range(design.converter, "v_cell")
    yield Register("cell_offset", 0x1000, "idle", CODE, OFFSET_DOC, unit, volts, table=True)
    yield Register("cell_gain", 0x1400, "idle", CALIBRATION_GAIN, GAIN_DOC, default=1, table=True)
    yield Register("cell_voltage", 0x1800, "read", CODE, "Last sample, calibrated", unit, volts, table=True)
    scale = volts * mean_scale(design.timing.period_ticks)
    yield Register("cell_mean", 0x1C00, "read", CODE, MEAN_DOC, unit, scale, table=True)
