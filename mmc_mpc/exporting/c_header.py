"""The register map as a C header, for a processor on the core's AXI port."""

from controller_dsp.description.converter import MAX_CELLS
from controller_dsp.design import GATEWARE_FORMAT, Design
from gateware.bus.register import IN_FORCE, Action, Command, ProgramState
from gateware.bus.register_map import register_map
from gateware.loading.build import FACTS_ADDRESS, facts
from gateware.loading.image import image
from gateware.protection.causes import Cause
from gateware.supervision.state_machine import State

from .templating import render


def c_header(design: Design) -> str:
    return render(
        "mmc_core.h",
        design=design,
        registers=register_map(design).values(),
        enums={"COMMAND": Command, "ACTION": Action, "STATE": State, "CAUSE": Cause, "PROGRAM": ProgramState},
        image=image(design),
        facts=facts(design),
        facts_address=FACTS_ADDRESS,
        in_force=IN_FORCE,
        gateware_format=GATEWARE_FORMAT,
        arm_stride=MAX_CELLS,
    )
