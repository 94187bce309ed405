"""Scenarios in which the host, a law or a sensor misbehaves, and ones in which only the plant is odd."""

import math

import numpy as np

from controller_dsp.description.converter import Converter
from controller_dsp.description.transformer import SECONDARY
from controller_dsp.graph import Graph, Node
from controller_dsp.laws.base import Duties, Law, Signals
from sim.built_in_scenarios import real_parts, real_plants

from .random_converters import Data

SENSOR_FAULTS: dict[str, Data] = {
    "dead": {"fault": "dead"},
    "reversed": {"fault": "reversed"},
    "stuck": {"fault": "stuck"},
    "doubled": {"fault": "scaled", "factor": 2},
    "halved": {"fault": "scaled", "factor": 0.5},
}


class NoiseLaw(Law):
    """A user's law at its worst: both duties at random, drawn anew at random instants."""

    name = "noise"

    def datapath(self, g: Graph, s: Signals) -> Duties:
        def noise(source: Node, stretch: float) -> Node:
            return g.fraction(g.fraction(source * 1024) * stretch)

        draws = noise(s.v_sigma, 61) < 0.1
        d_dc, d_ac = g.state("noise_d_dc", 4, initial=1), g.state("noise_d_ac", 2)
        swing = noise(s.v_delta, 53) * 2 - 1
        d_dc.update(g.select(draws, 1 + swing * swing * swing, d_dc))
        d_ac.update(g.select(draws, noise(s.v_sigma, 37), d_ac))
        return Duties(d_dc, d_ac)


def wild_writes(converter: Converter, seed: int) -> Data:
    """Up to 100 writes of duties, references and the mode, from a microsecond to an AC period apart."""
    rng, c, period = np.random.default_rng([seed, 3]), converter.circuit, 1 / converter.modulator.f_ac
    prefixes = ("", SECONDARY)[: len(converter.sides)]
    least, most = (
        (-1.2 * c.power, 1.2 * c.power) if prefixes[1:] else (0, 0.999 * min(1.5 * c.power, c.max_power))
    )
    gap = math.exp(rng.uniform(math.log(1e-6), math.log(period)))
    spread, closed = rng.choice([0.02, 0.05, 0.1, 0.3, 1]), rng.choice([0, 0, 0.3])

    def often_at_an_end() -> float:
        return float(np.clip(rng.uniform(-0.3, 1.3), 0, 1))

    at, events = rng.uniform(2, 3) * period, list[Data]()
    while at < 6 * period and len(events) < 100:
        event: Data = {"at": at, "closed_loop": bool(rng.random() < closed)}
        for prefix in prefixes:
            values = {"d_dc": 1 + spread * (2 * often_at_an_end() - 1), "d_ac": often_at_an_end()}
            event |= {prefix + name: float(value) for name, value in values.items() if rng.random() < 0.7}
        if rng.random() < 0.5:
            event["power"] = least + (most - least) * often_at_an_end()
        events.append(event)
        at += 5e-7 + rng.exponential(gap)
    plants = real_plants(converter) if seed % 4 == 0 else {"plant": {}}
    plants["plant"]["seed"], power = seed, rng.uniform(-bool(least), 1) * c.power
    return {"duration": events[-1]["at"] + period, "power": power, "event": events, **plants}


def lying_sensor(converter: Converter, channel: str, fault: str, load: float, periods: float) -> Data:
    """On real parts, with the fault ``periods`` after the start."""
    period = 1 / converter.modulator.f_ac
    return {
        "duration": (periods + converter.circuit.cells_per_arm + 16) * period,
        "power": load * converter.circuit.power,
        "plant": real_parts(converter),
        "event": [{"at": periods * period, "channel": channel, **SENSOR_FAULTS[fault]}],
    }


def honest_sensors(converter: Converter, seed: int) -> Data:
    """Real and wrong parts, two steps of power, and a load that is right, wrong, open, or changes."""
    rng, c, period = np.random.default_rng([seed, 4]), converter.circuit, 1 / converter.modulator.f_ac

    def load() -> float:
        return float(rng.choice([1, 1e4, rng.uniform(0.7, 2), rng.uniform(0.7, 2)]) * c.r_ac)

    def power() -> float:
        return float(np.clip(rng.uniform(-0.1, 1.1), 0, 1) * c.power)

    stray = rng.uniform(0.7, 1.3)
    plant = {"seed": seed, "c_cell": rng.uniform(0.8, 1.2), "l_dc": stray, "l_arm": stray}
    events: list[Data] = [{"at": rng.uniform(1, 5) * period, "power": power()} for _ in range(2)]
    if rng.random() < 0.25:
        events.append({"at": rng.uniform(2, 5) * period, "r_ac": 1e4 * c.r_ac})
    return {
        "duration": 7 * period,
        "power": power(),
        "r_ac": load(),
        "plant": real_parts(converter) | plant,
        "event": events,
    }
