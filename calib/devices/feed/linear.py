"""Small oscillations about the steady state."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.devices.feed.equations import FREE, REVISION, System, at_rest, named, rates
from calib.devices.feed.laws import margin_at
from calib.devices.feed.own_laws import laws_in
from calib.devices.feed.quantities import constants
from calib.dynamics.compiling import compiled, entry_point
from calib.dynamics.lanes import filled, plus
from calib.dynamics.packs import as_lanes, packed, zeros
from calib.model.base import Values

NUDGE = 1e-6  # of ln z, and of the flows over the steady one


def leading_mode(v: Values) -> Array:
    """For each set, the least damped eigenvalue: growth rate + i·angular frequency."""
    return eigenvalues(v)[:, 0]


def eigenvalues(v: Values) -> Array:
    """Of the equations linearised at the steady state: shape (sets, 3), NaN if it is invalid.

    The first is the leading one: what grows fastest, or else the oscillation.
    """
    laws = laws_in(v)
    table = constants(v, laws.constants)
    packs, linearise = packed(table), laws.module.linearise if laws.own else _linearise()
    matrices = zeros(len(packs), 3, 3)
    linearise(packs, matrices, zeros(0, 3))
    roots = np.empty((len(table), 3), dtype=complex)
    _all_roots(matrices, roots)
    return roots


@compiled
def slopes(c: Any, matrix: Array, no_sines: Array) -> None:
    system, G = System(c, at_rest(c, no_sines), FREE), c.steady_flow
    steady, zero = (margin_at(c.steady_pressure, G, c).log_z, G, G, filled(0.0)), filled(0.0)
    for j in range(3):
        nudge = filled(NUDGE * (j == 0)), NUDGE * (j == 1) * G, NUDGE * (j == 2) * G, zero
        for i in range(3):
            matrix[i, j] = zero
        for side in (-1.0, 1.0):
            found = rates(zero, plus(steady, side, nudge), system)
            for i in range(3):
                matrix[i, j] += side * found[i] / (2 * nudge[j])


@cache
def _linearise() -> Callable[..., int]:
    revision = REVISION

    def linearise(packs: Array, matrices: Array, no_sines: Array) -> int:
        for k in range(len(packs)):
            slopes(named(as_lanes(packs)[k]), as_lanes(matrices)[k], as_lanes(no_sines))
        return revision

    return entry_point(linearise)


@entry_point
def _all_roots(matrices: Array, roots: Array) -> None:
    for k in range(len(roots)):
        pack, lane = divmod(k, matrices.shape[-1])
        roots[k, 0], roots[k, 1], roots[k, 2] = _roots(matrices[pack, :, :, lane])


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
