"""A component's plain parameters, checked as a converter file's are."""

from controller_dsp.description.converter import MAX_CELLS, Circuit, Converter, Modulator
from controller_dsp.description.rules import MODULATOR_RULES
from controller_dsp.description.validation import problems_in, validate
from controller_dsp.errors import InputError
from controller_dsp.timing import Timing

Quantity = float | str


def timing_of(component: str, cells: int, **given: Quantity | None) -> Timing:
    """``given`` has keys of ``[modulator]``."""
    if not isinstance(cells, int) or not 2 <= cells <= MAX_CELLS:
        raise InputError(f"{component}: cells: must be a whole number from 2 to {MAX_CELLS}, not {cells!r}")
    modulator = validate(Modulator, given, component)
    converter = Converter.model_construct(
        circuit=Circuit.model_construct(cells_per_arm=cells), modulator=modulator
    )
    if problems := [text.removeprefix("modulator.") for rule in MODULATOR_RULES for text in rule(converter)]:
        raise problems_in(component, problems)
    return Timing.of(converter)
