from gateware.rehearsal.player import Player
from sim.emulated.playlist import Access, entries
from tests.gateware.simulation import pulse, simulate, wait

BUS_CLOCKS = 4


def played(accesses, host_at=None):
    """On a bus that answers a read with its address. Returns the accesses, each with its clock."""
    dut, seen = Player(), []

    async def bench(ctx):
        for address, word in enumerate(entries(accesses, 250)):
            ctx.set(dut.store.address, address)
            ctx.set(dut.store.data, word)
            await pulse(ctx, dut.store.valid)
        ctx.set(dut.play, 1)
        await wait(ctx, 30)
        assert not ctx.get(dut.playing)
        await pulse(ctx, dut.period_start)
        ctx.set(dut.host.address, 0x1234)
        answered = []
        for clock in range(300):
            ctx.set(dut.host.start, clock == host_at)
            ctx.set(dut.period_start, clock % 70 == 69)
            if ctx.get(dut.bus.start):
                word = ctx.get(dut.bus.write_data) if ctx.get(dut.bus.write) else None
                seen.append(Access(clock, ctx.get(dut.bus.address), word))
            ctx.set(dut.bus.done, bool(seen) and clock == seen[-1].clock + BUS_CLOCKS)
            ctx.set(dut.bus.read_data, ctx.get(dut.bus.address))
            answered += [ctx.get(dut.host.read_data)] * ctx.get(dut.host.done)
            assert ctx.get(dut.playing) or clock > 250
            await ctx.tick()
        assert ctx.get(dut.played) and not ctx.get(dut.playing)
        answers = []
        for address in range(2):
            ctx.set(dut.answer_address, address)
            await wait(ctx, 2)
            answers.append(ctx.get(dut.answer))
        return seen, answers, answered

    return simulate(dut, bench)


LIST = [Access(40, 8, 2**32 - 1), Access(100, 12, None), Access(100, 16, 5), Access(200, 20, None)]


def test_each_access_comes_once_and_within_a_fifth_of_a_microsecond():
    seen, answers, answered = played(LIST)
    assert [access[1:] for access in seen] == [access[1:] for access in LIST]
    assert all(0 <= made.clock - due.clock <= 20 for made, due in zip(seen, LIST, strict=True))
    assert (answers, answered) == ([12, 20], [])


def test_the_host_gets_its_own_answer_whenever_it_asks():
    for clock in range(98, 118):
        seen, answers, answered = played(LIST, host_at=clock)
        assert [access[1:] for access in seen if access.address != 0x1234] == [access[1:] for access in LIST]
        assert (answers, answered) == ([12, 20], [0x1234])
