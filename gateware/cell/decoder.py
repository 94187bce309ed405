"""Reads the core's words."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out

from ..link.protocol import (
    BLOCK,
    BLOCKING_LIGHT,
    BYPASS,
    CALL_PULSE,
    CHIP,
    DARK_BEFORE,
    INSERT,
    MOST_DOUBTS,
    REST_PULSE,
    RESTING_TIMEOUT,
    RUNNING_TIMEOUT,
    TRUSTED_PULSES,
)

WORD_START = 3 * CHIP + 1  # samples ago, when the middle of a word's last chip is the newest
LONGEST_LIGHT = 63  # that is measured


class CommandDecoder(wiring.Component):
    """Looks for a word in the line's recent past on every clock, so it has no framing to lose.

    Members
    -------
    line : In(1)
        Asynchronous.
    halt : In(1)
        Ends ``enabled`` on the next clock.
    insert : Out(1)
        The last command.
    enabled : Out(1)
        From the second of two commands in a row, until the line blocks or fails.
    resting : Out(1)
        The last word was the core's block.
    deaf : Out(1)
        The line has failed, and has not yet carried ``TRUSTED_PULSES`` since. So it is at power-up.
    called : Out(1)
        The last pulse was a call.
    misheard : Out(1)
        Pulses when a bad word has been ridden through.
    """

    def __init__(self) -> None:
        outputs = dict.fromkeys(("insert", "enabled", "resting", "called", "misheard"), Out(1))
        super().__init__({"line": In(1), "halt": In(1), "deaf": Out(1, init=1)} | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        light, past = Signal(), Signal(WORD_START + DARK_BEFORE)
        m.submodules.line_synchroniser = cdc.FFSynchronizer(self.line, light)
        samples = Cat(light, past)
        chips = samples[:WORD_START:CHIP]
        # With an error just before it, a shortened INSERT has the chips of BYPASS, but too long a pulse.
        overlong = samples[1] & samples[CHIP + 2]
        is_command = (chips == INSERT) | ((chips == BYPASS) & ~overlong)
        began, command, rest, bad, blocks = (
            Signal(name=n) for n in ("began", "command", "rest", "bad", "blocks")
        )
        m.d.sync += [
            past.eq(samples),
            began.eq(samples[WORD_START - 1 : -1] == 1),
            command.eq(began & is_command),
            rest.eq(began & (chips == BLOCK)),
            bad.eq(began & ~is_command & (chips != BLOCK)),
            blocks.eq(samples[:BLOCKING_LIGHT].all()),
        ]
        with m.If(began & is_command):
            m.d.sync += self.insert.eq(chips == INSERT)

        commanded = Signal()  # by the word before
        with m.If(command | rest | bad):
            m.d.sync += [commanded.eq(command), self.resting.eq(rest)]
        failed = self._failure(m, command | rest, bad, commanded | self.resting)
        with m.If(command & commanded):
            m.d.sync += self.enabled.eq(1)
        with m.If(blocks | self.halt | self.deaf):
            m.d.sync += self.enabled.eq(0)

        pulses = Signal(range(TRUSTED_PULSES + 1))
        with m.If(failed | command | bad | ~self.deaf):
            m.d.sync += pulses.eq(0)
        with m.Elif(rest):
            m.d.sync += pulses.eq(pulses + 1)
        m.d.sync += self.deaf.eq(failed | (self.deaf & (pulses != TRUSTED_PULSES)))

        # A bad word is only counted once a command follows it, since a block may cut a word short.
        stumbled = Signal()
        m.d.sync += stumbled.eq(self.enabled & (bad | (stumbled & ~command)))
        m.d.sync += self.misheard.eq(stumbled & command)
        self._listen_for_calls(m, light)
        return m

    def _failure(self, m: Module, sound: Value, bad: Value, sound_before: Value) -> Signal:
        silence, doubts, failed = Signal(range(RESTING_TIMEOUT + 1)), Signal(range(MOST_DOUBTS + 1)), Signal()
        m.d.sync += silence.eq(Mux(sound, 0, silence + 1))
        with m.If(failed | (sound & sound_before)):
            m.d.sync += doubts.eq(0)
        with m.Elif(bad):
            m.d.sync += doubts.eq(doubts + 1)
        overdue = (silence == RESTING_TIMEOUT) | (self.enabled & (silence >= RUNNING_TIMEOUT))
        m.d.sync += failed.eq(overdue | (doubts == MOST_DOUBTS))
        return failed

    def _listen_for_calls(self, m: Module, light: Signal) -> None:
        lit, endless = Signal(range(LONGEST_LIGHT + 1)), Signal()
        long_enough, was_lit = Signal(), Signal()
        m.d.sync += [
            was_lit.eq(light),
            lit.eq(Mux(light, lit + 1, 0)),
            endless.eq(light & (endless | lit.all())),
            long_enough.eq(light & (long_enough | (lit == (REST_PULSE + CALL_PULSE) // 2))),
        ]
        with m.If(was_lit & ~light):
            m.d.sync += self.called.eq(long_enough & ~endless)
