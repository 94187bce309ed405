"""The board's top and the plant behind a pretend serial port, wired together in `native/board.cpp`."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from ctypes import c_void_p
from typing import Any

from controller_dsp.design import Design
from gateware.board.board_file import BoardFile
from gateware.board.ltc2320 import FPGA_ROUND_TRIP
from gateware.board.top import top_verilog
from gateware.board.uart import clocks_per_bit
from gateware.switching.gate_outputs import inverts_its_pins

from .compiler import NATIVE, Progress, cached_verilog, no_progress, parameter_text, verilated_library
from .engines import harness_macros
from .hardware import hardware_parameters
from .links import cell_factories
from .pretend_port import SERIAL_CALLS, PretendPort
from .rig import Rig
from .run import CHUNK_CLOCKS
from .scenario_reader import resting_scenario
from .stage import injected


class SimulatedBoard(PretendPort):
    """It begins as a board does when its DC source is on: idle, with the cells precharged by their diodes.

    Behind contactors they are empty.

    A transformer's secondary is on a source too. Injecting ``load_power`` puts a resistor on its bus
    capacitor in the source's place, and ``secondary_v_dc`` brings the source back.
    """

    _far_end: Rig

    def __init__(self, design: Design, board: BoardFile, progress: Progress | None = None) -> None:
        self._design, progress = design, progress or no_progress
        timing, frame = design.timing, board.adc.frame(design)
        bit_clocks = clocks_per_bit(timing.f_clk, board.baud)

        identity = ("top", design.build_hash, frame, bit_clocks, board.fault_active_low)
        verilog = cached_verilog(identity, lambda: top_verilog(design, board), progress)
        defines = harness_macros(design)
        self._library = verilated_library(verilog, NATIVE / "board.cpp", defines, progress=progress)

        round_trip = (board.adc.round_trip_min + board.adc.round_trip_max + sum(FPGA_ROUND_TRIP)) / 2
        self._pins = {
            "bit_clocks": timing.f_clk / board.baud,
            "convert_clocks": frame.convert_clocks,
            "sdo_lag": math.floor(round_trip * timing.f_clk),
            "gates_active_low": inverts_its_pins(design),
            "fault_active_low": board.fault_active_low,
        }
        self._cells = cell_factories(design, progress)  # a load does not reach their Verilog
        super().__init__(self._power_stage(design, None), timing.f_clk, bit_clocks)
        self._run(CHUNK_CLOCKS // 10)  # out of reset, with samples arriving

    @contextmanager
    def exchanging(self, design: Design) -> Iterator[None]:
        """Inside, the power stage is unplugged. Afterwards it is that of ``design``, as it would begin."""
        self._far_end.call("set_adc_lost", True)
        try:
            yield
        except BaseException:
            self._far_end.call("set_adc_lost", False)
            raise
        earlier, self._design = self._far_end, design
        self._far_end = self._power_stage(design, earlier)
        earlier.close()

    def _power_stage(self, design: Design, earlier: Rig | None) -> Rig:
        text = parameter_text(hardware_parameters(design, resting_scenario(design)) | self._pins)
        fpga = c_void_p(earlier.handle if earlier else None)
        return Rig(self._library, "board", SERIAL_CALLS, text, fpga, self._cells, design=design)

    def inject(self, changes: Mapping[str, Any]) -> None:
        """The keys of an event that act on the plant. Lost ADCs leave every SDO line low."""
        self._far_end.apply(injected(self._design, changes), self._design.converter)
