"""The register map as a C header, for a processor on the core's AXI port."""

import re

from controller_dsp.description.converter import MAX_CELLS
from controller_dsp.design import GATEWARE_FORMAT, Design
from gateware.bus.register import IN_FORCE, Action, Command, ProgramState
from gateware.bus.register_map import register_map
from gateware.loading.build import FACTS_ADDRESS, facts
from gateware.loading.image import image
from gateware.protection.causes import Cause
from gateware.supervision.state_machine import State

from .names import DEFAULT_NAMES, Names
from .templating import render


def c_header(design: Design, names: Names = DEFAULT_NAMES) -> str:
    return render(
        "mmc_core.h",
        names=names,
        MMC=names.prefix.upper(),
        mmc=names.prefix,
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


def defined_in(header: str) -> set[str]:
    """Its macros, enums, enumerators and functions."""
    before = r"#define |enum |static inline [\w *]*?(?=\w+\()|    (?=[A-Z0-9_]+ = \d)"
    return set(re.findall(rf"(?m)^(?:{before})(\w+)", header))
