"""The diodes of the arms' floating cells."""

from collections.abc import Mapping, Sequence

from amaranth import Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..pipeline import delayed, overflows
from .formats import held

CIRCUIT_LATENCY = 6  # from an arm's `voltage` until its `circuit_current`
LOOP = CIRCUIT_LATENCY + 5  # until a diode's true voltage can correct the guess
LATENCY = LOOP + 2  # from `floating` until `current`
SHOWN_LATENCY = 7  # from the circuit's currents until those of `shown`
SOFTER, GUESS_SHIFT = 2, 4
NEAR_ZERO_BITS = 17  # of a current that a cell could reverse within the loop


class Diodes(wiring.Component):
    """One arm's take whatever voltage, from 0 to ``floating``, keeps its current at zero.

    The circuit answers ``LOOP`` clocks late, which is too late for that. So it is given a guess on time, and
    the guess's error afterwards. Meanwhile the arm keeps its own current, from which the error is known at
    once, as a count of voltage adds one count of current.

    While ``blocked``, all four arms act against each other for good. Each then takes its current for a
    quarter of what it is, which is stable whatever the inductances are, and guesses its recent voltage.

    Members
    -------
    floating : In
        The sum of the cells with both switches off.
    blocked : In(1)
    inserted : In
        The rest of the arm's voltage, a clock after those.
    voltage : Out
        For the circuit, 3 clocks after them.
    circuit_current : In
    current : Out
        ``LATENCY`` clocks after them, and ``soft`` if it is a quarter.
    error : Out
        For the other arms, with ``current``.
    others : In
        What their errors take from this arm's current.
    """

    def __init__(self, *, voltage_bits: int, current_bits: int) -> None:
        volts, amperes = signed(voltage_bits + 1), signed(current_bits)
        inputs = {"floating": In(voltage_bits - 1), "blocked": In(1), "inserted": In(volts)}
        inputs |= {"circuit_current": In(amperes), "others": In(signed(voltage_bits + 2))}
        outputs = {"voltage": Out(volts), "current": Out(amperes), "error": Out(signed(voltage_bits))}
        super().__init__(inputs | outputs | {"soft": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        error, current = Signal.like(self.error, name="own_error"), self.current
        fine_guess = Signal(signed(len(error) + GUESS_SHIFT))
        guess = fine_guess[GUESS_SHIFT:].as_signed()
        by_sign = Mux(
            overflows(current, NEAR_ZERO_BITS), Mux(current[-1], 0, self.floating), self.floating >> 1
        )
        m.d.sync += fine_guess.eq(Mux(self.blocked, fine_guess + error, by_sign << GUESS_SHIFT))
        guessed = Signal.like(self.voltage, name="guessed")
        m.d.sync += [guessed.eq(self.inserted + guess), self.voltage.eq(guessed + error)]

        # The arm's step is the circuit's, but for the errors that reach it late, and with no diode at all.
        names = ("seen", "before", "step", "step_forward", "if_reverse", "if_forward")
        seen, before, step, step_forward, if_reverse, if_forward = (
            Signal.like(current, name=n) for n in names
        )
        softens = delayed(m, self.blocked, LOOP - 2, "blocked")
        late = delayed(m, error + delayed(m, self.others, 1, "others"), CIRCUIT_LATENCY, "late")
        guess = delayed(m, guess, LOOP - 4, "guess")
        floating, change = (
            delayed(m, self.floating, LOOP - 1, "floating"),
            (seen - before)[: len(step)].as_signed(),
        )
        m.d.sync += [
            seen.eq(Mux(softens, self.circuit_current >> SOFTER, self.circuit_current)),
            before.eq(seen - delayed(m, late + guess, 1, "given")),
            step.eq(change),
            step_forward.eq(change - floating),
            if_reverse.eq(step - self.others),
            if_forward.eq(step_forward - self.others),
        ]
        reverse, forward = ((current + each)[: len(current)].as_signed() for each in (if_reverse, if_forward))
        across = Mux(
            reverse[-1], 0, Mux(forward[-1], reverse[: len(floating)], delayed(m, floating, 2, "most"))
        )
        wrong = across - delayed(m, guess, 4, "guessed_then")
        m.d.sync += [current.eq(Mux(reverse[-1], reverse, Mux(forward[-1], 0, forward))), error.eq(wrong)]
        soft = delayed(m, softens, 3, "softens")
        m.d.sync += [self.soft.eq(soft), self.error.eq(Mux(soft, 0, wrong))]
        return m


def couple(m: Module, arms: Sequence[Diodes], shares: Mapping[str, float]) -> None:
    """Tells each arm of the others' errors. ``shares`` is each current's part of an arm's 1 / L.

    Rough factors will do, since the circuit corrects them. But without them, two arms that rest at zero
    together would each undo the other's work.
    """
    legs = [arms[0].error + arms[1].error, arms[2].error + arms[3].error]
    for k, arm in enumerate(arms):
        partner = _in_eighths(arms[k ^ 1].error, 1 - 2 * shares["ac"])
        m.d.comb += arm.others.eq(partner - _in_eighths(legs[k < 2], shares["circ"] - shares["dc"]))


def shown(
    m: Module, arms: Sequence[Diodes], halves: Mapping[str, Value], all_open: Value
) -> dict[str, Value]:
    """Half of each current. The circuit's stray while a guess is wrong, and the arms' own do not."""
    a, b = (held(m, arms[k].current + arms[k + 1].current, f"own_leg{k}") for k in (0, 2))
    soft = delayed(m, arms[0].soft, 1, "was_soft")
    best = {mode: Mux(soft, halves[mode], total >> 2) for mode, total in (("dc", a + b), ("circ", a - b))}
    best["ac"] = delayed(m, halves["ac"], SHOWN_LATENCY - 1, "ac")
    return {
        mode: held(m, Mux(all_open, 0, half), f"shown_{mode}", len(halves[mode]))
        for mode, half in best.items()
    }


def _in_eighths(value: Value, factor: float) -> Value:
    """Times the eighth that is nearest to a factor from 0 to 1, with one adder at most."""
    eighths = max(round(8 * factor), 0)
    if eighths == 7:
        return value - (value >> 3)
    terms = [value >> 3 - bit for bit in range(4) if eighths >> bit & 1]
    return sum(terms[1:], terms[0]) if terms else Const(0)
