"""The ``synth`` function and its result."""

import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from controller_dsp.description.reader import ConverterLike
from gateware.core import MmcCore
from gateware.verilog.convert import core_verilog

from ..designs import LawLike, Settings, load_design
from ..output import PathLike, prepare_directory, write_json
from ..terminal import Progress
from . import ecp5, tools, xilinx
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
    """
    design = load_design(converter, settings, law)
    tools.require(tools.YOSYS, *([tools.NEXTPNR] if route else []))
    directory = None if out is None else prepare_directory(out, [RESULT_FILE])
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
    )
    if directory is not None:
        write_json(directory / RESULT_FILE, asdict(result))
    return result
