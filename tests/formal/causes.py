"""That every cause of a trip turns the gates off in time. `properties.py` has the fault pin."""

from amaranth import Array, Cat, Mux, ResetSignal, Signal
from amaranth.asserts import AnyConst

from gateware.bus.register import Action, Address, Command
from gateware.protection.causes import Cause, channel_names
from gateware.supervision.state_machine import State
from tests.formal.properties import (
    claim,
    cover,
    history,
    lemma,
    one_transfer_at_a_time,
    states_are_possible,
    switches,
)

# Clocks from each condition until every gate is off at the ports.
SAMPLE, STUCK, TIMER, MISMATCH, BLOCK = 5, 5, 3, 2, 3
TRIPPED = 2  # at most, from then until the port `tripped` is high


def every_cause(m, core, design):
    supervisor, settings, any_on = core.supervisor, core.registers.settings, Cat(switches(core, design)).any()
    was_on, reset = history(m, any_on, TRIPPED + 1), history(m, ResetSignal(), SAMPLE + TRIPPED + 1)
    tripped = history(m, core.tripped, 1)

    def blocks(name, cause, clocks, condition):
        seen = history(m, condition, clocks + TRIPPED)
        claim(m, name, ~any_on, when=seen[clocks], callers=1)
        claim(m, name, tripped.any(), when=seen[-1] & ~reset.any(), callers=1)
        # The gates were on until the last clock allowed, and this was the first cause.
        cover(m, seen[-1] & was_on[-1] & (supervisor.trip.cause == cause))

    cell = AnyConst(range(4 * design.cells))  # the solver's choice, so a claim holds for every cell
    channel = AnyConst(range(4 * design.cells + 3))
    exists = (cell < 4 * design.cells) & (channel < 4 * design.cells + 3)
    v_dc, i_dc, i_ac, *cells = codes = list(core.adc_codes)
    v_cell, code, sampled = Array(cells)[cell], Array(codes)[channel], core.adc_strobe & exists
    cell_floor = Mux(supervisor.transferring, settings.v_cell_min, settings.v_cell_min >> 1)
    running = sampled & supervisor.switching
    blocks("i_dc", Cause.DC_OVERCURRENT, SAMPLE, sampled & (abs(i_dc) > settings.i_dc_max))
    blocks("i_ac", Cause.AC_OVERCURRENT, SAMPLE, sampled & (abs(i_ac) > settings.i_ac_max))
    blocks("a high cell", Cause.CELL_OVERVOLTAGE, SAMPLE, sampled & (v_cell > settings.v_cell_max))
    blocks("a low cell", Cause.CELL_UNDERVOLTAGE, SAMPLE, running & (v_cell < cell_floor))
    blocks("a high source", Cause.DC_OVERVOLTAGE, SAMPLE, sampled & (v_dc > settings.v_dc_max))
    blocks("a low source", Cause.DC_UNDERVOLTAGE, SAMPLE, running & (v_dc < settings.v_dc_min))
    blocks("a railed code", Cause.ADC_RAILED, SAMPLE, sampled & ((code >= 2**15 - 16) | (code < 16 - 2**15)))
    lemma(m, supervisor.charged, when=supervisor.transferring)

    blocks("a stuck code", Cause.ADC_STUCK, STUCK, _rested_for_a_period(m, core, design, channel, code))

    def overdue(name, restart, limit, tick=1):
        """``tick`` has counted to ``limit`` since ``restart``, as of the clock before."""
        age = Signal.like(limit, init=0)
        m.d.sync += age.eq(Mux(restart, 0, age + tick))
        lemma(m, age == core.wire(f"protection.{name}_age"), when=~core.wire(f"protection.{name}_expired"))
        return history(m, (age >= limit) & ~restart, 1)[1]

    fed = (core.registers.command & (Command.FEED | Command.COMMIT | Command.START).value).any()
    charging = supervisor.state == State.SOFT_START
    no_sample = overdue("sample", core.adc_strobe, settings.sample_timeout)
    no_host = overdue("watchdog", fed, settings.watchdog) & settings.watchdog.any()
    no_end = overdue("soft_start", ~charging, settings.soft_start_timeout, supervisor.period_start)
    blocks("no sample", Cause.ADC_LOST, TIMER - 1, no_sample & supervisor.switching)
    blocks("a silent host", Cause.WATCHDOG, TIMER - 1, no_host & supervisor.switching)
    blocks("a long soft start", Cause.SOFT_START_TIMEOUT, TIMER - 1, no_end & charging)

    suspect = core.datapath.outputs.suspect.any() & supervisor.transferring
    blocks("a sensor that lies", Cause.SENSOR_MISMATCH, MISMATCH, suspect)

    axi = core.s_axi
    word = (axi.wdata == Action.BLOCK.value) | (axi.wdata == (Action.BLOCK | Action.DISCARD).value)
    offered = history(m, (axi.awaddr == Address.ACTION.value) & word & axi.wstrb.all(), 1)[1]
    blocks("the block command", Cause.BLOCKED, BLOCK, offered & axi.awready)
    one_transfer_at_a_time(m, core)
    states_are_possible(m, core, design)


def _rested_for_a_period(m, core, design, channel, code):
    """Under load, the low byte of any channel but V_dc has not changed for a whole period."""
    names, start = channel_names(design.cells), core.supervisor.period_start
    watched = (channel > 0) & (channel < len(names))
    heavy = core.monitor.d_ac >= 2**20 // 4
    loaded = core.registers.settings.stuck_check & (core.supervisor.state == State.RUN) & heavy
    before, rests = Signal(8), Signal()
    moves = core.adc_strobe & (code[:8] != before)
    with m.If(core.adc_strobe):
        m.d.sync += before.eq(code)
    m.d.sync += rests.eq((rests | start) & loaded & ~moves & watched)

    lemma(m, before == Array(list(core.protection.held))[channel][:8], when=watched)
    # The check's own registers are a clock behind.
    moves_late, moved = (
        core.wire(f"protection.channels.{n}").bit_select(channel, 1) for n in ("moves", "moved")
    )
    begun, loaded_so_far = (core.wire(f"protection.channels.{n}") for n in ("begins", "loaded_all_period"))
    lemma(m, watched & ~moves_late & (begun | ~moved) & loaded_so_far, when=rests)
    return rests & start & ~moves
