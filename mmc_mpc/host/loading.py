"""Gives a core another design's program, over any bus."""

from controller_dsp.design import Design
from controller_dsp.errors import InputError, ToolError
from controller_dsp.quantities import format_quantity
from gateware.bus.register import Address, ProgramState
from gateware.loading.build import FACTS_ADDRESS, SIZES, build_key, sizes_of, timing_facts, value_of
from gateware.loading.image import program_for, writes

from ..terminal import Progress
from .any_build import AnyBuild, Bus

_WORDS_BETWEEN_REPORTS = 64


def load_program(bus: Bus, design: Design, progress: Progress | None = None) -> None:
    send_program(bus, design, checked_sizes(bus, design), progress)


def checked_sizes(bus: Bus, design: Design) -> list[dict[str, int]]:
    """Those of each side's processor. Refuses unless the build fits and the gates are off; writes nothing."""
    (core := AnyBuild(bus)).require_this_release()
    sizes = _fitting_sizes(bus, design)
    if core.state not in ("idle", "fault"):
        raise InputError("load: a program can change only while the gates are off; stop the converter first")
    return sizes


def send_program(bus: Bus, design: Design, sizes: list[dict[str, int]], progress: Progress | None) -> None:
    words = writes(design, sizes)
    for number, (address, word) in enumerate(words):
        if progress and not number % _WORDS_BETWEEN_REPORTS:
            progress("Loading the program", number / len(words))
        bus.write(address, word)
    if (
        bus.read(Address.PROGRAM_STATE) != ProgramState.READY
        or bus.read(Address.BUILD_HASH) != design.build_hash
    ):
        raise ToolError("The program did not arrive whole, so the core refuses to start. Load it again")


def _fitting_sizes(bus: Bus, design: Design) -> list[dict[str, int]]:
    facts = timing_facts(design)
    differences = [
        f"{fact.name} is {_shown(value_of(word), fact.unit)} in the build, "
        f"and {_shown(fact.value, fact.unit)} here"
        for number, fact in enumerate(facts)
        if (word := bus.read(FACTS_ADDRESS + 4 * number)) != fact.word
    ]
    sizes: list[dict[str, int]] = []
    for side in () if differences else design.sides:
        first = FACTS_ADDRESS + 4 * (len(facts) + len(SIZES) * len(sizes))
        given = {name: int(value_of(bus.read(first + 4 * number))) for number, name in enumerate(SIZES)}
        needed = sizes_of(side)
        if needed["lanes"] <= given["lanes"]:
            needed = sizes_of(side, program_for(side, given))
        differences += [
            f"the build has {given[name]} {side.prefix.replace('_', ' ')}{text}, "
            f"and this needs {needed[name]}"
            for name, text in SIZES.items()
            if needed[name] > given[name]
        ]
        sizes.append(given)
    if not differences and bus.read(Address.LOAD_KEY) != build_key(design, sizes):
        differences.append("a frequency differs from the build's in its last digits")
    if differences:
        raise InputError(
            f"{design.converter.name} does not fit this bitstream: {'; '.join(differences)}. "
            "Nothing was loaded. Change that back, or export and build again"
        )
    return sizes


def _shown(value: float, unit: str) -> str:
    return format_quantity(value, unit, 7) if unit else f"{value:g}"
