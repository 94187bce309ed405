"""The register map as a C header, for a processor on the core's AXI port."""

from controller_dsp.converter import MAX_CELLS
from controller_dsp.design import Design
from gateware.protection import Cause
from gateware.register_map import Command, register_map
from gateware.supervisor import State

from .templating import render


def c_header(design: Design) -> str:
    return render(
        "mmc_core.h",
        design=design,
        registers=register_map(design).values(),
        enums={"COMMAND": Command, "STATE": State, "CAUSE": Cause},
        arm_stride=MAX_CELLS,
    )
