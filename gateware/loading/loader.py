"""Takes an image word by word, and says whether the program may run."""

from amaranth import Cat, Module, Mux, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.crc import catalog
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.side_design import SideDesign

from ..bus.register import ProgramState
from ..bus.register_file import LOAD
from ..datapath import program_port
from .image import header, header_layout, row_words

LOAD_LATENCY = 3  # from the last word until `state` has the verdict


class Loader(wiring.Component):
    """No reset reaches what it holds: a loaded program stays, and so does the refusal of a bad one.

    Words go to two addresses in turn, and one at the wrong address is ignored. So a host may repeat a write
    whose answer it has lost.

    Members
    -------
    words : In(LOAD)
    state : Out(ProgramState)
    restore : Out(1)
        The settings must take their defaults: after a good load, and in a reset.
    programs, headers : Out
        Lists, with one for each side. A header means nothing unless the state is ``READY``.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        self.programs = [
            program_port(side.program.size).create(path=(f"{side.prefix}load",)) for side in design.sides
        ]
        # A side's words shift through one register, in which the last row, the header, stays.
        self._rows = [
            Signal(
                32 * _row_words(side),
                init=header(design, side, side.program),
                reset_less=True,
                name=f"{side.prefix}row",
            )
            for side in design.sides
        ]
        self.headers = [
            header_layout(side)(row[: header_layout(side).size])
            for side, row in zip(design.sides, self._rows, strict=True)
        ]
        super().__init__({"words": In(LOAD), "state": Out(ProgramState), "restore": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m, words, sides = Module(), self.words, self._design.sides
        state, odd = Signal(ProgramState, reset_less=True), Signal()
        # Each side has two parts, its rows and its header. The CRC follows.
        part = Signal(range(2 * len(sides) + 2))
        place = Signal(range(max(map(_row_words, sides))))
        step = Signal(range(max(side.program.size.steps for side in sides)))
        listening = Signal()  # a reset ends a load, which then has to begin again
        taken, filled = Signal(), Signal()
        m.submodules.crc = crc = catalog.CRC32_ISO_HDLC(data_width=32).create()
        m.d.comb += [
            taken.eq(listening & words.write & (words.odd == odd)),
            crc.start.eq(words.begin),
            crc.valid.eq(taken),
            crc.data.eq(words.data),
            self.state.eq(state),
        ]

        m.d.sync += filled.eq(0)
        with m.If(taken):
            m.d.sync += [odd.eq(~odd), place.eq(place + 1)]
        for number, (side, row, program) in enumerate(zip(sides, self._rows, self.programs, strict=True)):
            with m.If(taken & (part[1:] == number)):
                m.d.sync += [row.eq(Cat(row[32:], words.data)), filled.eq(place == _row_words(side) - 1)]
            m.d.comb += [
                program.held.eq(state != ProgramState.READY),
                program.write.eq(filled & (part == 2 * number)),
                program.step.eq(step),
                program.row.eq(row),
            ]
            with m.If(filled & (part[1:] == number)):
                ends = part[0] | row[sum(side.program.size.step_fields.values()) - 1]  # a program's last row
                m.d.sync += [part.eq(part + ends), step.eq(Mux(ends, 0, step + 1)), place.eq(0)]
        with m.If(taken & (part == 2 * len(sides))):
            m.d.sync += [part.eq(part + 1), listening.eq(0)]
        judged, matches = Signal(), Signal()
        m.d.sync += [judged.eq(part == 2 * len(sides) + 1), matches.eq(crc.match_detected)]
        with m.If(judged & (state == ProgramState.LOADING)):
            m.d.sync += state.eq(Mux(matches, ProgramState.READY, ProgramState.DAMAGED))
        with m.If(words.begin):
            m.d.sync += [state.eq(ProgramState.LOADING), listening.eq(1), judged.eq(0)]
            m.d.sync += [counter.eq(0) for counter in (odd, part, place, step)]

        passed = judged & matches & (state == ProgramState.LOADING)
        m.d.comb += self.restore.eq(passed | (ResetSignal() & (state == ProgramState.READY)))
        return m


def _row_words(side: SideDesign) -> int:
    return row_words(side, side.program.size, side.gain_count)
