"""The formats in which values enter and leave a side's program."""

from .number_format import Format
from .timing import DUTY_FRAC, PHASE_BITS

FAST_CHANNELS = ("v_dc", "i_dc", "i_ac")
CODE = Format.word(16, 15)  # a part of the sensor's range
TRIP_LEVEL = Format.word(15, 15, signed=False)  # likewise
CALIBRATION_GAIN = Format.word(16, 15, signed=False)
PHASE = Format.word(PHASE_BITS, PHASE_BITS, signed=False)
D_DC = Format.covering(0, 2, DUTY_FRAC)
FAR_DUTY = Format.word(32, 26)  # bounds a d_dc on its way, or oversized sensors would lengthen the program
D_AC = Format.covering(0, 1, DUTY_FRAC)
D_DC_STEP = Format.word(DUTY_FRAC, DUTY_FRAC)
LEG_OFFSET = Format.word(12, 11)  # in cells
MEASUREMENT = Format.word(22, 16)  # per unit
SUSPECT = Format(0, 3, 0)  # 0, or 1 more than the ADC channel of the likely liar
SETTING_BITS = 17  # of a gain or a reference, whose binary point each program places for itself
LEAST_GAINS = 8  # registers that every build has, so that it can take another law
