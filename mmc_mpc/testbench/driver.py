"""The core's registers from cocotb, by name and in SI units."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

from cocotb.task import bridge, resume
from cocotbext.axi import AxiLiteMaster, AxiResp

from controller_dsp.description.reader import ConverterLike
from controller_dsp.design import Design
from controller_dsp.errors import ToolError

from ..designs import LawLike, Settings, load_design
from ..host.any_build import AnyBuild, TripRecord
from ..host.power import as_reference
from ..host.registers import Registers, unknown_name
from .masters import master_of

T = TypeVar("T")


class _BlockingBus:
    """An AXI master as the plain bus that :class:`Registers` drives from a thread of cocotb's."""

    def __init__(self, master: AxiLiteMaster, base: int) -> None:
        self._master, self._base = master, base

    def read(self, address: int, /) -> int:
        return int.from_bytes(self._transfer(self._master.read, address, 4).data, "little")

    def write(self, address: int, word: int, /) -> None:
        self._transfer(self._master.write, address, word.to_bytes(4, "little"))

    def _transfer(self, method: Any, address: int, payload: int | bytes) -> Any:
        answer = resume(method)(self._base + address, payload)
        if answer.resp != AxiResp.OKAY:
            raise ToolError(f"The bus answered {answer.resp.name} at address {self._base + address:#06x}")
        return answer


class RegisterDriver:
    """Get one from :meth:`connect`. It is the driver that talks to a real board, on an AXI master."""

    def __init__(self, registers: Registers, core: AnyBuild, design: Design) -> None:
        self._registers, self._core, self._design = registers, core, design

    @classmethod
    async def connect(
        cls,
        dut: Any,
        clock: Any,
        converter: ConverterLike = "mvdc",
        *,
        settings: Settings | None = None,
        law: LawLike | None = None,
        prefix: str = "s_axi",
        base: int = 0,
        load: bool = False,
    ) -> Self:
        """To the AXI4-Lite port ``prefix`` of ``dut``, which has the core at ``base``. Call it after reset.

        A core that was exported from another converter, law or release is refused, unless ``load`` is set,
        which gives it this converter's program. Several cores may be behind one port, each at its ``base``.
        """
        design = load_design(converter, settings, law)
        bus = _BlockingBus(master_of(dut, prefix, clock), base)
        registers = await _blocking(
            lambda: Registers.of_core(bus, design.converter, law=design.law_type, load=load)
        )
        return cls(registers, await _blocking(lambda: AnyBuild(bus)), design)

    async def get(self, name: str) -> float:
        """The value in force."""
        if name not in self._registers:
            raise unknown_name(name, self._registers)
        return await _blocking(lambda: self._registers.in_force(name))

    async def set(self, /, **values: float | str) -> None:
        """Set ``power`` or any writable registers. They act together; if one is refused, none is written."""
        await _blocking(lambda: self._registers.set(as_reference(self._design, self._registers, values)))

    async def command(self, name: str) -> None:
        """One of "start", "stop", "block", "clear", "commit", "discard" and "feed"."""
        await _blocking(lambda: self._registers.command(name))

    async def state(self) -> str:
        """idle, precharge, armed, soft_start, run, stop or fault."""
        return await _blocking(lambda: self._core.state)

    async def trip(self) -> TripRecord | None:
        """The latched trip's ``cause``, ``channel`` and ``clocks`` since reset."""
        return await _blocking(lambda: self._core.trip)


async def _blocking(action: Callable[[], T]) -> T:
    return await bridge(action)()
