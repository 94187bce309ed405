"""The converter's circuit and sensors, from the arguments that every public function takes."""

from controller_dsp.description.reader import ConverterLike
from controller_dsp.errors import InputError
from sim.scenario_reader import ScenarioLike, load_scenario
from sim.stepped import SteppedPlant

from ..designs import LawLike, Settings, load_design


class Plant(SteppedPlant):
    """The switched circuit of ``simulate``, cell by cell, with its gate drivers and its sensors.

    Call :meth:`set_gates` when a gate port changes, :meth:`advance` as clocks pass, and :meth:`sample` at
    ``adc_start``. ``converter``, ``settings`` and ``law`` must be those of the export. ``scenario`` gives the
    real parts, the source, the load and the first state; its references are for your bench to write.

    With links it has the fibres and the cells' Verilog too. On every clock, pass ``link_tx`` to
    :meth:`set_gates`, advance by one, and give the core :attr:`returned`.
    """

    def __init__(
        self,
        converter: ConverterLike = "mvdc",
        *,
        settings: Settings | None = None,
        law: LawLike | None = None,
        scenario: ScenarioLike = "steady",
    ) -> None:
        design = load_design(converter, settings, law)
        played = load_scenario(scenario, design.converter)
        if played.event:
            raise InputError(
                f"{played.name}: a bench makes its own events, with inject(); give a scenario with none"
            )
        super().__init__(design, played)
