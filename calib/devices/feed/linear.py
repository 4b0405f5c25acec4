"""Small oscillations about the steady state."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.devices.feed.equations import FREE, REVISION, System, at_rest, named, rates
from calib.devices.feed.laws import log_margin
from calib.devices.feed.own_laws import laws_in
from calib.devices.feed.quantities import constants
from calib.dynamics.compiling import compiled, entry_point, inlined
from calib.model.base import Values


def leading_mode(v: Values) -> Array:
    """For each set, the least damped eigenvalue: growth rate + i·angular frequency."""
    return eigenvalues(v)[:, 0]


def eigenvalues(v: Values) -> Array:
    """Of the equations linearised at the steady state: shape (sets, 3), NaN if it is invalid.

    The first is the leading one: what grows fastest, or else the oscillation.
    """
    laws = laws_in(v)
    table = constants(v, laws.constants)
    roots = np.empty((len(table), 3), dtype=complex)
    linearise = laws.module.linearise if laws.own else _linearise()
    linearise(table, roots, np.empty((3, 3)), np.empty((0, 3)))
    return roots


@inlined
def linearise_batch(name: Any, table: Array, roots: Array, matrix: Array, no_sines: Array) -> None:
    for k in range(len(table)):
        c = name(table[k])
        system, G = System(c, at_rest(c, no_sines), FREE), c.steady_flow
        log_z = log_margin(c.steady_pressure, G, c)
        for j in range(3):
            dz, dG1, dG2 = 1e-6 * (j == 0), 1e-6 * G * (j == 1), 1e-6 * G * (j == 2)
            above = rates(0.0, (log_z + dz, G + dG1, G + dG2, 0.0), system)
            below = rates(0.0, (log_z - dz, G - dG1, G - dG2, 0.0), system)
            for i in range(3):
                matrix[i, j] = (above[i] - below[i]) / (2 * (dz + dG1 + dG2))
        roots[k, 0], roots[k, 1], roots[k, 2] = _roots(matrix)


@cache
def _linearise() -> Callable[..., int]:
    revision = REVISION

    def linearise(table: Array, roots: Array, matrix: Array, no_sines: Array) -> int:
        linearise_batch(named, table, roots, matrix, no_sines)
        return revision

    return entry_point(linearise)


@compiled
def _roots(m: Array) -> tuple[complex, complex, complex]:
    """Of the characteristic cubic x³ + a·x² + b·x + c. LAPACK takes a tenth as long as a run."""
    minor = m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1]
    a = -(m[0, 0] + m[1, 1] + m[2, 2])
    b = minor + m[0, 0] * (m[1, 1] + m[2, 2]) - m[0, 1] * m[1, 0] - m[0, 2] * m[2, 0]
    c = m[0, 1] * (m[1, 0] * m[2, 2] - m[1, 2] * m[2, 0]) - m[0, 0] * minor
    c -= m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
    x = reach = 2 * (abs(a) + abs(b) ** 0.5 + abs(c) ** (1 / 3))
    for _ in range(70):  # bisection for one real root
        x += -reach if ((x + a) * x + b) * x + c > 0 else reach
        reach /= 2
    middle = -(a + x) / 2
    half_gap = np.sqrt(complex(middle**2 - b + 2 * middle * x))
    upper, lower = (
        middle + complex(half_gap.real, abs(half_gap.imag)),
        middle - half_gap.real - 1j * abs(half_gap.imag),
    )
    # A slow real root may lie to the right of a damped oscillation, which is what one observes.
    if x > upper.real and (x > 0 or upper.imag == 0):
        return complex(x), upper, lower
    return upper, lower, complex(x)
