"""One converter's power stage."""

from amaranth import Cat, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.design import Design
from controller_dsp.port_formats import FAST_CHANNELS
from controller_dsp.program.instruction_set import WIDE
from controller_dsp.side_design import SideDesign

from ..interfaces import codes
from ..pipeline import delayed
from ..supervision.contactors import PORTS
from . import circuit, sensors
from .arm import Cells
from .diodes import CIRCUIT_LATENCY, SHOWN_LATENCY, Diodes, couple, shown
from .formats import GAIN_FRAC, VOLTAGE_BITS, Formats, ampere_count, held, shares, volt_count
from .scanner import scan
from .values import MODES, WRITE, Values, Words


def tree_levels(design: Design) -> int:
    return (max(side.cells for side in design.sides) - 1).bit_length()


def current_latency(design: Design) -> int:
    """Clocks by which a side's currents lag its gates."""
    return tree_levels(design) + CIRCUIT_LATENCY + SHOWN_LATENCY + 3


def truth(formats: Formats, cells: int) -> wiring.Signature:
    """In the emulator's counts: half of each current, the bus, and four times v_Σ and v_Δ.

    ``voltage`` is that of ``cell``, which is another on every clock. While ``at_rest``, no current
    flows into any cell, so each stays the same to its last bit.
    """
    currents = dict.fromkeys((f"i_{mode}" for mode in MODES), Out(signed(formats.current_bits)))
    sums = dict.fromkeys(("v_sigma", "v_delta"), Out(signed(formats.voltage_bits + 2)))
    scanned = {"cell": Out(range(4 * cells)), "voltage": Out(signed(VOLTAGE_BITS))}
    return wiring.Signature(
        currents | {"v_dc": Out(signed(formats.voltage_bits))} | sums | scanned | {"at_rest": Out(1)}
    )


def truth_steps(side: SideDesign) -> dict[str, float]:
    volts = dict.fromkeys(("v_dc", "voltage"), volt_count(side))
    volts |= dict.fromkeys(("v_sigma", "v_delta"), volt_count(side) / 4)
    return volts | {f"i_{mode}": 2 * ampere_count(side) for mode in MODES}


class StageSide(wiring.Component):
    """Its cells, diodes, currents, bus and sensors. :class:`Emulator` describes the members that it shares.

    Members
    -------
    insert, bypass : In(4 * cells)
        The switches.
    waking, settling : In(1)
        As the flags ``frozen`` and ``pinned``.
    sample : In(1)
        The codes of V_dc, i_dc and i_ac change on the next clock. Those of the cells do so all the time.
    ac_drive, ac_current, other_drive, other_current
        Between a transformer's windings.
    open, all_open
        Every diode blocks: on this side, and on both.
    """

    def __init__(self, design: Design, index: int, first: Words) -> None:
        self._design, self._index, self._first = design, index, first
        self.formats, other = Formats.of(design, index), Formats.of(design, len(design.sides) - 1 - index)
        cells = design.sides[index].cells
        members = dict.fromkeys(("insert", "bypass"), In(4 * cells)) | {"write": In(WRITE)}
        members |= dict.fromkeys(("waking", "settling", "sample", "all_open"), In(1))
        members |= {
            "other_drive": In(signed(other.voltage_bits + 3)),
            "other_current": In(signed(other.current_bits)),
        }
        members |= {"ac_drive": Out(signed(self.formats.voltage_bits + 3)), "adc_codes": Out(codes(cells))}
        members |= {"ac_current": Out(signed(self.formats.current_bits))}
        members |= dict.fromkeys(("pinned", "fault", "adc_lost", "shoot_through", "overflow", "open"), Out(1))
        members |= {name: member.flip() for name, member in PORTS.items()}
        super().__init__(members | {"truth": Out(truth(self.formats, cells))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        side, formats, true = self._design.sides[self._index], self.formats, self.truth
        values = Values(m, self.write, self._index, side.cells, self._first)
        flags, frozen = values["flags"], Signal(init=1)
        m.d.sync += [self.pinned.eq(flags.pinned | self.settling), frozen.eq(flags.frozen | self.waking)]
        m.d.comb += [self.fault.eq(flags.fault), self.adc_lost.eq(flags.adc_lost)]
        halves = {mode: Signal(signed(formats.current_bits), name=f"i_{mode}") for mode in MODES}
        bus = (
            circuit.loaded_bus(m, values, formats, halves["dc"], self.pinned)
            if self._index
            else values["source"]
        )
        m.d.comb += true.v_dc.eq(bus)

        arms, diodes = self._arms(m, values, frozen)
        drives = circuit.drives(m, [each.voltage for each in diodes])
        m.d.comb += [self.ac_drive.eq(drives["ac"]), self.ac_current.eq(halves["ac"])]
        m.d.comb += [
            getattr(true, f"i_{mode}").eq(half)
            for mode, half in shown(m, diodes, halves, self.all_open).items()
        ]
        for mode, half in halves.items():
            if mode == "dc" and side.converter.contactors:
                coils = Cat(self.contactor_precharge, self.contactor_main)
                closed, gain, decay = circuit.contactors(m, values, coils, self.pinned)
                m.d.comb += self.contactor_closed.eq(closed)
            else:
                gain, decay = values[f"{mode}_gain"], values[f"{mode}_decay"]
            if mode == "ac" and self._design.rating:
                # The diodes alone would leave the magnetising current ringing for many periods.
                decay = held(m, Mux(self.all_open, circuit.OPEN_LOOP, decay), "winding_decay", WIDE)
            pushes, drags = [(drives[mode], gain, getattr(formats, f"{mode}_frac"))], [(half, decay)]
            if mode == "ac" and self._design.rating:
                pushes.append((self.other_drive, values["coupling_gain"], formats.coupling_frac))
                drags.append((self.other_current, values["coupling_decay"]))
            circuit.integrate(m, half, pushes, drags, frozen)
        m.d.comb += [
            each.circuit_current.eq(i)
            for each, i in zip(diodes, circuit.arm_currents(m, halves), strict=True)
        ]
        # From a quarter of a word's range on, a sum of three could wrap.
        too_large = Cat(half[-3:].any() & ~half[-3:].all() for half in halves.values()).any()
        m.d.sync += self.overflow.eq((self.overflow | too_large) & ~self.pinned)
        m.d.sync += true.at_rest.eq(Cat(arm.at_rest for arm in arms).all())
        self._sense(m, values, arms)
        return m

    def _arms(self, m: Module, values: Values, frozen: Value) -> tuple[list[Cells], list[Diodes]]:
        cells, levels, formats = len(self.insert) // 4, tree_levels(self._design), self.formats
        opens, elastances = values.each("open"), values.each("elastance")
        insert, bypass = (
            getattr(self, name) & ~Cat(each[name] for each in opens) for name in ("insert", "bypass")
        )
        m.d.sync += self.shoot_through.eq((self.shoot_through | (insert & bypass).any()) & ~self.pinned)
        insert, floats = delayed(m, insert, 1, "inserts"), delayed(m, ~(insert | bypass), 1, "floats")
        # At a reversal every cell may float, but only for a dead time.
        patience = 2 * self._design.sides[self._index].timing.dead_time + 2
        idle = Signal(range(patience + 1), init=patience)
        m.d.sync += idle.eq(Mux(floats.all(), idle + (idle != patience), 0))
        blocked = delayed(m, idle == patience, levels, "blocked")
        arms = [Cells(cells=cells, levels=levels, formats=formats) for _ in range(4)]
        diodes = [Diodes(voltage_bits=formats.voltage_bits, current_bits=formats.current_bits) for _ in arms]
        for k, (arm, own) in enumerate(zip(arms, diodes, strict=True)):
            m.submodules[f"cells{k}"], m.submodules[f"diodes{k}"] = arm, ResetInserter(frozen)(own)
            m.d.comb += [
                arm.insert.eq(insert.word_select(k, cells)),
                arm.floats.eq(floats.word_select(k, cells)),
                arm.elastance.eq(Cat(elastances[k * cells : (k + 1) * cells])),
                arm.lead.eq(values["lead"]),
                arm.bus.eq(self.truth.v_dc),
                arm.current.eq(own.current),
                arm.soft.eq(own.soft),
                own.floating.eq(arm.floating),
                own.inserted.eq(arm.inserted),
                own.blocked.eq(blocked),
            ]
        couple(m, diodes, shares(self._design.sides[self._index]))
        zeros = delayed(m, Cat(own.soft & (own.current == 0) for own in diodes), 1, "zeros")
        m.d.sync += self.open.eq(zeros.all())
        return arms, diodes

    def _sense(self, m: Module, values: Values, arms: list[Cells]) -> None:
        true, bits = self.truth, self._design.converter.sensors.bits
        noise = sensors.noise(m, values["noise"], self._index)
        voltages = [volts for arm in arms for volts in arm.voltages]
        cells = scan(m, voltages, values, pinned=self.pinned, noise=noise, bits=bits)
        m.d.comb += Cat(arm.leak for arm in arms).eq(Cat(cells.leaks))
        m.d.comb += [true.cell.eq(cells.cell), true.voltage.eq(cells.voltage)]
        m.d.comb += [true.v_sigma.eq(cells.sums[0]), true.v_delta.eq(cells.sums[1])]
        fast = []
        for name in FAST_CHANNELS:
            noise, offset = delayed(m, noise, 1, f"{name}_noise"), values[f"{name}_offset"]
            smooth = sensors.filtered(m, getattr(true, name), values["fast_filter"], name)
            noisy = held(m, offset.counts + noise, f"{name}_noisy")
            code = sensors.digitised(m, smooth, values[f"{name}_gain"], noisy, GAIN_FRAC[name], bits, name)
            fast.append(sensors.kept(m, code, [self.sample & ~offset.stuck], f"{name}_sampled"))
        m.d.comb += self.adc_codes.eq(Cat(*fast, cells.codes))
