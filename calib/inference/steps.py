"""For each unknown, a step for its differences that suits the model and the data.

A central difference over the step h errs by about h² from curvature plus ε/h from rounding, for
results that are good to a share ε. So the best h is near ε^⅓: 6e-6 for a double, and 1e-2 for a
program that prints five digits.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.inference.differences import BatchFunction, value_and_jacobian
from calib.inference.jacobian import Jacobian
from calib.problem.problem import Problem

# A step that changes the prediction too much is cut, and tried again, since the slope that told
# so was itself taken over too long a step.
MOST_CUTS = 8
DEEPEST_CUT = 1e5
NEAR_ENOUGH = 30.0  # times the wanted change

COARSE_STEPS = (1e-4, 1e-3, 3e-3, 1e-2)  # beyond these, curvature spoils more than rounding does
SHORTER = 0.618  # of the second step: no simple fraction, so that both do not round alike
AGREE = 3e-3  # two slopes this near give an sd that is right to the digits shown
ROUGHLY_AGREE = 0.2  # worse than this at every step is a kink or a jump, which no step mends
DOUBLE_ROUNDING = 1e-11  # of the readings: so small a difference is no sign of a coarse model
LINEAR = 1e-9  # slopes over long steps that differ by less differ by rounding alone


def reading_sizes(problem: Problem) -> Array:
    """For each reading, the RMS of its channel."""
    sizes = np.ones(len(problem.readings))
    for channel in problem.readings.channels:
        sizes[channel] = _rms(problem.readings.value[channel]) or 1.0
    return sizes


def steps_at(problem: Problem, u: Array, among: Array) -> Array:
    """Steps that change the prediction by a set share of its size, but are never large."""
    if problem.is_filtered:
        return scoring.conditional_sds(problem, u)[among]
    coordinates, share, means = problem.coordinates, problem.model.step, _scaled_means(problem)
    bounded = np.isfinite(coordinates.high - coordinates.low) | coordinates.logarithmic
    steps = share * np.where(bounded, 1.0, np.maximum(np.abs(u), 1.0))[among]
    wanted = share * max(float(_rms(means(u[None])[0])), 1.0)
    for _ in range(MOST_CUTS):
        excess = steps * _rms_of_columns(_jacobian(problem, means, u, among, steps)) / wanted
        steps = steps / np.clip(excess, 1, DEEPEST_CUT)
        if not (excess > NEAR_ENOUGH).any():
            break
    return np.asarray(steps)


def residuals_and_jacobian(problem: Problem, u: Array) -> tuple[Array, Jacobian]:
    """The problem as a linear regression near `u`, in the unknowns that are not of the noise."""
    steps = steps_at(problem, u, problem.fitted)
    return value_and_jacobian(problem, problem.residuals, u, problem.fitted, steps)


def jacobian_if_linear(
    problem: Problem, function: BatchFunction, u: Array, steps: Array, jacobian: Jacobian
) -> tuple[Jacobian, float] | None:
    """Better slopes, and their relative error, where `jacobian` are too alike to be told apart.

    Large terms that cancel, as a polynomial's do, round much worse than their sum. But what is
    linear in its unknowns may be probed over any length, which two long steps prove by agreeing.
    """
    norms, long = jacobian.norms, steps / problem.model.step
    has_room = (problem.coordinates.room(u)[problem.fitted] > long).all()
    if not (problem.model.is_cheap and has_room and len(norms) and norms.all()):
        return None
    if jacobian.axes(AGREE).rank == len(norms):
        return None
    one, other = (
        _jacobian(problem, function, u, problem.fitted, h) for h in (long, SHORTER * long)
    )
    error, change = (
        (one.with_rows(one.rows - x.rows).norms / norms).max() for x in (other, jacobian)
    )
    return (one, float(error)) if error < LINEAR and change < AGREE else None


def with_fitting_step(problem: Problem, u: Array) -> Problem:
    """The problem with a longer difference step, if the model rounds its results or its parameters.

    Rounding shows as slopes that differ between two steps, or that are zero over a short step and
    not over a longer one. Each unknown needs the shortest step that shows neither.
    """
    among, means = problem.fitted, _scaled_means(problem)
    shares = [problem.model.step, *(x for x in COARSE_STEPS if x > problem.model.step)]
    errors = np.full((len(shares), len(among)), np.inf)
    for level, share in enumerate(shares):
        if not len(left := np.flatnonzero(errors.min(axis=0) > AGREE)):
            break
        steps = steps_at(_with_step(problem, share), u, among[left])
        one, other = (
            _jacobian(problem, means, u, among[left], h) for h in (steps, SHORTER * steps)
        )
        change, gap = (
            steps * _rms_of_columns(one.with_rows(x)) for x in (one.rows, one.rows - other.rows)
        )
        error = np.where(gap < DOUBLE_ROUNDING, 0.0, gap / np.maximum(change, DOUBLE_ROUNDING))
        errors[level, left] = np.where(change == 0, np.inf, error)
    needed = errors.argmin(axis=0)[errors.min(axis=0) < ROUGHLY_AGREE]
    return _with_step(problem, shares[needed.max()]) if needed.any() else problem


def _with_step(problem: Problem, share: float) -> Problem:
    return replace(problem, model=replace(problem.model, step=share))


def _scaled_means(problem: Problem) -> Callable[[Array], Array]:
    sizes = reading_sizes(problem)
    return lambda u: problem.predict(u, sensitivities=False).mean / sizes


def _jacobian(
    problem: Problem, function: BatchFunction, u: Array, among: Array, h: Array
) -> Jacobian:
    return value_and_jacobian(problem, function, u, among, h)[1]


def _rms_of_columns(jacobian: Jacobian) -> Array:
    return np.asarray(jacobian.norms / jacobian.rows.shape[-1] ** 0.5)


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(values**2, axis=0)))
