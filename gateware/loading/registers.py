"""The registers that take a load, and those that say what the build is."""

from collections.abc import Iterator

from controller_dsp.design import Design
from controller_dsp.number_format import Format

from ..bus.register import Address, Register, count
from .build import FACTS_ADDRESS, build_key, facts


def loading_registers(design: Design) -> Iterator[Register]:
    key = build_key(design)
    yield Register(
        "program_state", Address.PROGRAM_STATE.value, "read", count(2), "START is refused unless it is 0"
    )
    doc = "Stands for all that a load cannot change"
    yield Register("build_key", Address.LOAD_KEY.value, "read", count(32), doc, default=key, constant=True)
    yield Register(
        "load_key", Address.LOAD_KEY.value, "load", Format(key, key, 0), "Write build_key to begin a load"
    )
    yield Register(
        "load_even", Address.LOAD_EVEN.value, "load", count(32), "Words 0, 2, 4 and so on of a load"
    )
    yield Register("load_odd", Address.LOAD_ODD.value, "load", count(32), "Words 1, 3, 5 and so on")


def fact_registers(design: Design) -> Iterator[Register]:
    for number, fact in enumerate(facts(design)):
        yield Register(
            f"fact{number}",
            FACTS_ADDRESS + 4 * number,
            "read",
            count(32),
            fact.name,
            default=fact.word,
            constant=True,
        )
