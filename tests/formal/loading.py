"""That a load cannot reach a converter that runs, and that only a whole program can start one."""

from amaranth import Cat, ResetSignal, Signal

from gateware.bus.register import Address, Command, ProgramState
from gateware.supervision.state_machine import State
from tests.formal.properties import claim, cover, history, last_state, lemma, one_transfer_at_a_time, switches

LOAD_ADDRESSES = (Address.LOAD_KEY, Address.LOAD_EVEN, Address.LOAD_ODD)


def _at_rest(core):
    return (core.supervisor.state == State.IDLE) | (core.supervisor.state == State.FAULT)


def _lemmas(m, core, design):
    one_transfer_at_a_time(m, core)
    lemma(m, core.supervisor.state.as_value() <= last_state(design).value)
    lemma(m, core.loader.state == ProgramState.LOADING, when=core.wires["core.loader.listening"])


def load_needs_rest(m, core, design):
    axi, loader = core.s_axi, core.loader
    offered = history(m, axi.awaddr[2:].matches(*(address.value >> 2 for address in LOAD_ADDRESSES)), 1)[1]
    too_late = history(m, offered & axi.awready & ~_at_rest(core), 3)[3] & ~history(m, ResetSignal(), 3).any()
    claim(m, "a load's write is refused while the gates run", axi.bvalid & axi.bresp.any(), when=too_late)

    loaded = Cat(loader.state, *loader.headers)
    before = Signal.like(loaded, reset_less=True, init=0)
    m.d.sync += before.eq(loaded)
    changes = (loaded != before) | Cat(program.write for program in loader.programs).any()
    claim(m, "no program or header changes while the gates run", ~changes, when=~_at_rest(core))

    _lemmas(m, core, design)
    lemma(m, _at_rest(core), when=loader.state != ProgramState.READY)
    cover(m, too_late & core.running, loader.words.write & core.tripped)


def start_needs_program(m, core, design):
    loader, wires = core.loader, core.wires
    # Like the loader, this remembers through a reset. The test of the loader holds its CRC against zlib's.
    begun, ended = loader.words.begin & ~ResetSignal(), wires["core.loader.part"] == 2 * len(design.sides) + 1
    intact = Signal(init=1, reset_less=True)
    m.d.sync += intact.eq(~begun & (intact | (ended & wires["core.loader.match_detected"])))

    conducting = Cat(switches(core, design))
    before = Signal.like(conducting, reset_less=True)
    m.d.sync += before.eq(conducting)
    claim(m, "START is refused until a load has ended with the right CRC", _at_rest(core), when=~intact)
    claim(m, "no switch turns on without a whole program", (conducting & ~before) == 0, when=~intact)

    _lemmas(m, core, design)
    lemma(m, intact, when=loader.state == ProgramState.READY)
    lemma(m, _at_rest(core), when=loader.state != ProgramState.READY)
    start = (core.registers.command & Command.START.value).any()
    cover(m, start & ~intact & ~core.tripped, start & ~intact & history(m, ResetSignal(), 8).any())
