"""The register file behind the AXI slave, as a host sees it."""

import pytest
from amaranth.lib import wiring

from controller_dsp.description.reader import load_converter
from controller_dsp.design import Design
from controller_dsp.errors import InputError
from gateware.bus.axi_lite import OKAY, SLVERR, AxiLiteSlave
from gateware.bus.register import IN_FORCE, Action, Address, Command
from gateware.bus.register_file import RegisterFile
from gateware.bus.register_map import register_map
from gateware.measurement.cell_scanner import CellScanner
from tests.gateware.simulation import pulse, simulate, together, wait

CELLS = 3


def registers_of(settings=()):
    common = {"control.law": "paper", "circuit.cells_per_arm": CELLS}
    return register_map(Design(load_converter("mvdc", common | dict(settings))))


REGISTERS = registers_of()
STAGED = [register for register in REGISTERS.values() if register.access == "staged"]


class Host:
    def __init__(self, ctx, axi, dut):
        self.ctx, self.axi, self.dut = ctx, axi, dut
        ctx.set(axi.bready, 1)
        ctx.set(axi.rready, 1)

    async def write(self, address, value, strobes=0b1111):
        axi = self.axi
        for signal, level in ((axi.awaddr, address), (axi.wdata, value), (axi.wstrb, strobes)):
            self.ctx.set(signal, level)
        return (await self._transfer([axi.awvalid, axi.wvalid], axi.awready, axi.bvalid, axi.bresp))[0]

    async def read(self, address):
        """The word, or None for an error."""
        axi = self.axi
        self.ctx.set(axi.araddr, address)
        response, word = await self._transfer([axi.arvalid], axi.arready, axi.rvalid, axi.rresp, axi.rdata)
        return word if response == OKAY else None

    async def _transfer(self, valids, ready, answered, *answer):
        for level, until in ((1, ready), (0, answered)):
            for valid in valids:
                self.ctx.set(valid, level)
            values = await self.ctx.tick().sample(*answer).until(until)
        return values

    def settings(self):
        return [self.ctx.get(getattr(self.dut.settings, register.name)) for register in STAGED]


def check(test, registers=REGISTERS):
    slave, dut = AxiLiteSlave(), RegisterFile(registers=registers, cells=CELLS)
    scanners = [CellScanner(cells=CELLS) for _ in range(4)]
    m = together(slave, dut, *scanners)
    wiring.connect(m, slave.bus, dut.bus)
    for tables, scanner in zip(dut.tables, scanners, strict=True):
        wiring.connect(m, tables, scanner.tables)
    simulate(m, lambda ctx: test(Host(ctx, slave.axi, dut)))


def test_every_register_reads_its_default_and_nothing_else_answers():
    async def test(host):
        words = {r.address: r.reset % 2**32 for r in REGISTERS.values() if not r.table and r.access != "load"}
        words |= dict.fromkeys((Address.LOAD_EVEN, Address.LOAD_ODD), 0)
        words |= {r.address + IN_FORCE: words[r.address] for r in STAGED}
        for address in [*range(0, 0x240, 4), *range(0x400, 0x640, 4), 0x840, 0xC00, 0x1FFC]:
            assert await host.read(address) == words.get(address), hex(address)
        assert (await host.read(0)).to_bytes(4, "big") == b"MMC1"

    check(test)


def test_a_group_of_writes_takes_effect_on_one_clock_and_only_at_commit():
    async def test(host):
        before = host.settings()
        wanted = [r.format.raw_min if r.reset == r.format.raw_max else r.format.raw_max for r in STAGED]
        for register, value in zip(STAGED, wanted, strict=True):
            assert await host.write(register.address, value) == OKAY
        await host.write(REGISTERS["command"].address, Command.START | Command.FEED)
        assert host.settings() == before
        host.ctx.set(host.axi.wdata, Command.COMMIT)
        host.ctx.set(host.axi.awvalid, 1)
        host.ctx.set(host.axi.wvalid, 1)
        for _ in range(8):
            await host.ctx.tick()
            assert host.settings() in (before, wanted)
        assert host.settings() == wanted

    check(test)


def test_a_value_just_past_either_end_of_its_format_is_refused_and_never_wraps():
    async def test(host):
        for register in STAGED:
            low, high = register.format.raw_min, register.format.raw_max
            for end, beyond in ((low, low - 1), (high, high + 1), (high, 2**31 + low % 2**16)):
                assert await host.write(register.address, end) == OKAY
                if register.format.width < 32:
                    assert await host.write(register.address, beyond) == SLVERR, register.name
                assert await host.read(register.address) == end % 2**32

    check(test)


def test_the_host_side_refuses_a_gain_just_past_its_format():
    kp = REGISTERS["kp"]
    assert kp.encode(kp.format.raw_max * kp.step) == kp.format.raw_max
    for counts in (kp.format.raw_max + 1, -1):
        with pytest.raises(InputError, match="kp"):
            kp.encode(counts * kp.step)


@pytest.mark.parametrize(
    ("signals", "name", "floor"),
    # Drivers that make their own dead time take it off every pulse.
    [("pair", "dead_time", 21), ("pair", "min_pulse", 7), ("single", "min_pulse", 28)],
)
def test_times_are_rounded_up_to_a_floor_that_no_write_can_lower(signals, name, floor):
    times = {"modulator.dead_time": "201 ns", "modulator.min_pulse": "70 ns"}
    registers = registers_of(times | {"gates.signals": signals})

    async def test(host):
        for value in (floor - 1, 0, 2**16 + floor):
            assert await host.write(registers[name].address, value) == SLVERR
        await host.write(registers["command"].address, Command.COMMIT)
        await wait(host.ctx, 2)
        assert host.ctx.get(getattr(host.dut.settings, name)) == floor

    check(test, registers)


def test_partial_read_only_and_unmapped_writes_are_refused_and_change_nothing():
    async def test(host):
        watchdog = REGISTERS["watchdog"].address
        for address, strobes in (
            (watchdog, 0b0111),
            (watchdog, 0),
            (0, 15),
            (0x400 + watchdog, 15),
            (0x1800, 15),
        ):
            assert await host.write(address, 1, strobes) == SLVERR
        assert [await host.read(r.address) for r in STAGED] == [r.reset % 2**32 for r in STAGED]

    check(test)


def test_each_cell_has_its_own_calibration_which_is_locked_while_switching():
    async def test(host):
        offset, gain = REGISTERS["cell_offset"], REGISTERS["cell_gain"]
        words = {
            table.address_of(arm, cell): base + 10 * arm + cell
            for table, base in ((offset, -20), (gain, 40000))
            for arm in range(4)
            for cell in range(CELLS)
        }
        host.ctx.set(host.dut.idle, 1)
        for address, value in words.items():
            assert await host.write(address, value) == OKAY
        for cell in (CELLS, 4, 63):
            assert await host.write(gain.address_of(1, cell), 1) == SLVERR
            assert await host.read(gain.address_of(1, cell)) is None
        host.ctx.set(host.dut.idle, 0)
        assert await host.write(gain.address, 1) == SLVERR
        for address, value in words.items():
            assert await host.read(address) == value % 2**32

    check(test)


@pytest.mark.parametrize("by_command", [True, False])
def test_a_staged_value_is_read_apart_from_the_one_in_force_and_never_acts_once_discarded(by_command):
    async def test(host):
        kp, ki, command = (REGISTERS[name].address for name in ("kp", "ki", "command"))
        await host.write(kp, 5)
        assert [await host.read(kp), await host.read(kp + IN_FORCE)] == [5, REGISTERS["kp"].reset]
        if by_command:
            await host.write(REGISTERS["action"].address, Action.DISCARD)
        else:
            await pulse(host.ctx, host.dut.discard)
        await host.write(ki, 6)
        await host.write(command, Command.COMMIT)
        assert [await host.read(a + offset) for a in (kp, ki) for offset in (0, IN_FORCE)] == [
            REGISTERS["kp"].reset
        ] * 2 + [6] * 2

    check(test)
