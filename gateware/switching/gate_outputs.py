"""The last register before the pins."""

from amaranth import Module, Mux, ResetSignal, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.description.converter import Gates
from controller_dsp.design import Design


def gate_ports(cells: int, gates: Gates) -> dict[str, wiring.Member]:
    """Bit ``arm * N + cell`` drives one cell. Every bit starts at the level that means off."""
    if gates.signals == "link":
        return {"link_tx": Out(4 * cells, init=2 ** (4 * cells) - 1)}
    widths = {"gate_insert": 4 * cells, "gate_bypass": 4 * cells}
    if gates.signals == "single":
        widths = {"gate_pwm": 4 * cells, "gate_enable": 1}
    return {name: Out(width, init=(2**width - 1) * gates.active_low) for name, width in widths.items()}


def all_gate_ports(design: Design) -> dict[str, wiring.Member]:
    """Every side's, by their names on the core."""
    ports = ((side, gate_ports(side.cells, side.converter.gates)) for side in design.sides)
    return {side.prefix + name: member for side, own in ports for name, member in own.items()}


def inverts_its_pins(design: Design) -> bool:
    """With links, only the cells' gates can be active low."""
    return design.converter.gates.active_low and not design.converter.linked


class GateOutputs(wiring.Component):
    """Applies ``block`` and the output polarity, one clock late.

    Nothing reads these registers back, so Vivado can place them in the I/O blocks.

    With one signal a cell, PWM lines that all said "bypass" would short the DC bus through any driver that
    is still enabled. So they hold their levels from the clock on which the enable falls, also through a
    reset. While ``priming`` they follow ``requested``, so that the enable rises onto a safe pattern too.
    """

    def __init__(self, *, cells: int, gates: Gates) -> None:
        self._gates = gates
        inputs = dict.fromkeys(("inserted", "conducting", "requested"), In(4 * cells))
        super().__init__(inputs | {"block": In(1), "priming": In(1)} | gate_ports(cells, gates))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._gates.signals == "pair":
            outputs = [
                (self.gate_insert, self.conducting & self.inserted),
                (self.gate_bypass, self.conducting & ~self.inserted),
            ]
        else:
            enable, pwm = self.conducting.any(), Signal.like(self.gate_pwm, name="pwm", reset_less=True)
            outputs = [(self.gate_enable, enable)]
            with m.If((enable | self.priming) & ~self.block & ~ResetSignal()):
                m.d.sync += pwm.eq(Mux(enable, self.inserted, self.requested) ^ pwm.init)
            m.d.comb += self.gate_pwm.eq(pwm)
        for port, on in outputs:
            m.d.sync += port.eq(Mux(self.block, 0, on) ^ port.init)
        return m
