"""Coefficients that move the prediction only by jumps, such as the place of a step.

Their slope is zero, so no descent moves them. The prediction jumps where such a coefficient passes
the input of a reading. So it is tried in the gaps between the inputs, with the others refitted.
"""

import numpy as np

from calib.arrays import Array
from calib.inference.curvature import Curvature, Linearisation
from calib.inference.least_squares import GLANCE, PRECISE, Optimum, refine
from calib.noise.terms import is_term
from calib.problem.problem import Problem

GAPS_A_PASS = 24  # of more, so many are tried evenly, and then those around the best
DISTANCES = np.geomspace(1e-6, 1e2, 200)  # in coordinates, at which a jump is looked for


def with_best_jumps(problem: Problem, best: Optimum) -> Optimum:
    for k in _flat(problem, best.u):
        gaps, found = _gaps(problem, best.u, k), best
        while len(gaps):
            stride = -(-len(gaps) // GAPS_A_PASS)
            tried = [refine(problem, point, GLANCE) for point in gaps[::stride]]
            at = int(np.argmin([each.deviance for each in tried]))
            found = min(found, tried[at], key=lambda each: each.deviance)
            gaps = gaps[max(at - 1, 0) * stride + 1 : (at + 1) * stride] if stride > 1 else gaps[:0]
        if found is not best:
            best = refine(problem, found.u, PRECISE, warm=True)
    return best


def with_jumps_determined(problem: Problem, u: Array, curvature: Curvature) -> Curvature:
    """A coefficient with a jump on either side may lie anywhere between: its sd is width/√12."""
    for k in _flat(problem, u) if curvature.undetermined.any() else ():
        changes = [_changes(problem, u, k, u[k] + side * DISTANCES) for side in (-1, 1)]
        if all(each.any() for each in changes):
            covariance, undetermined = curvature.covariance.copy(), curvature.undetermined.copy()
            covariance[k, k] = sum(DISTANCES[each.argmax()] for each in changes) ** 2 / 12
            undetermined[k], null_space = False, curvature.null_space.copy()
            null_space[:, k] = 0
            _, sizes, directions = np.linalg.svd(null_space, full_matrices=False)
            dof = np.where(np.arange(len(u)) == k, np.inf, curvature.dof)
            null_space = directions[sizes > 0.5]
            curvature = Curvature(covariance, dof, undetermined, null_space, curvature.norms)
    return curvature


def _flat(problem: Problem, u: Array) -> list[int]:
    if problem.model.dynamics or not len(problem.fitted):
        return []
    is_flat = Linearisation(problem, u).is_flat
    return [int(k) for k in problem.fitted[is_flat] if problem.unknowns[k].role == "coefficient"]


def _gaps(problem: Problem, u: Array, k: int) -> Array:
    """Points with `k` midway between two inputs in its own unit; none if it has no effect there."""
    unknown, coordinates = problem.unknowns[k], problem.coordinates
    names = [q.name for q in problem.model.inputs if not is_term(q.name)]
    units = {q.name: q.unit for q in problem.model.inputs}
    alike = [name for name in names if units[name] == unknown.unit] or names
    columns = (block.columns.get(name) for block in problem.blocks.values() for name in alike)
    inputs = np.unique(
        np.concatenate([[], *(x for x in columns if x is not None and x.dtype == float)])
    )
    middles = (inputs[1:] + inputs[:-1]) / 2
    middles = middles[(unknown.range[0] < middles) & (middles < unknown.range[1])]
    values = np.tile(coordinates.values(u), (len(middles), 1))
    values[:, k] = middles
    points = coordinates.of(values)
    some = points[:: -(-len(points) // GAPS_A_PASS) or 1, k]
    return points if len(some) and _changes(problem, u, k, some).any() else points[:0]


def _changes(problem: Problem, u: Array, k: int, places: Array) -> Array:
    """Whether the prediction is another with `k` at each of these places."""
    points = np.tile(u, (len(places) + 1, 1))
    points[1:, k] = places
    mean = problem.predict(problem.coordinates.clip(points), sensitivities=False).mean
    return np.asarray((mean[1:] != mean[0]).any(axis=1) & np.isfinite(mean[1:]).all(axis=1))
