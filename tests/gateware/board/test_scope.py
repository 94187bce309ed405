import pytest

from gateware.board.scope import LANES, Scope, ScopeState, Trigger
from tests.gateware.simulation import pulse, simulate, wait

DEPTH, SOURCES, SAMPLE_CLOCKS = 16, 10, LANES + 4
SELECT = [0, 9, 3, 3, 1, 2, 8, 5]


def record(first_source, *, trip_at=None, rearm_at=None, **settings):
    """Source ``k > 0`` is ``1000 k`` plus the sample's number. Returns the outputs and the lanes."""
    dut = Scope(sources=SOURCES, depth=DEPTH)
    settings = {"before": 4, "after": 6, "decimation": 1, "trigger": Trigger.TRIP} | settings

    async def bench(ctx):
        ctx.set(dut.select, SELECT)
        for name, value in settings.items():
            ctx.set(getattr(dut, name), value)
        for number, value in enumerate(first_source):
            ctx.set(dut.sources, [value, *(1000 * k + number for k in range(1, SOURCES))])
            if number == rearm_at:
                await pulse(ctx, dut.arm)
            await pulse(ctx, dut.sample)
            if number == trip_at:
                await pulse(ctx, dut.tripped)
            await wait(ctx, SAMPLE_CLOCKS - 1)
        outputs = {name: ctx.get(getattr(dut, name)) for name in ("state", "history", "saw_trip")}
        words = []
        for address in range(LANES * DEPTH // 2):
            ctx.set(dut.read_address, address)
            await wait(ctx, 2)
            words.append(ctx.get(dut.read_data))
        samples = [((word >> shift & 0xFFFF) ^ 0x8000) - 0x8000 for word in words for shift in (0, 16)]
        offsets = range(-min(settings["before"], outputs["history"]), settings["after"])
        places = [(ctx.get(dut.trigger_index) + offset) % DEPTH for offset in offsets]
        return outputs, [[samples[lane * DEPTH + place] for place in places] for lane in range(LANES)]

    return simulate(dut, bench)


def numbers(lanes):
    return [value - 9000 for value in lanes[1]]


def test_each_lane_holds_its_signal_from_the_same_samples():
    outputs, lanes = record([-n for n in range(30)], trigger=Trigger.NOW)
    assert outputs == {"state": ScopeState.FROZEN, "history": 4, "saw_trip": 0}
    assert lanes == [[1000 * k + n if k else -n for n in range(10)] for k in SELECT]


@pytest.mark.parametrize(("trigger", "at"), [(Trigger.RISING, 25), (Trigger.FALLING, 21)])
def test_an_edge_triggers_only_in_its_direction_and_once_there_is_history(trigger, at):
    wave = [9, -9, *[9] * 19, -6, -9, -9, -6, -5, *[9] * 20]
    _, lanes = record(wave, trigger=trigger, level=-5)
    assert numbers(lanes) == list(range(at - 4, at + 6))


def test_a_signal_that_starts_beyond_the_level_is_no_edge():
    outputs, _ = record([9] * 10, trigger=Trigger.RISING, level=5, before=0)
    assert outputs["state"] == ScopeState.WAITING


def test_decimation_keeps_one_sample_in_so_many():
    _, lanes = record([0] * 40, trigger=Trigger.NOW, decimation=3)
    assert numbers(lanes) == list(range(0, 30, 3))


@pytest.mark.parametrize(("before", "after"), [(0, DEPTH), (DEPTH - 1, 1), (0, 1)])
def test_the_trigger_can_lie_at_either_end_of_a_full_ring(before, after):
    _, lanes = record([0] * 60, trip_at=36, before=before, after=after)
    assert numbers(lanes) == list(range(37 - before, 37 + after))


@pytest.mark.parametrize("trigger", [Trigger.TRIP, Trigger.RISING])
def test_a_trip_freezes_the_record_whatever_the_trigger_and_however_early(trigger):
    outputs, lanes = record([0] * 40, trip_at=1, trigger=trigger, level=5)
    assert outputs == {"state": ScopeState.FROZEN, "history": 2, "saw_trip": 1}
    assert numbers(lanes) == list(range(8))


def test_a_trip_between_two_kept_samples_is_not_missed():
    _, lanes = record([0] * 60, trip_at=21, decimation=5)
    assert numbers(lanes) == list(range(5, 55, 5))


def test_arming_forgets_the_old_record_and_its_trip():
    outputs, lanes = record([0] * 40, trip_at=2, rearm_at=20, trigger=Trigger.NOW)
    assert not outputs["saw_trip"] and numbers(lanes) == list(range(20, 30))
