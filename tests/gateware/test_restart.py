"""RAM outlasts a reset. On the tape, which `test_datapath` holds the hardware to."""

import numpy as np

from benchmarks.random_converters import draw
from controller_dsp.design import Design
from controller_dsp.flatten import flatten
from tests.gateware.test_datapath import near_rated


def test_two_idle_periods_leave_nothing_of_what_the_tables_held():
    # With 3/2 samples a slot and an even N, one period visits only half of the cells' table.
    design = Design(draw(43)[0])
    graph, period = (
        design.sides[0].fixed_graph,
        round(2 / design.timing.half_period_rate * design.timing.sample_rate),
    )
    tape = flatten(graph)
    memory = tape.memory(2)
    for operation, table, _, _, mask in tape.code:
        if operation == "store":
            memory[table : table + int(tape.initial[mask]) + 1, 1:] = 1 / 64
    inputs, duties = near_rated(design.sides[0], 4 * period, seed=1), []
    for sample in range(4 * period):
        values = {name: raw[sample] * 2.0 ** -graph.inputs[name].format.frac for name, raw in inputs.items()}
        values |= dict.fromkeys(("enabled", "loaded", "transferring"), sample >= 2 * period)
        values["negative"], values["phase"] = divmod(2 * sample / period % 2, 1)
        duties.append(tape.step(memory, **values)["d_dc"])
    clean, dirty = np.transpose(duties)
    assert len(set(clean[2 * period :])) > period
    assert list(dirty) == list(clean)
