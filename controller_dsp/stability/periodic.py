"""A linear system that repeats every AC period, and the poles of the loop that is closed around it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import breadth_first_order

from ..averaged_model import Array


def delayed(values: Array, samples: float) -> Array:
    """A periodic sequence, made late by any number of samples. A held value straddles two of them."""
    whole, part = math.floor(samples), samples % 1
    return (1 - part) * np.roll(values, whole, axis=0) + part * np.roll(values, whole + 1, axis=0)


@dataclass(frozen=True)
class PeriodicSystem:
    """``x[k+1] = a[k] x[k] + b[k] u[k]`` and ``y[k] = c[k] x[k]``. The loop is ``u[k] = gain y[k - delay]``.

    The closed loop's state is ``x``, followed by the past values of ``y``, oldest first.
    """

    a: Array
    b: Array
    c: Array

    def pole(self, delay: float, gain: float = 1.0) -> float:
        """Magnitude of the largest Floquet multiplier: what is left of the slowest mode after one period."""
        monodromy, _ = self._run(np.eye(self._order(delay)), delay, gain)
        return float(abs(np.linalg.eigvals(monodromy)).max()) if np.isfinite(monodromy).all() else math.inf

    def periodic_response(
        self, delay: float, x_forcing: Array, y_forcing: Array, sizes: ArrayLike = ()
    ) -> tuple[Array, Array]:
        """The x and y that repeat, when the forcings are added to the two equations.

        ``sizes`` is each state's order of magnitude, since a law in SI units mixes very different ones.
        """
        order = self._order(delay)
        forcing = x_forcing[:, :, None], y_forcing[:, :, None]
        monodromy, _ = self._run(np.eye(order), delay)
        forced, _ = self._run(np.zeros((order, 1)), delay, forcing=forcing)
        if not (np.isfinite(monodromy).all() and np.isfinite(forced).all()):
            raise np.linalg.LinAlgError("the response overflows within one period")
        # Least squares, because a state that only holds its value is free.
        scale = np.pad(sizes, (0, order - np.size(sizes)), constant_values=1)[:, None]
        scaled = np.eye(order) - monodromy * scale.T / scale
        start = scale * np.linalg.lstsq(scaled, forced / scale, rcond=1e-12)[0]
        _, path = self._run(start.astype(float), delay, forcing=forcing)
        return np.array([x[:, 0] for x, _ in path]), np.array([y[:, 0] for _, y in path])

    def around(self, state: int) -> "PeriodicSystem":
        """Only the loop through ``state``: the states that both move it and are moved by it."""
        a, b, c = ((matrix != 0).any(axis=0) for matrix in (self.a, self.b, self.c))
        moves = a | (b @ c)
        upstream, downstream = (
            breadth_first_order(edges, state, return_predecessors=False) for edges in (moves, moves.T)
        )
        keep = np.intersect1d(upstream, downstream)
        return PeriodicSystem(
            np.ascontiguousarray(self.a[:, keep[:, None], keep]), self.b[:, keep], self.c[:, :, keep]
        )

    def _order(self, delay: float) -> int:
        return self.a.shape[1] + self.c.shape[1] * (math.floor(delay) + 1)

    def _run(
        self, start: Array, delay: float, gain: float = 1.0, forcing: tuple[Array, Array] | None = None
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        """Take each column of ``start`` through one period. Returns its end, and its path if it is forced."""
        states, depth, part = self.a.shape[1], math.floor(delay) + 1, delay % 1
        x, past, path = start[:states], np.split(start[states:], depth), []
        older, newer = gain * part, gain * (1 - part)
        with np.errstate(over="ignore", invalid="ignore"):
            for k, (a, b, c) in enumerate(zip(self.a, self.b, self.c, strict=True)):
                past.append(c @ x if forcing is None else c @ x + forcing[1][k])
                following = a @ x + b @ (older * past[k] + newer * past[k + 1])
                if forcing is not None:
                    following += forcing[0][k]
                    path.append((x, past[-1]))
                x = following
        return np.vstack([x, *past[-depth:]]), path
