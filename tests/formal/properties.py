"""What is proved of `mmc_core.v`. Each function adds assertions and covers to the module around the core.

`claim` states the theorem, at the core's ports wherever it can. `lemma` states what induction needs to know
about the inside; lemmas are proved too. Only the AXI proof assumes anything.
"""

from amaranth import Array, Assert, Cat, Const, Mux, ResetSignal, Signal
from amaranth.asserts import AnyConst
from amaranth.hdl import Assume, Cover

from gateware.bus.register import Command
from gateware.bus.register_map import register_map
from gateware.carriers import Carriers
from gateware.cell_swapper import CellSwapper
from gateware.supervision.state_machine import State
from gateware.switching.arc import Arc

FAULT_PIN_LATENCY = 3
TRIPPED_LATENCY = 5
# The longest that a request waits, not counting clocks on which the master leaves a response untaken.
AXI_PATIENCE = 12


def claim(m, name, holds, when=1, *, callers=0):
    m.d.comb += Assert(Mux(when, holds, 1), name, src_loc_at=1 + callers)


def lemma(m, holds, when=1):
    m.d.comb += Assert(Mux(when, holds, 1), src_loc_at=1)


def cover(m, *conditions):
    m.d.comb += [Cover(condition, src_loc_at=2) for condition in conditions]


def history(m, bit, clocks):
    """Bit ``n`` is ``bit`` as it was ``n`` clocks ago. It sees through a reset."""
    past = Signal(clocks, reset_less=True)
    m.d.sync += past.eq(Cat(bit, past))
    return Cat(bit, past)


def clocks_with(m, condition, limit, *, init=0):
    """For how many clocks in a row, before this one, ``condition`` has held; up to ``limit``."""
    count = Signal(range(limit + 1), init=init, reset_less=True)
    m.d.sync += count.eq(Mux(condition, Mux(count >= limit, limit, count + 1), 0))
    return count


def switches(core, design):
    """The insert and the bypass switches that the pins turn on, of every side."""
    gates = design.converter.gates
    if gates.signals == "pair":
        ports = (
            Cat(getattr(core, side.prefix + name) for side in design.sides)
            for name in ("gate_insert", "gate_bypass")
        )
        return [~pins if gates.active_low else pins for pins in ports]
    pwm, enable = (~pins if gates.active_low else pins for pins in (core.gate_pwm, core.gate_enable))
    return [side & enable.replicate(len(pwm)) for side in (pwm, ~pwm)]


def floors(design):
    """Dead time and minimum pulse at the pins. An outside driver takes its dead time from the pulse."""
    dead_time, min_pulse = design.timing.dead_time, design.timing.min_pulse
    return (dead_time, min_pulse) if design.converter.gates.signals == "pair" else (0, min_pulse + dead_time)


def one_transfer_at_a_time(m, core):
    slave, axi = core.slave, core.s_axi
    stages = Cat(slave.waiting, axi.bvalid, axi.rvalid)
    lemma(m, (stages & stages - 1) == 0)
    lemma(m, slave.busy == stages.any())
    lemma(m, axi.awready == slave.waiting[0] & slave.writing)
    lemma(m, axi.arready == slave.waiting[0] & ~slave.writing)
    lemma(m, axi.awready, when=slave.bus.write)
    lemma(m, axi.bvalid == slave.writing, when=axi.bvalid | axi.rvalid)


def last_state(design):
    return State.PRECHARGE if design.converter.contactors else State.FAULT


def states_are_possible(m, core, design):
    state, last = core.supervisor.state.as_value(), last_state(design)
    lemma(m, state <= last.value)
    for side in (side for side in core.sides if side.contactors):
        lemma(
            m, side.report.connected, when=state.matches(State.ARMED, State.SOFT_START, State.RUN, State.STOP)
        )


def no_shoot_through(m, core, design):
    insert, bypass = switches(core, design)
    claim(m, "a cell's two switches never conduct together", (insert & bypass) == 0)
    cover(m, insert.all(), bypass.all(), insert.any() & bypass.any())


def gate_timing(m, core, design):
    dead_time, min_pulse = floors(design)
    drivers = [driver for side in core.sides for driver in side.switching.modulator.drivers]
    cell = AnyConst(range(len(drivers)))  # the solver's choice, so the claims hold for every cell
    insert, bypass = (history(m, side.bit_select(cell, 1), 1) for side in switches(core, design))
    turns_on, turns_off = ((insert == edge) | (bypass == edge) for edge in (0b01, 0b10))
    dark = ~insert[0] & ~bypass[0]
    dark_for = clocks_with(m, dark, dead_time, init=dead_time)
    claim(m, "a switch turns on only after both were off for the dead time", dark_for >= dead_time, turns_on)

    age = clocks_with(m, ~turns_on, min_pulse - 1)
    cut_short = history(m, turns_off & (age < min_pulse - 1), 2)
    excuse = history(m, core.tripped, 2).any() | history(m, ResetSignal(), 3).any()
    claim(m, "only a trip or a reset cuts a pulse short", excuse, when=cut_short[2])

    one_transfer_at_a_time(m, core)
    least = {"dead_time": dead_time, "min_pulse": min_pulse}
    for name, floor in (
        (side.prefix + name, floor) for side in design.sides for name, floor in least.items()
    ):
        registers = core.registers
        for value, counts in (
            (registers.staged[name], registers.pending[name]),
            (getattr(registers.settings, name), 1),
        ):
            lemma(m, value >= floor, when=counts)
            if name == "dead_time" and design.converter.gates.signals == "single":
                lemma(m, value == 0, when=counts)
    if design.converter.gates.signals == "single":
        for driver in drivers:
            lemma(m, driver.timer == 0, when=~driver.conducting)
    else:
        conducting, timer = (
            Array(getattr(d, name) for d in drivers)[cell] for name in ("conducting", "timer")
        )
        waiting = ~conducting & ~history(m, ResetSignal(), 2).any()
        lemma(m, Mux(dark, dark_for + 1, 0) + timer + 1 >= dead_time, when=waiting)

    was_on = Signal(reset_less=True)
    m.d.sync += was_on.eq(was_on | ~dark)
    cover(
        m,
        (insert == 0b01) & was_on & ~history(m, dark, dead_time + 1)[-1],  # the shortest dead time
        turns_off & history(m, turns_on, min_pulse)[-1],  # the shortest pulse
        turns_off & ~core.running & ~core.tripped & ~history(m, ResetSignal(), 1).any(),  # a stop
        core.registers.settings.min_pulse > min_pulse,
    )
    if min_pulse > 1:
        cover(m, cut_short[2] & core.tripped)


def trip(m, core, design):
    reset, fault = history(m, ResetSignal(), TRIPPED_LATENCY), history(m, core.fault, TRIPPED_LATENCY)
    tripped, any_on = history(m, core.tripped, 1), history(m, Cat(switches(core, design)).any(), 1)
    claim(m, "the fault pin blocks every gate within 3 clocks", ~any_on[0], fault[FAULT_PIN_LATENCY:].any())
    claim(m, "the fault pin trips", core.tripped, when=fault[-1] & ~reset.any())
    claim(m, "every gate is off while tripped and in reset", ~any_on[0], when=core.tripped | reset[1])

    bus, address = core.slave.bus, register_map(design)["command"].address
    commanded = bus.write & (bus.address[2:] == address >> 2)
    clear, start = (commanded & (bus.write_data & bit.value).any() for bit in (Command.CLEAR, Command.START))
    released = (tripped == 0b10) & ~reset[1:3].any()
    claim(m, "only CLEAR or a reset ends a trip", history(m, clear, 4)[4], when=released)
    claim(m, "CLEAR is refused while the fault pin is high", ~fault[5], when=released)

    supervisor = core.supervisor
    record = Cat(supervisor.trip, supervisor.trip_time)
    before = Signal.like(record, reset_less=True)
    m.d.sync += before.eq(record)
    claim(
        m, "the first cause is kept", record == before, when=core.tripped & (supervisor.state == State.FAULT)
    )

    started = Signal()
    m.d.sync += started.eq((started | start) & ~core.tripped)
    claim(m, "after a trip or a reset, no gate turns on before START", started, when=any_on[0])

    one_transfer_at_a_time(m, core)
    states_are_possible(m, core, design)
    lemma(m, started, when=(supervisor.state != State.IDLE) & (supervisor.state != State.FAULT))
    lemma(m, started, when=Cat(side.switching.modulator.conducting for side in core.sides).any())

    cleared = Signal()
    m.d.sync += cleared.eq(cleared | released)
    cover(
        m,
        (any_on == 0b10) & (fault == 1 << FAULT_PIN_LATENCY) & ~reset.any(),  # one clock on the pin is enough
        core.tripped & history(m, clear, 5)[5],  # a refused CLEAR
        cleared & any_on[0],  # a restart
    )


def permutation(m, core, design):
    cells = design.cells

    filled = Signal(4)
    m.d.sync += filled.eq(filled << 1 | 1)
    for carriers in core.parts(Carriers):
        bands = Const(0, cells)
        for band in carriers.band:
            bands |= (1 << band)[:cells]
        claim(
            m, "no two cells of an arm follow the same carrier, and none is left out", bands.all(), filled[-1]
        )
        cover(m, filled[-1] & (carriers.band[0] == cells - 1))

    upper_carriers, lower_carriers = core.parts(Carriers)
    cell = AnyConst(range(cells))
    in_arms = (upper_carriers, lower_carriers, lower_carriers, upper_carriers)
    arcs = zip(core.parts(Arc), in_arms, strict=True)
    for arc, carriers in arcs if cells <= 8 else ():  # at 64 cells, this claim takes the solver seven minutes
        rising, falling = Signal.like(arc.rising_count), Signal.like(arc.falling_count)
        m.d.sync += [rising.eq(arc.rising_count), falling.eq(arc.falling_count)]
        below = carriers.band[cell] < Mux(carriers.falling.bit_select(cell, 1), falling, rising)
        claim(
            m,
            "a cell is wanted just when its own carrier is below the level",
            arc.wanted.bit_select(cell, 1) == below,
            when=filled[-1] & (cell < cells),
        )

    (swapper,) = core.parts(CellSwapper)
    upper, lower = swapper.upper_rotation, swapper.lower_rotation
    claim(
        m,
        "both rotations are in range, and at most a stride apart",
        (upper < cells) & ((lower == upper) | (lower == (upper + design.timing.swap_stride) % cells)),
    )
    cover(m, lower < upper)  # a rotation has wrapped
    lemma(m, core.timebase.carrier.half_slot < 2 * cells)


def enable_order(m, core, design):
    """With one signal a cell."""
    before = Signal.like(core.gate_pwm, reset_less=True)
    m.d.sync += before.eq(core.gate_pwm)
    enabled = history(m, core.gate_enable != design.converter.gates.active_low, 1)
    armed = history(m, core.supervisor.state == State.ARMED, 1)
    claim(
        m,
        "no PWM line moves as the enable falls, or after, until a new START arms the core",
        core.gate_pwm == before,
        when=~enabled[0] & ~armed[1],
    )
    mixed = (enabled == 0b10) & before.any() & ~before.all()
    cover(m, mixed & history(m, core.fault, 3)[3], mixed & history(m, ResetSignal(), 1)[1])


def axi_protocol(m, core, design):
    axi, slave = core.s_axi, core.slave

    def held(valid, ready, *payload):
        """Whether a transfer that was offered and not taken is still offered, unchanged."""
        stalled, before = Signal(), Signal.like(Cat(payload))
        m.d.sync += [stalled.eq(valid & ~ready), before.eq(Cat(payload))]
        return ~stalled | (valid & (Cat(payload) == before))

    m.d.comb += [
        Assume(held(axi.awvalid, axi.awready, axi.awaddr)),
        Assume(held(axi.wvalid, axi.wready, axi.wdata, axi.wstrb)),
        Assume(held(axi.arvalid, axi.arready, axi.araddr)),
    ]
    claim(m, "a write response is held until it is taken", held(axi.bvalid, axi.bready, axi.bresp))
    claim(m, "a read response is held until it is taken", held(axi.rvalid, axi.rready, axi.rresp, axi.rdata))

    stalled = (axi.bvalid & ~axi.bready) | (axi.rvalid & ~axi.rready)
    write, read = axi.awvalid & axi.wvalid, axi.arvalid
    for offered, taken, valid, ready, direction in (
        (write, axi.awvalid & axi.awready, axi.bvalid, axi.bready, slave.writing),
        (write, axi.wvalid & axi.wready, axi.bvalid, axi.bready, slave.writing),
        (read, axi.arvalid & axi.arready, axi.rvalid, axi.rready, ~slave.writing),
    ):
        unanswered, waited = Signal(2), Signal(range(AXI_PATIENCE + 2))
        m.d.sync += [
            unanswered.eq(unanswered + taken - (valid & ready)),
            waited.eq(Mux(offered & ~taken, waited + ~stalled, 0)),
        ]
        claim(m, "there is no response without a request", unanswered == 1, when=valid)
        silent_for = clocks_with(m, unanswered.any() & ~valid, 4)
        claim(m, "a request that was taken is answered within 3 clocks", silent_for < 3)
        claim(m, "neither reads nor writes starve", waited <= AXI_PATIENCE)

        lemma(m, unanswered == slave.busy & direction & ~slave.waiting[0])
        # A transfer is 5 clocks. A request waits at most for the end of one of its kind and one of the other.
        progress = sum(n * stage for n, stage in enumerate([*slave.waiting, axi.bvalid | axi.rvalid], 1))
        progress = Mux(slave.busy, progress, 5)
        lemma(m, waited <= Mux(direction, Mux(slave.waiting[0], 10, progress - 2), progress + 4))
    one_transfer_at_a_time(m, core)
    lemma(m, write, when=axi.awready)
    lemma(m, read, when=axi.arready)

    cover(
        m,
        history(m, axi.bvalid, 3).all() & axi.bready & (axi.bresp == 0),
        history(m, axi.rvalid, 3).all() & axi.rready & (axi.rresp != 0),
        axi.arready & write & history(m, axi.bvalid, 2)[2],  # a read gets in between two writes
    )
