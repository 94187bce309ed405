"""What the two sides tell each other and the gateware. Voltages and currents are the primary's per unit."""

from ..number_format import FLAG, Format
from ..timing import Timing

VOLTAGE = Format.covering(0, 2 - 2**-16, 16)
CURRENT = Format.word(20, 16)


def shift_format(timing: Timing) -> Format:
    return Format(-timing.shift_room, timing.shift_room, 0)


def to_secondary(timing: Timing) -> dict[str, Format]:
    """The primary's current, the highest winding voltage that it has room for, and the secondary's shift."""
    return {"link_i_ac": CURRENT, "link_room": VOLTAGE, "link_shift": shift_format(timing)}


# The plateau that the primary must hold, the voltage that it works against, and whether diodes make that.
TO_PRIMARY = {"link_current": CURRENT, "link_v_winding": VOLTAGE, "link_rectifying": FLAG}
