"""The paper's averaged model (4), with the state (i_dc, v_Σ, v_Δ, i_ac) in SI units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .description.converter import Circuit

Array = NDArray[np.float64]


@dataclass(frozen=True)
class OperatingPoint:
    """Steady state within a half period, with v_Σ = V_dc. ``i_ac`` and ``d_ac`` are magnitudes."""

    i_dc: float
    i_ac: float
    v_sigma: float
    d_dc: float
    d_ac: float


def operating_point(c: Circuit, power: float) -> OperatingPoint:
    i_ac = c.i_ac_for(power)
    # V_dc·i_dc = R'_dc·i_dc² + R'_ac·i_ac², in the form that stays accurate at light load.
    drawn = c.r_ac_loop * i_ac**2
    i_dc = 2 * drawn / (c.v_dc + math.sqrt(c.v_dc**2 - 4 * c.r_dc_loop * drawn))
    return OperatingPoint(i_dc, i_ac, c.v_dc, 1 - c.r_dc_loop * i_dc / c.v_dc, c.r_ac_loop * i_ac / c.v_dc)


def system_matrix(c: Circuit, d_dc: float, d_ac: float) -> Array:
    """(4) as d/dt [state, V_dc] = A·[state, V_dc], which is linear while the duties hold."""
    rows = np.array(
        [
            [-c.r_dc_loop, -d_dc, d_ac, 0, 1],
            [d_dc, 0, 0, -d_ac, 0],
            [-d_ac, 0, 0, d_dc, 0],
            [0, d_ac, -d_dc, -c.r_ac_loop, 0],
            [0, 0, 0, 0, 0],
        ]
    )
    return rows / np.array([[c.l_dc_loop], [c.c_eq], [c.c_eq], [c.l_ac_loop], [1]])


def exponential(matrices: Array) -> Array:
    """exp of each matrix of a stack, by scaling and squaring its Taylor series.

    SciPy's ``expm`` hands each small matrix to a thread pool, which is very slow on a busy machine.
    """
    squarings = max(0, math.frexp(abs(matrices).sum(axis=-1).max())[1] + 2)
    scaled, identity = matrices / 2**squarings, np.eye(matrices.shape[-1])
    result = identity
    for order in range(12, 0, -1):
        result = identity + scaled @ result / order
    return np.linalg.matrix_power(result, 2**squarings)


def respond(c: Circuit, state: Sequence[float], d_dc: Array, d_ac: Array, step: float) -> Array:
    """Solve (4) exactly for duties that hold for ``step`` each. Returns each step's mean state, [S, 4]."""
    distinct, which = np.unique(np.column_stack([d_dc, d_ac]), axis=0, return_inverse=True)
    # The upper right block of this exponential is the mean of exp(A·t) over the step.
    blocks = np.zeros((len(distinct), 10, 10))
    blocks[:, :5, :5] = [system_matrix(c, *duties) * step for duties in distinct]
    blocks[:, :5, 5:] = np.eye(5)
    x, means = np.array([*state, c.v_dc]), np.empty((len(d_dc), 4))
    for k, solved in enumerate(exponential(blocks)[which.ravel()]):
        means[k], x = solved[:4, 5:] @ x, solved[:5, :5] @ x
    return means
