"""The top with the emulator: its Verilog, and a pretend serial port to it."""

from collections.abc import Collection
from ctypes import c_int64

from controller_dsp.design import Design
from gateware.board.board_file import BoardFile
from gateware.board.top import ResetPort
from gateware.board.uart import clocks_per_bit
from gateware.rehearsal.top import EmulatedTop
from gateware.verilog.convert import converted

from ..compiled import Compiled
from ..compiler import NATIVE, Progress, cached_verilog, no_progress, parameter_text, verilated_library
from ..pretend_port import SERIAL_CALLS, PretendPort
from .stage import emulator_of, first_stage

_CALLS = {**SERIAL_CALLS, "run": (None, c_int64), "delete": (None,), "logged": (c_int64, c_int64)}


def emulated_verilog(
    design: Design, board: BoardFile, reset: ResetPort = None, held: Collection[str] = ()
) -> str:
    """The whole design, without a header. :class:`EmulatedTop` describes ``held``."""
    return converted(EmulatedTop(design, board, emulator_of(design), reset, held), "top")


class SimulatedEmulator(PretendPort):
    """It begins as a bare board does some time after it was configured."""

    def __init__(self, design: Design, board: BoardFile, progress: Progress | None = None) -> None:
        f_clk, stage, progress = design.timing.f_clk, first_stage(design), progress or no_progress
        bit_clocks = clocks_per_bit(f_clk, board.baud)
        identity = ("emulated top", design.build_hash, design.timing, board.adc, bit_clocks, stage.words())
        verilog = cached_verilog(identity, lambda: emulated_verilog(design, board), progress)
        library = verilated_library(verilog, NATIVE / "emulated_board.cpp", {}, progress=progress)
        text = parameter_text({"bit_clocks": f_clk / board.baud})
        super().__init__(Compiled(library, {"board": _CALLS}, text), f_clk, bit_clocks)
        self.wait(2 * stage.settling_clocks / f_clk)

    def log(self, count: int) -> list[int]:
        """The logger's first words. Through the serial port, a full log would take minutes to simulate."""
        return [self._far_end.call("logged", address) for address in range(count)]
