"""One side's three currents, and what feeds them: the bus, its load and the contactors."""

from collections.abc import Sequence

from amaranth import Module, Mux, Signal, Value, signed

from controller_dsp.program.instruction_set import NARROW, WIDE

from ..pipeline import delayed, tree_sum
from .formats import DECAY_FRAC, FINE, LOAD_FRAC, Formats, held, top
from .values import MODES, Values

DECAY_LOOP = 2.5  # clocks by which a resistor's voltage is late
MOST_DECAY = 0.12  # of a current in a clock; that lag would make a faster one ring
OPEN_LOOP = round(MOST_DECAY * 2**DECAY_FRAC)
UNUSED_FRAC = 12  # bits of a product that are below any effect
UNUSED_FRAC_OF_A_WINDING = 6  # where rounding down would add up to a magnetising current
POWER_SHIFT, LOAD_GAIN_SHIFT = NARROW - 1, 3


def drives(m: Module, arms: Sequence[Value]) -> dict[str, Value]:
    """Twice the voltage that opposes each current, 2 clocks after the arms' voltages."""
    ap, an, bp, bn = arms
    a, b = held(m, ap + an, "leg_a"), held(m, bp + bn, "leg_b")
    a_less, b_less = held(m, ap - an, "across_a"), held(m, bp - bn, "across_b")
    sums = {"dc": a + b, "ac": a_less - b_less, "circ": a - b}
    return {mode: held(m, total, f"{mode}_drive") for mode, total in sums.items()}


def arm_currents(m: Module, halves: dict[str, Signal]) -> list[Value]:
    """A clock after half of i_dc, i_ac and i_circ."""
    dc, ac, circ = (halves[mode] for mode in MODES)
    a, b, ac = held(m, dc + circ, "mean_a"), held(m, dc - circ, "mean_b"), held(m, ac, "half_ac")
    return [a + ac, a - ac, b - ac, b + ac]


def integrate(
    m: Module,
    half: Signal,
    pushes: Sequence[tuple[Value, Value, int]],
    drags: Sequence[tuple[Value, Value]],
    frozen: Value,
) -> None:
    """Makes ``half`` a current. It follows a drive by 3 clocks.

    A push is a drive, its gain and that one's frac. A drag is a current and its decay.
    """
    unused = UNUSED_FRAC if len(pushes) == 1 else UNUSED_FRAC_OF_A_WINDING
    frac, name = max(pushes[0][2] - unused, 0), half.name
    total = Signal(signed(len(half) + frac), name=f"{name}_total", reset_less=True)
    steps = []
    for n, ((drive, gain, own_frac), (current, decay)) in enumerate(zip(pushes, drags, strict=True)):
        push = held(m, drive * gain, f"{name}_push{n}").shift_right(own_frac - frac)
        drag = held(m, top(current, NARROW) * decay, f"{name}_drag{n}")
        step = push + drag.shift_right(DECAY_FRAC + NARROW - len(total))
        steps.append(held(m, step, f"{name}_step{n}", min(len(step), len(total))))
    m.d.sync += total.eq(Mux(frozen, 0, total - tree_sum(steps)))
    m.d.comb += half.eq(total[frac:])


def contactors(m: Module, values: Values, coils: Value, pinned: Value) -> tuple[Value, Value, Value]:
    """Whether the main one is closed, and the DC loop's gain and decay. ``coils`` has precharge and main."""
    contacts, flags, delay = Signal(2, reset_less=True), values["flags"], values["contactor_delay"]
    for n, coil in enumerate(coils):
        waited, due = Signal.like(delay, name=f"contact{n}_waited", init=0), Signal(name=f"contact{n}_due")
        moving = coil != contacts[n]
        m.d.sync += [waited.eq(Mux(moving, waited + 1, 0)), due.eq(moving & (waited >= delay))]
        with m.If(due | pinned):
            m.d.sync += contacts[n].eq(coil)
    closed = delayed(m, (contacts[1] & ~flags.stuck_open) | flags.welded, 1, "closed")
    gain = Mux(closed, values["dc_gain"], Mux(contacts[0], values["precharge_gain"], 0))
    decay = Mux(closed, values["dc_decay"], Mux(contacts[0], values["precharge_decay"], OPEN_LOOP))
    return closed, held(m, gain, "loop_gain", NARROW), held(m, decay, "loop_decay", WIDE)


def loaded_bus(m: Module, values: Values, formats: Formats, half_i_dc: Value, pinned: Value) -> Value:
    """A capacitor with a load, or else the source.

    A load of constant power is a conductance that moves until the power is right, but not past its limit.
    """
    flags, limit = values["flags"], values["load_conductance"]
    frac = formats.bus_frac - UNUSED_FRAC
    total = Signal(signed(formats.voltage_bits + frac), reset_less=True)
    volts = top(total, NARROW)
    conductance, wanted = Signal(signed(WIDE), reset_less=True), Signal(signed(WIDE + 1), reset_less=True)
    current = held(m, held(m, conductance * volts, "load_product")[LOAD_FRAC:], "load_current", FINE)
    power = held(m, current * volts, "power").shift_right(POWER_SHIFT)
    error = held(m, values["load_power"] - power, "power_error")
    beyond = flags.resistive | Mux(limit[-1], wanted < limit, wanted > limit)
    m.d.sync += [
        wanted.eq(conductance + (error >> LOAD_GAIN_SHIFT)),
        conductance.eq(Mux(beyond, limit, wanted)),
    ]

    drawn = held(m, current + top(half_i_dc, FINE), "drawn")
    fall = held(m, drawn * values["bus_elastance"], "fall").shift_right(UNUSED_FRAC)
    m.d.sync += total.eq(Mux(flags.loaded & ~pinned, total - fall, values["source"].shift_left(frac)))
    return total[frac:].as_signed()
