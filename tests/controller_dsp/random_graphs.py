"""Graphs of random operations, each continuous, so that a small error stays small."""

import numpy as np

from controller_dsp.graph import Graph
from controller_dsp.number_format import Format

OUTPUT = Format.word(30, 20)
LARGEST = 40  # a value that could be larger is clipped


def random_graph(seed, *, fixed):
    g, rng = Graph(fixed=fixed), np.random.default_rng(seed)
    formats = [
        Format.word(16, 15),
        Format.word(25, 22),
        Format.word(12, 10, signed=False),
        Format.word(18, 24),
    ]
    # Each with the largest size that it can have.
    pool = [(g.input(f"x{k}", format), format.size) for k, format in enumerate(formats)]
    flag = g.input("flag", Format(0, 1, 0))

    def integral(name, x):
        state = g.state(name, 4, initial=0.5)
        state.update(g.clip(state + x * 0.3, -3, 3))
        return state

    for step in range(30):
        (x, x_size), (y, y_size) = (pool[k] for k in rng.integers(len(pool), size=2))
        number, either = rng.choice([-1, 1]) * 2 ** rng.uniform(-9, 2), max(x_size, y_size)
        match rng.integers(13):
            case 0:
                node, size = x + y, x_size + y_size
            case 1:
                node, size = number - x - y, x_size + y_size + abs(number)
            case 2:
                node, size = g.clip(x, -2, 2) * g.clip(y, -2, 2), 4
            case 3:
                node, size = x * number + y, x_size * abs(number) + y_size
            case 4:
                node, size = g.minimum(x, y), either
            case 5:
                node, size = g.maximum(-x, number), max(x_size, abs(number))
            case 6:
                node, size = g.clip(x, -abs(y), abs(y)), either
            case 7:
                node, size = g.select(flag, x, y), either
            case 8:
                node, size = x * g.select(~flag, number, 1), x_size * max(abs(number), 1)
            case 9:
                node, size = g.previous(x, 2), x_size
            case 10:
                node, size = g.moving_sum(x, 3), 3 * x_size
            case 11:
                node, size = g.lowpass(f"filter{step}", x, 0.3), x_size
            case _:
                node, size = integral(f"integral{step}", x), 3
        pool.append((g.clip(node, -LARGEST, LARGEST), LARGEST) if size > LARGEST else (node, size))
    for name, (node, _) in zip(("d_dc", "d_ac", "y0", "y1", "y2", "y3"), reversed(pool), strict=False):
        g.output(name, node, OUTPUT)
    return g
