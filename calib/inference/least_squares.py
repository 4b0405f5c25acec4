"""The nearest optimum: lmfit for the coefficients, in turn with an estimate of the noise.

1. Minimise Σ r(u)² over the coefficients, where r holds the readings' errors over their sds,
   and the priors' terms. lmfit does so by SciPy's trust-region reflective method.
2. With the coefficients held, find the noise that fits best; see `curvature`.
3. Repeat until the weights, 1/sd, stand still.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.inference.curvature import Linearisation
from calib.inference.derivatives import jacobian, steps_at, with_jacobian
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY

MOST_ROUNDS = {False: 4, True: 12}  # by whether the optimum is to be precise
ENOUGH = {False: 0.1, True: 0.01}  # a filter's gain in deviance: 0.3 and 0.1 sd from the optimum
MOST_SCORINGS = 60
# The change in a weight's logarithm that counts as standing still.
SETTLED = {False: 1e-2, True: 1e-5}
# The share by which a step must lower Σ r²: enough to rank starts, or all that a double holds.
TOLERANCE = {False: 1e-7, True: 1e-15}
ROUNDING = 1e-15  # of a double
STEP_TOLERANCE = 1e-3  # of TOLERANCE, so that a short step in a thin valley does not end it
MOST_EVALUATIONS = {False: 150, True: 3000}  # the thinnest valleys take thousands
# A model with a step this long is solved numerically. It is slow, and its last digits are noise.
COARSE_STEP, MOST_COARSE_EVALUATIONS, COARSE_TOLERANCE = 1e-4, 60, 1e-9
CREEPING = 0.01  # a gain in Σ r², 0.1 sd: if the later half of a budget brought less, it was enough
SMALL_JACOBIAN = 1000  # entries, which cost less than the call of the model itself
MOST_POLISHES = 10
UNSEEN = 1e-8  # a singular value, over the largest, that is lost in the differences' own error
AS_GOOD = 1 + 1e-12  # sums of squares this near differ only by rounding


class Optimum(NamedTuple):
    u: Array
    deviance: float  # −2·log of likelihood × prior; infinite for a start with no solution
    converged: bool


def refine(problem: Problem, u: Array, precise: bool = False, warm: bool = False) -> Optimum:
    """`warm` says that `u` fits already, so that its prediction can set the first weights."""
    if problem.is_filtered:
        u, converged = descend(problem, u, problem.fitted, precise)
        return Optimum(u, deviance(problem, u), converged)
    if not np.isfinite(problem.residuals(u[None])).all():
        return Optimum(u, np.inf, False)
    if warm:
        problem = problem.anchored(u)
    converged = False
    for _ in range(MOST_ROUNDS[precise]):
        u, converged = descend(problem, u, problem.fitted, precise)
        before = problem.log_weights(u)
        problem = problem.anchored(u)
        if len(problem.noise):
            u = Linearisation(problem, u).best_noise(precise=precise)
        change = problem.log_weights(u) - before
        # Scaling all weights alike moves no optimum, but for the priors and the tails.
        if problem.is_plain:
            change -= change.mean()
        if not np.abs(change).max() > SETTLED[precise]:
            break
    return Optimum(u, deviance(problem, u), converged)


def deviance(problem: Problem, u: Array) -> float:
    prior = (problem.prior_residuals(u[None]) ** 2).sum()
    return float(prior - 2 * problem.log_likelihood(u[None])[0])


def descend(problem: Problem, u: Array, among: Array, precise: bool = False) -> tuple[Array, bool]:
    """Minimise the residuals over the unknowns `among`, and say whether that converged."""
    if problem.is_filtered:
        found, converged = scoring.descend(problem, u, among, ENOUGH[precise], MOST_SCORINGS)
        return found.u, converged
    if not len(among) or not np.isfinite(problem.residuals(u[None])).all():
        return u, True
    import lmfit

    steps = steps_at(problem, u, among)
    # The solver's own coordinates all start at 1, and a change of 1 is a large one.
    size = steps / problem.model.step
    low, high = (
        1 + (np.array([problem.coordinates.low, problem.coordinates.high]) - u)[:, among] / size
    )

    def point(trial: Any) -> Array:
        moved = u.copy()
        moved[among] += (np.array([x.value for x in trial.values()]) - 1) * size
        return problem.coordinates.clip(moved)

    # When its budget ends, lmfit returns the last point tried, not the best.
    lowest, so_far = (np.inf, u), []
    # The solver asks for the slopes after most steps, and a small table gives them almost free.
    is_small = problem.model.is_cheap and len(problem.readings) * len(among) < SMALL_JACOBIAN
    latest: tuple[Array, Array] | None = None

    def residuals(trial: Any) -> Array:
        nonlocal lowest, latest
        here = point(trial)
        if is_small:
            terms, slopes = with_jacobian(problem, problem.residuals, here, among, steps)
            latest = here, slopes
        else:
            terms = problem.residuals(here[None])[0]
        if terms @ terms < lowest[0]:
            lowest = float(terms @ terms), here
        so_far.append(lowest[0])
        return np.asarray(terms)

    def scaled_slopes(trial: Any) -> Array:
        here = point(trial)
        if latest and np.array_equal(latest[0], here):
            return np.asarray(size * latest[1])
        return np.asarray(size * jacobian(problem, problem.residuals, here, among, steps))

    parameters = lmfit.Parameters()
    for k in range(len(among)):
        parameters.add(f"u{k}", 1.0, min=low[k], max=high[k])
    tolerance, is_coarse = TOLERANCE[precise], problem.model.step >= COARSE_STEP
    tolerance = max(tolerance, COARSE_TOLERANCE * is_coarse)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # about lmfit's own covariance, which is not used
        result = lmfit.minimize(
            residuals,
            parameters,
            method="least_squares",
            jac=scaled_slopes,
            ftol=tolerance,
            xtol=tolerance * STEP_TOLERANCE + ROUNDING,
            gtol=ROUNDING,
            max_nfev=MOST_COARSE_EVALUATIONS if is_coarse else MOST_EVALUATIONS[precise],
            nan_policy="propagate",
            calc_covar=False,
        )
    least, best = lowest
    has_settled = not result.aborted or (is_coarse and so_far[len(so_far) // 2] < least + CREEPING)
    return _polished(problem, best, among) if precise else best, bool(has_settled)


def _polished(problem: Problem, u: Array, among: Array) -> Array:
    """Full Gauss–Newton steps, Δu = −(JᵀJ)⁻¹ Jᵀr, keeping the best point met.

    They see past rounding in the sum of squares, and by leaving a thin curved valley and coming
    back they get along it where a trust region stalls.
    """
    coordinates, steps = problem.coordinates, steps_at(problem, u, among)
    residuals = problem.residuals(u[None])[0]
    best, least = u, residuals @ residuals
    for _ in range(MOST_POLISHES):
        slopes = jacobian(problem, problem.residuals, u, among, steps) * steps
        downhill = -slopes.T @ residuals
        bound = np.where(downhill > 0, coordinates.high[among], coordinates.low[among])
        pinned = np.abs(bound - u[among]) < steps
        norms = np.linalg.norm(slopes, axis=0) + TINY
        move = np.linalg.lstsq(slopes * ~pinned / norms, -residuals, rcond=UNSEEN)[0] / norms
        u = u.copy()
        u[among] = np.where(pinned, bound, u[among] + move * steps)
        u = coordinates.clip(u)
        residuals = problem.residuals(u[None])[0]
        if residuals @ residuals <= least * AS_GOOD:
            best, least = u, residuals @ residuals
        # The gain that the step promised is below what the slopes can resolve.
        if not np.isfinite(residuals).all() or move @ downhill < problem.model.step**3:
            break
    return best
