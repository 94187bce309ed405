"""The ``synth`` function and its result."""

import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from controller_dsp.description.reader import ConverterLike
from gateware.core import MmcCore
from gateware.verilog.convert import core_verilog

from ..designs import LawLike, Settings, load_design
from ..exporting.board_files import refuse_shoot_through
from ..exporting.cell_files import CELL, SECONDARY_CELL, cell_modules
from ..output import PathLike, prepare_directory, set_aside, staged, write_json
from ..terminal import Progress
from . import ecp5, ice40, tools, xilinx
from .area import Area, area_by_block, total_area
from .latency import latency_clocks

RESULT_FILE = "synth.json"


@dataclass(frozen=True)
class Synthesis(Area):
    """The core's area on a 7-series device, and its speed. ``synth.json`` has the same keys."""

    logic_delay_ns: float
    """The slowest path through the cells, without wires."""
    latency_clocks: int
    """From the sample strobe to the new duty at the comparators."""
    ecp5_mhz: float | None
    """The highest clock frequency when routed on an ECP5, or ``None`` if that was not asked for."""
    f_clk: float
    blocks: dict[str, Area]
    cell_mhz: float | None = None
    """With links: the highest clock frequency of a cell's gateware, routed on an iCE40HX1K."""
    cell_lut: int | None = None
    """And its logic cells, each of which is a LUT and a flip-flop."""


def synth(
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    law: LawLike | None = None,
    out: PathLike | None = None,
    route: bool = False,
    progress: Progress | None = None,
) -> Synthesis:
    """Synthesise the core with Yosys, and write ``synth.json`` into ``out`` if it is given.

    With ``route``, also place and route it on an ECP5, which can take over an hour.
    With links, ``out`` also gets the cells' bitstream, ``mmc_cell.bin``.
    """
    design = load_design(converter, settings, law)
    if design.converter.linked:
        refuse_shoot_through(design)
    tools.require(tools.YOSYS, *[tools.NEXTPNR] * route, *[tools.NEXTPNR_ICE40] * design.converter.linked)
    bitstreams = {module: f"{module}.bin" for module in cell_modules(design).values()}
    directory = None if out is None else prepare_directory(out, [RESULT_FILE, *bitstreams.values()])
    show = progress or (lambda label, fraction: None)

    show("Simulating the latency", 0)
    latency = latency_clocks(design)
    with tempfile.TemporaryDirectory(prefix="mmc-mpc-") as scratch:
        folder, ecp5_mhz = Path(scratch), None
        show("Synthesising for the 7-series (a minute or two; the first run also compiles Yosys)", 0)
        verilog = core_verilog(design)
        cells = xilinx.synthesise(verilog, "mmc_core", folder)
        show("Timing the netlist", 0)
        logic_delay_ns = xilinx.logic_delay_ns("mmc_core", folder)
        far_ends = ice40.routed_cells(design, folder)
        if route:
            show("Placing and routing on an ECP5 (this can take over an hour)", 0)
            ecp5_mhz = ecp5.routed_mhz(MmcCore(design), design.timing.f_clk, folder)

    result = Synthesis(
        **asdict(total_area(cells)),
        logic_delay_ns=logic_delay_ns,
        latency_clocks=latency,
        ecp5_mhz=ecp5_mhz,
        f_clk=design.timing.f_clk,
        blocks=area_by_block(cells, verilog),
        cell_mhz=min((cell.mhz for cell in far_ends.values()), default=None),
        cell_lut=max((cell.logic_cells for cell in far_ends.values()), default=None),
    )
    if directory is not None:
        with staged(directory) as stage:
            for module, cell in far_ends.items():
                (stage / bitstreams[module]).write_bytes(cell.bitstream)
            # One of another converter would have the wrong dead time.
            set_aside([directory / f"{module}.bin" for module in {CELL, SECONDARY_CELL} - far_ends.keys()])
        write_json(directory / RESULT_FILE, asdict(result))
    return result
