"""What both ends of a link agree on. Times are in clocks of 10 ns, and light is 1."""

from amaranth.lib import crc, data

from controller_dsp.timing import LINK_WORD

# Down. A word is four chips after some darkness. Only its start carries time, and that is always a rising
# edge, so a fibre's pulse distortion moves no switching instant.
CHIP, WORD, DARK_BEFORE = 3, LINK_WORD, 5
INSERT, BYPASS, BLOCK = 0b1100, 0b1010, 0b1111
BLOCKING_LIGHT = 12  # blocks a cell, whatever came before; no command with one bit error is as long
# While the gates are off, the core repeats a pulse. A longer one calls a cell, which says that it has heard.
REST_PULSE, CALL_PULSE, REST_GAP = 24, 56, 8
CALL_DWELL = 2048  # for each cell in turn
# A cell is deaf after so long without a sound word: the first while it switches. One error may spoil two.
RUNNING_TIMEOUT, RESTING_TIMEOUT = 88, 255
MOST_DOUBTS = 4  # bad words, with no two sound ones in a row between them
TRUSTED_PULSES = 15  # in a row, before a deaf cell listens again

# Up. Each bit is a pulse, short for 0 and long for 1. The highest comes first.
BIT, SHORT_PULSE, LONG_PULSE = 7, 2, 5
FLAGS = data.StructLayout(dict.fromkeys(("called", "misheard", "overvoltage", "driver_fault", "deaf"), 1))
REPORT = data.StructLayout({"temperature": 8, "voltage": 12, "flags": FLAGS})
# It finds any three wrong bits of a frame.
CRC = crc.Algorithm(
    crc_width=8, polynomial=0x07, initial_crc=0xFF, reflect_input=False, reflect_output=False, xor_output=0
)
FRAME_BITS, FRAME_SLOTS = REPORT.size + CRC.crc_width, 36
FRAME = FRAME_SLOTS * BIT
FRAME_GAP = 10  # with no rising edge, which ends a frame
# A link is lost after so many ticks without a good frame. Two in a row may be bad.
AGE_TICK, LOST_AGE = 64, 13
CODE_SHIFT = 15 - REPORT["voltage"].width  # from a voltage to an ADC code of the core
