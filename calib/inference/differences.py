"""Jacobians by finite differences, with all probes in one batch.

    central:  ∂f/∂u ≈ (f(u + h) − f(u − h)) / 2h        forward:  ∂f/∂u ≈ (f(u + h) − f(u)) / h

The steps h may lie along any independent directions, and not only along the unknowns.
"""

from collections.abc import Callable

import numpy as np

from calib.arrays import Array
from calib.problem.problem import Problem

BatchFunction = Callable[[Array], Array]  # from (sets, unknowns) to (sets, outputs)


def jacobian(
    problem: Problem, function: BatchFunction, u: Array, among: Array, steps: Array
) -> Array:
    """By central differences. Its shape is (outputs, among)."""
    return value_and_jacobian(problem, function, u, among, steps)[1]


def value_and_jacobian(
    problem: Problem,
    function: BatchFunction,
    u: Array,
    among: Array,
    steps: Array,
    central: bool = True,
) -> tuple[Array, Array]:
    """`steps` holds a length for each of the unknowns `among`, or a whole move in each row.

    No probe passes a bound. One that has no solution is replaced by `u`, so that a central
    difference becomes one-sided there, and a forward one finds no slope.
    """
    clip, count = problem.coordinates.clip, len(among)
    moves = np.zeros((count, len(u)))
    moves[:, among] = np.diag(steps) if steps.ndim == 1 else steps
    ahead, behind = clip(u + moves), clip(u - moves)
    if central:
        probes = np.vstack([ahead, behind, u])
    else:
        lost_ahead, lost_behind = np.abs([u + moves - ahead, u - moves - behind]).sum(axis=2)
        probes = np.vstack([np.where((lost_ahead > lost_behind)[:, None], behind, ahead), u])
    with np.errstate(all="ignore"):
        values = function(probes)
        failed = ~np.isfinite(values).all(axis=1)
        values[failed], probes[failed] = values[-1], u
        origin = slice(count, -1) if central else -1
        changes = values[:count] - values[origin]
        spans = (probes[:count] - probes[origin])[:, among]
        if steps.ndim == 1:
            slopes = changes.T / np.diag(spans)
        else:
            sizes = np.abs(steps).max(axis=0)
            slopes = changes.T @ np.linalg.pinv(spans / sizes).T / sizes
    return values[-1], np.where(np.isfinite(slopes), slopes, 0.0)
