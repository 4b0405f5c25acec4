"""The nearest optimum: least squares for the coefficients, in turn with an estimate of the noise.

1. Minimise Σ r(u)² over the coefficients, where r holds the readings' errors over their sds, and
   the priors' terms.
2. With the coefficients held, find the noise that fits best; see `curvature`.
3. Repeat until the weights, 1/sd, stand still.

A filter's unknowns all move at once, by Fisher's scoring in the same optimiser.
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.inference.curvature import Linearisation
from calib.inference.differences import value_and_jacobian
from calib.inference.optimiser import Descent, Stop, minimise
from calib.inference.steps import steps_at
from calib.problem.problem import Problem

GRAINY_STEP = 1e-4  # a model that needs so long a step for its slopes is solved numerically
SMALL_JACOBIAN = 1000  # entries, which cost less than the call of the model itself
OFFSET = 1e8  # keeps a filter's deviance positive


class Effort(NamedTuple):
    """How near to its optimum a fit is taken. A gain in deviance of z² is a move of z sds."""

    stop: Stop
    rounds: int  # of estimating the noise
    settled: float  # the change in a weight's logarithm that counts as standing still


GLANCE = Effort(Stop(30, share=1e-5, gain=2.0, patience=4), rounds=1, settled=1.0)  # to rule out
ROUGH = Effort(Stop(150, share=1e-7, gain=0.1, patience=4), rounds=4, settled=1e-2)  # to compare
PRECISE = Effort(Stop(3000, share=1e-15, gain=0.01, patience=6), rounds=12, settled=1e-5)


class Optimum(NamedTuple):
    u: Array
    deviance: float  # −2·log of likelihood × prior; infinite for a start with no solution
    converged: bool


def refine(problem: Problem, u: Array, effort: Effort = ROUGH, warm: bool = False) -> Optimum:
    """`warm` says that `u` fits already, so that its prediction can set the first weights."""
    if problem.is_filtered:
        u, cost, converged = descend(problem, u, problem.fitted, effort)
        return Optimum(u, cost - OFFSET, converged)
    if not np.isfinite(problem.residuals(u[None])).all():
        return Optimum(u, np.inf, False)
    if warm:
        problem = problem.anchored(u)
    converged = False
    for _ in range(effort.rounds):
        u, _, converged = descend(problem, u, problem.fitted, effort)
        before = problem.log_weights(u)
        problem = problem.anchored(u)
        if len(problem.noise):
            line = Linearisation(problem, u)
            if line.has_exact_jacobian and problem.is_plain:
                # In a long polynomial, the rounding of short differences stops a descent early.
                points = np.array([u, line.gauss_newton()])
                line = Linearisation(problem, points[np.nanargmin(deviance(problem, points))])
            u = line.best_noise(precise=effort is PRECISE)
        change = problem.log_weights(u) - before
        # Scaling all weights alike moves no optimum, but for the priors and the tails.
        if problem.is_plain:
            change -= change.mean()
        if not np.abs(change).max() > effort.settled:
            break
    return Optimum(u, float(deviance(problem, u[None])[0]), converged)


def deviance(problem: Problem, u: Array) -> Array:
    """−2 log likelihood plus the priors' squares, of each set in `u`."""
    priors = (problem.prior_residuals(u) ** 2).sum(axis=1)
    return np.asarray(priors - 2 * problem.log_likelihood(u) / problem.inflation**2)


def descend(problem: Problem, u: Array, among: Array, effort: Effort = ROUGH) -> Descent:
    """Minimise the sum of squares over the unknowns `among`, with the others held."""
    if problem.is_filtered:
        return _by_scoring(problem, u, among, effort.stop)
    first = problem.residuals(u[None])[0]
    if not (len(among) and np.isfinite(first).all()):
        return Descent(u, float(first @ first), True)
    steps = steps_at(problem, u, among)
    # The solver asks for the slopes after most steps, and a small table gives them almost free.
    is_small = problem.model.is_cheap and len(problem.readings) * len(among) < SMALL_JACOBIAN
    latest = np.empty(0), np.empty(0)

    def with_jacobian(at: Array) -> Array:
        nonlocal latest
        terms, jacobian = value_and_jacobian(problem, problem.residuals, at, among, steps)
        latest = at, jacobian.matrix
        return terms

    def jacobian(at: Array) -> Array:
        if not np.array_equal(latest[0], at):
            with_jacobian(at)
        return latest[1]

    def residuals(at: Array) -> Array:
        return with_jacobian(at) if is_small else np.asarray(problem.residuals(at[None])[0])

    # Weights that overstate the noise would make every gain look small.
    stop = effort.stop._replace(gain=effort.stop.gain * min(float(np.mean(first**2)), 1))
    if problem.model.step < GRAINY_STEP and not problem.model.dynamics:
        stop = stop._replace(patience=0)
    else:  # it is slow, and its last digits are noise
        stop = stop._replace(evaluations=min(stop.evaluations, ROUGH.stop.evaluations))
    scale = steps / problem.model.step
    is_sparse = bool(problem.groups)
    return minimise(residuals, jacobian, problem.coordinates, u, among, scale, stop, is_sparse)


def _by_scoring(problem: Problem, u: Array, among: Array, stop: Stop) -> Descent:
    """The deviance D, with the information F, as a sum of squares of very few terms.

        r = (√(D + OFFSET), 0, …, 0),    J = (∇r₀, √F)

    Then Σ r² is D and a constant, Jᵀr is half of ∇D, and JᵀJ is F, since ∇r₀ is tiny.
    """
    reach = scoring.reaches(problem)[among]
    axes = scoring.first_axes(reach)

    def residuals(at: Array) -> Array:
        return np.append(np.sqrt(deviance(problem, at[None]) + OFFSET), np.zeros(len(among)))

    def jacobian(at: Array) -> Array:
        nonlocal axes
        # A third of an sd keeps the bias of a forward difference small.
        found = scoring.scoring(problem, at, among, axes / 3, central=False)
        information = np.nan_to_num(found.information)
        axes = scoring.principal_axes(information, reach)
        stiffness, directions = np.linalg.eigh(information * np.outer(reach, reach))
        root = (directions * np.sqrt(stiffness.clip(0))).T / reach
        score = np.nan_to_num(found.score)
        promised = ((score * reach) @ directions) ** 2 / stiffness.clip(1)
        # Where a whole step promises too little, a gradient of zero ends the descent.
        return np.vstack([-score / OFFSET**0.5 * (promised.sum() > stop.gain), root])

    scale = reach / max(len(among), 1) ** 0.5
    stop = stop._replace(share=stop.gain / stop.patience / OFFSET)
    return minimise(residuals, jacobian, problem.coordinates, u, among, scale, stop)
