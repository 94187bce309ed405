"""The gateware as Amaranth components, for a design of your own. `docs/guides/amaranth.md` has the use.

Each is in the domain ``sync``. A quantity is a number in SI units, or a string such as ``"40 kHz"``.
"""

from amaranth.lib import wiring

from controller_dsp.description.reader import ConverterLike
from controller_dsp.errors import InputError
from gateware.cell.cell import CellBuild, MmcCell
from gateware.cell_swapper import CellSwapper
from gateware.core import MmcCore
from gateware.verilog.convert import to_verilog
from sim.emulated.stage import emulator_of, first_stage
from sim.scenario_reader import ScenarioLike, load_scenario

from ..designs import LawLike, Settings, load_design
from .carriers import Carriers
from .modulator import Modulator

__all__ = [
    "Carriers",
    "CellSwapper",
    "Modulator",
    "cell",
    "core",
    "emulator",
    "emulator_writes",
    "to_verilog",
]


def core(
    converter: ConverterLike = "mvdc", *, settings: Settings | None = None, law: LawLike | None = None
) -> wiring.Component:
    """The whole controller, as ``export`` writes it. Its members are the ports of ``mmc_core.v``.

    ``s_axi`` and ``monitor`` are interfaces, and ``adc_codes`` is an array of signed codes.
    """
    design = load_design(converter, settings, law)
    return MmcCore(design)


def cell(
    converter: ConverterLike = "mvdc", *, settings: Settings | None = None, secondary: bool = False
) -> wiring.Component:
    """The far end of a link, as ``export`` writes it. Its members are the ports of ``mmc_cell.v``.

    ``sync`` must run at 100 MHz. The converter gives its dead time, its voltage limit and its gates' level.
    """
    design = load_design(converter, {"gates.signals": "link", **(settings or {})})
    if secondary and not design.secondary_cells:
        raise InputError(f"secondary: {design.converter.name} is no transformer")
    return MmcCell(CellBuild.of(design.sides[secondary]))


def emulator(
    converter: ConverterLike = "mvdc",
    *,
    settings: Settings | None = None,
    scenario: ScenarioLike | None = None,
) -> wiring.Component:
    """The power stage, from gate signals to ADC codes. Its members fit the core's of the same names.

    ``sync`` must run at ``modulator.f_clk``. ``scenario`` gives its real parts and its start, but no
    events. Without one, its sources are on and its diodes have charged the cells.
    """
    design = load_design(converter, settings)
    return emulator_of(design, None if scenario is None else load_scenario(scenario, design.converter))


def emulator_writes(
    converter: ConverterLike, scenario: ScenarioLike, *, settings: Settings | None = None
) -> list[tuple[int, int, int]]:
    """The clock, address and data of each ``write`` to an :func:`emulator` that was given no scenario.

    They give it the real parts of ``scenario`` on clock 0, and then what its events do to the power stage.
    """
    design = load_design(converter, settings)
    stage = first_stage(design, played := load_scenario(scenario, design.converter))
    stage.apply_events(played)
    return [(clock, place, word % 2**32) for clock, place, word in stage.writes(first_stage(design).words())]
