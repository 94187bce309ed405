"""The last register before the pins."""

from amaranth import Module, Mux
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from controller_dsp.converter import Gates


def gate_ports(cells: int, gates: Gates) -> dict[str, wiring.Member]:
    """Bit ``arm * N + cell`` drives one cell. Every bit starts at the level that means off."""
    widths = {"gate_insert": 4 * cells, "gate_bypass": 4 * cells}
    if gates.signals == "single":
        widths = {"gate_pwm": 4 * cells, "gate_enable": 1}
    return {name: Out(width, init=(2**width - 1) * gates.active_low) for name, width in widths.items()}


class GateOutputs(wiring.Component):
    """Applies ``block`` and the output polarity, one clock late.

    Nothing reads these registers back, so Vivado can place them in the I/O blocks.
    """

    def __init__(self, *, cells: int, gates: Gates) -> None:
        self._gates = gates
        inputs = {"inserted": In(4 * cells), "conducting": In(4 * cells), "block": In(1)}
        super().__init__(inputs | gate_ports(cells, gates))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._gates.signals == "pair":
            outputs = [
                (self.gate_insert, self.conducting & self.inserted),
                (self.gate_bypass, self.conducting & ~self.inserted),
            ]
        else:
            enable = self.conducting.any()
            outputs = [(self.gate_pwm, Mux(enable, self.inserted, 0)), (self.gate_enable, enable)]
        for port, on in outputs:
            m.d.sync += port.eq(Mux(self.block, 0, on) ^ port.init)
        return m
