"""What a design sets in a side's logic without shaping it. It may change only while the gates are off."""

from typing import Any

from amaranth.lib import data

from controller_dsp.program.program import Program
from controller_dsp.side_design import SideDesign
from controller_dsp.skeleton.limiter.ac import AcBounds
from controller_dsp.timing import PHASE_BITS, Timing

from .measurement.balancer import balancer_values
from .measurement.block import measurement_tuning, scan_clocks
from .modulator import MODULATOR_TUNING, modulator_values


def tuning_layout(timing: Timing) -> data.StructLayout:
    """The same for every design that fits one build."""
    return data.StructLayout(
        {
            "measurement": measurement_tuning(timing),
            "switching": MODULATOR_TUNING,
            "longest_shift": range(timing.shift_room + 1 if timing.longest_shift else 1),
            "phase_lead": PHASE_BITS + 1,  # the timebase takes the first side's
        }
    )


def tuning_of(side: SideDesign, program: Program) -> data.Const:
    timing, balancer = side.timing, balancer_values(side.balancing, side.cells)
    values: dict[str, Any] = {
        "measurement": {"busy_clocks": max(program.duration, scan_clocks(side)), "balancer": balancer},
        "switching": modulator_values(timing, AcBounds(side.converter, timing).smallest_jump),
        "longest_shift": timing.longest_shift,
        "phase_lead": timing.phase_lead % (2 << PHASE_BITS),
    }
    return tuning_layout(timing).const(values)
