"""Jacobians by finite differences, with all probes in one batch.

    central:  ∂f/∂u ≈ (f(u + h) − f(u − h)) / 2h        forward:  ∂f/∂u ≈ (f(u + h) − f(u)) / h

The steps h may lie along any independent directions, and not only along the unknowns. Unknowns of
different groups move different terms, so one probe moves one of each group (column grouping).

No probe passes a bound. One that has no solution is replaced by the point itself, so that a central
difference becomes one-sided there, and a forward one finds no slope.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.inference.jacobian import GroupedJacobian, Jacobian
from calib.problem.problem import Problem

BatchFunction = Callable[[Array], Array]  # from (sets, unknowns) to (sets, outputs)


def derivatives(
    problem: Problem, function: BatchFunction, u: Array, among: Array, steps: Array
) -> Array:
    """A function's derivatives by central differences, of shape (outputs, among)."""
    return value_and_derivatives(problem, function, u, among, steps)[1]


def value_and_derivatives(
    problem: Problem,
    function: BatchFunction,
    u: Array,
    among: Array,
    steps: Array,
    central: bool = True,
) -> tuple[Array, Array]:
    """`steps` holds a length for each of the unknowns `among`, or a whole move in each row."""
    count = len(among)
    moves = np.zeros((count, len(u)))
    moves[:, among] = np.diag(steps) if steps.ndim == 1 else steps
    probes = _probes(problem, u, moves, central, whole=True)
    with np.errstate(all="ignore"):
        values = function(probes)
        failed = ~np.isfinite(values).all(axis=1)
        values[failed], probes[failed] = values[-1], u
        changes, spans = _spans(values, central), _spans(probes, central)[:, among]
        if steps.ndim == 1:
            jacobian = changes.T / np.diag(spans)
        else:
            sizes = np.abs(steps).max(axis=0)
            jacobian = changes.T @ np.linalg.pinv(spans / sizes).T / sizes
    return values[-1], np.where(np.isfinite(jacobian), jacobian, 0.0)


def value_and_jacobian(
    problem: Problem,
    function: BatchFunction,
    u: Array,
    among: Array,
    steps: Array,
    central: bool = True,
) -> tuple[Array, Jacobian]:
    """The value and the Jacobian of a function with one output for each reading, and perhaps then
    for each prior's term.
    """
    if not (groups := problem.groups):
        value, jacobian = value_and_derivatives(problem, function, u, among, steps, central)
        return value, Jacobian(jacobian.T)
    groups = replace(groups, of_unknown=groups.of_unknown[among])
    probe = groups.joined(
        np.arange(shared := len(groups.shared)), shared + np.indices(groups.own.shape)[1]
    ).astype(int)
    moves = np.zeros((shared + groups.own.shape[1], len(u)))
    moves[probe, among] = steps
    probes = _probes(problem, u, moves, central, whole=False)
    with np.errstate(all="ignore"):
        values = function(probes)
        groups = replace(groups, of_term=groups.of_term[: values.shape[1]])
        failed = (groups.sums(~np.isfinite(values)) > 0)[:, groups.of_term]
        values = np.where(failed, values[-1], values)
        ones = GroupedJacobian(np.ones((len(moves), values.shape[1])), groups)
        moved = np.where(failed, 0.0, ones.times((probes - u)[:, among]))
        rows = _spans(values, central) / _spans(moved, central)
    return values[-1], GroupedJacobian(np.where(np.isfinite(rows), rows, 0.0), groups)


def _probes(problem: Problem, u: Array, moves: Array, central: bool, whole: bool) -> Array:
    """`u` comes last. A forward step past a bound turns back, as a `whole` or in part."""
    ahead, behind = problem.coordinates.clip(u + np.array([moves, -moves]))
    if central:
        return np.vstack([ahead, behind, u])
    lost = np.abs([u + moves - ahead, u - moves - behind])
    lost_ahead, lost_behind = lost.sum(axis=2, keepdims=True) if whole else lost
    return np.vstack([np.where(lost_ahead > lost_behind, behind, ahead), u])


def _spans(at_probes: Array, central: bool) -> Array:
    if not central:
        return np.asarray(at_probes[:-1] - at_probes[-1])
    ahead, behind = np.split(at_probes[:-1], 2)
    return np.asarray(ahead - behind)
