"""A plant and its sensors in compiled code, with whatever controls them. See `native/rig.hpp`."""

import ctypes
from ctypes import c_double, c_int64

from controller_dsp.design import Design

from .compiled import Compiled, Signatures
from .stage import Stage

_COMMON: Signatures = {
    "delete": (None,),
    "run": (None, c_int64),
    "set_v_dc": (None, c_double, c_double, c_int64),
    "set_r_ac": (None, c_double, c_double),
    "set_load_power": (None, c_double, c_double),
    "set_dc_short": (None, c_int64, c_int64),
    "set_contactor": (None, c_int64, c_int64),
    "set_drift": (None, c_int64, c_int64, c_double, c_double),
    "set_leak": (None, c_int64, c_int64, c_double),
    "set_cell_short": (None, c_int64, c_int64, c_int64),
    "set_open": (None, c_int64, c_int64, c_int64, c_int64),
    "set_link": (None, *[c_int64] * 5),
    "set_driver_fault": (None, c_int64, c_int64, c_int64),
    "set_degrees": (None, c_int64, c_int64, c_double),
    "set_fault_pin": (None, c_int64),
    "set_adc_lost": (None, c_int64),
    "falsify": (None, c_int64, c_int64, c_double),
    "set_health": (None, c_int64, c_int64, c_int64),
    "set_scale": (None, c_int64, c_int64, c_double),
}


class Rig(Compiled, Stage):
    """The C++ object that ``library``'s function ``<prefix>_new`` makes of ``arguments``."""

    def __init__(
        self, library: ctypes.CDLL, prefix: str, signatures: Signatures, *arguments: object, design: Design
    ) -> None:
        Stage.__init__(self, design)
        Compiled.__init__(self, library, {"rig": _COMMON, prefix: signatures}, *arguments)
