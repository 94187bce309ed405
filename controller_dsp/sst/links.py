"""What the two sides tell each other and the gateware. Voltages and currents are the primary's per unit."""

from ..number_format import FLAG, Format
from ..timing import Timing

VOLTAGE = Format.covering(0, 2 - 2**-16, 16)
CURRENT = Format.word(20, 16)
BIAS = Format.word(20, 24)

TO_PRIMARY = {
    "link_current": CURRENT,  # the plateau that it must hold
    "link_v_winding": VOLTAGE,  # what it works against
    "link_rectifying": FLAG,  # diodes make that voltage
    "link_i_ac": CURRENT,  # the secondary's sample
}


def shift_format(timing: Timing) -> Format:
    return Format(-timing.shift_room, timing.shift_room, 0)


def to_secondary(timing: Timing) -> dict[str, Format]:
    return {
        "link_room": VOLTAGE,  # the highest that the primary can put on its winding
        "link_shift": shift_format(timing),
        "link_bias": BIAS,  # what centres the flux, in the secondary's own per unit
        "link_currents_differ": FLAG,  # by more than the magnetising current explains
    }
