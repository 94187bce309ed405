"""What a design sets in a side's logic without shaping it. It may change only while the gates are off."""

from typing import Any

from amaranth.lib import data

from controller_dsp.design import Design
from controller_dsp.limiter.ac import AcBounds
from controller_dsp.timing import PHASE_BITS, Timing

from .control.block import busy_clocks
from .measurement.balancer import balancer_values
from .measurement.block import measurement_tuning
from .modulator import MODULATOR_TUNING, modulator_values
from .timebase.reversal_shift import shift_room


def tuning_layout(timing: Timing) -> data.StructLayout:
    """The same for every design that fits one build."""
    return data.StructLayout(
        {
            "measurement": measurement_tuning(timing),
            "switching": MODULATOR_TUNING,
            "longest_shift": range(shift_room(timing) + 1),
            "phase_lead": PHASE_BITS + 1,  # the timebase takes the first side's
        }
    )


def tuning_of(side: Design) -> data.Const:
    """For one of a design's ``sides``. Its ``as_bits()`` is the word to load."""
    timing, balancer = side.timing, balancer_values(side.balancing, side.cells)
    values: dict[str, Any] = {
        "measurement": {"busy_clocks": busy_clocks(side), "balancer": balancer},
        "switching": modulator_values(timing, AcBounds(side.converter, timing).smallest_jump),
        "longest_shift": timing.longest_shift,
        "phase_lead": timing.lead_after(1) % (2 << PHASE_BITS),  # the phase is given a sample ahead
    }
    return tuning_layout(timing).const(values)
