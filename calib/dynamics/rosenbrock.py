"""One step of a stiff system in lanes, by RODAS: Hairer and Wanner's Rosenbrock method of order 4.

With J = ∂f/∂y, each of its six stages solves one linear system, and none iterates:

    (I/(γ·h) − J)·kᵢ = f(t + cᵢ·h, y + Σ aᵢⱼ·kⱼ) + Σ cᵢⱼ·kⱼ/h + dᵢ·h·∂f/∂t

The last stage is the estimate of the error. The coefficients are those published with the method.
"""

from math import inf
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from calib.arrays import Array
from calib.dynamics.compiling import compiled
from calib.dynamics.lanes import Kernel, Lanes, Vector, plus, where
from calib.dynamics.packs import on_the_stack

STAGES, GAMMA = 6, 0.25
NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
DRIFTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])


def _table(*rows: tuple[float, ...]) -> Array:
    return np.array([(*row, *[0.0] * (STAGES - len(row))) for row in rows])


_LAST = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
A = _table(
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _LAST,
    (*_LAST, 1.0),
)
C = _table(
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054),
)  # fmt: skip
# The dense output is y + s·Δy + s·(1 − s)·(Σ BEND·k + s·Σ TWIST·k), at the share s of the step.
BEND, TWIST = _table(
    (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
     1.025137723295662),
    (-0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386,
     -6.594389125716872),
)  # fmt: skip
_CHANGE = np.array([*_LAST, 1.0, 1.0])
DENSE = np.array([_CHANGE + BEND, TWIST - BEND, -TWIST])  # of s, s² and s³


@compiled
def rosenbrock_step(
    rates: Kernel,
    jacobian: Kernel,
    matrix: Array,
    system: Any,
    t: Lanes,
    y: Vector,
    h: Lanes,
    dense: Array,
) -> tuple[Vector, Vector]:
    """The state after the step, and its error. `dense` gets the integrator's polynomial.

    `jacobian` returns J row by row, and then ∂f/∂t. `matrix` has room for J.
    """
    entries, drift, size = jacobian(t, y, system), y, len(y)
    for at in range(len(matrix)):
        matrix[at] = where(abs(entries[at]) < inf, -entries[at], 0.0)  # as √h has at 0
    for i in range(size):
        matrix[i * size + i] += 1.0 / (GAMMA * h)
        drift = tuple_setitem(drift, i, entries[len(matrix) + i])
    _factorise(matrix, size)
    k, trial, zero = on_the_stack(STAGES, y), y, plus(y, -1.0, y)
    for stage in range(STAGES):
        trial, carried = y, plus(zero, h * DRIFTS[stage], drift)
        for j in range(stage):
            trial, carried = plus(trial, A[stage, j], k[j]), plus(carried, C[stage, j] / h, k[j])
        k[stage] = _solved(matrix, plus(carried, 1.0, rates(t + NODES[stage] * h, trial, system)))
    for power in range(len(dense)):
        dense[power] = zero
        for j in range(STAGES if power < len(DENSE) else 0):
            dense[power] = plus(dense[power], DENSE[power, j] / h, k[j])
    return plus(trial, 1.0, k[STAGES - 1]), k[STAGES - 1]


@compiled
def _factorise(m: Array, size: int) -> None:
    """L·U in place, with the inverses of the pivots on the diagonal.

    Lanes cannot exchange rows. A poor pivot spoils the step, and a shorter one has larger pivots.
    """
    for j in range(size):
        m[j * size + j] = 1.0 / m[j * size + j]
        for i in range(j + 1, size):
            m[i * size + j] *= m[j * size + j]
            for k in range(j + 1, size):
                m[i * size + k] -= m[i * size + j] * m[j * size + k]


@compiled
def _solved(m: Array, x: Vector) -> Vector:
    size = len(x)
    for i in range(size):
        total = x[i]
        for j in range(i):
            total -= m[i * size + j] * x[j]
        x = tuple_setitem(x, i, total)
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, size):
            total -= m[i * size + j] * x[j]
        x = tuple_setitem(x, i, total * m[i * size + i])
    return x
