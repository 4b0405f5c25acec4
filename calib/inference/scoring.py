"""The optimum of a filter's likelihood, by Fisher's scoring with Levenberg's damping.

With m the forecast of a reading and s the sd of its error, Fisher's information is

    F = Σ ∇m·∇mᵀ/s² + 2·∇log s·∇log sᵀ   (and the priors')

and a step solves (F + λ)·δ = the score. Eight steps are tried at once, since that costs no more
than one. The slopes are secants along the principal axes of F, over about one sd. Over a tiny step
a kink in the likelihood would pass for information, and make an sd almost zero.
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.problem.filtered import ALLOWANCE
from calib.problem.problem import Problem

FIRST_PROBE, LONGEST_PROBE = 1e-3, 0.05  # of an unknown's reach
LONGEST_MOVE = 1.0
# The steps tried: each damping λ, over the reach squared, with the factor on its step. The second
# row has the shorter ones, for when none of the first gains.
DAMPINGS = np.append([0.1] * 4, np.geomspace(3, 1e7, 12)).reshape(2, -1)
STRETCHES = np.append([0.25, 0.5, 1, 2], np.ones(12)).reshape(2, -1)
_NUDGE = 1e-4  # of an error, in sds, for the slope of its law


class Point(NamedTuple):
    """For one set, or for several along a first axis."""

    u: Array
    deviance: Array
    mean: Array
    log_sd: Array
    priors: Array

    def pick(self, which: int | slice) -> "Point":
        return Point(*(part[which] for part in self))


class Slopes(NamedTuple):
    """Each has one row an unknown."""

    mean: Array
    log_sd: Array
    priors: Array


def evaluate(problem: Problem, u: Array) -> Point:
    with np.errstate(all="ignore"):
        found, priors = problem.predict(u), problem.prior_residuals(u)
        deviance = (priors**2).sum(axis=1) - 2 * problem.log_likelihood(u, found) / ALLOWANCE**2
        assert found.sd is not None
        return Point(u, deviance, found.mean, np.log(found.sd), priors)


def reaches(problem: Problem) -> Array:
    """For each unknown, the change that counts as a large one."""
    coordinates = problem.coordinates
    return np.where(
        coordinates.logarithmic, 1.0, np.minimum((coordinates.high - coordinates.low) / 4, 1)
    )


def descend(
    problem: Problem, u: Array, among: Array, enough: float, most_steps: int
) -> tuple[Point, bool]:
    """Until a step gains less than `enough` in deviance. Also says whether it came to that."""
    best, reach = evaluate(problem, u[None]).pick(0), reaches(problem)[among]
    axes, was_small = FIRST_PROBE * np.diag(reach), False
    for _ in range(most_steps if np.isfinite(best.deviance) and len(among) else 0):
        slopes = secants(problem, best, among, axes / 3, central=False)
        information, score = _information(problem, best, slopes), _score(problem, best, slopes)
        before = best.deviance
        for steps in _steps(problem, best.u, among, information, score):
            trials = evaluate(problem, steps)
            tried = trials.pick(int(trials.deviance.argmin()))
            best = tried if tried.deviance < best.deviance else best
            if best.deviance < before:
                break
        gain, axes = before - best.deviance, principal_axes(information, reach)
        if was_small and not gain > enough:
            return best, True
        was_small = not gain > 3 * enough
    return best, not len(among)


def slopes_over_one_sd(problem: Problem, u: Array) -> tuple[Point, Slopes]:
    point, among, reach = evaluate(problem, u[None]).pick(0), problem.fitted, reaches(problem)
    axes = FIRST_PROBE * np.diag(reach)
    for central in (False, False, True):
        slopes = secants(problem, point, among, axes, central)
        axes = principal_axes(_information(problem, point, slopes), reach)
    return point, slopes


def conditional_sds(problem: Problem, u: Array) -> Array:
    """Of each unknown with the others held: steps that see past a kink."""
    point, reach = evaluate(problem, u[None]).pick(0), reaches(problem)
    slopes = secants(problem, point, problem.fitted, FIRST_PROBE * np.diag(reach), central=False)
    stiffness = np.diag(_information(problem, point, slopes)) * reach**2
    return np.asarray(reach / np.sqrt(stiffness.clip(LONGEST_PROBE**-2)))


def principal_axes(information: Array, reach: Array) -> Array:
    """One a row, each one sd long, or shorter where the data leave much open."""
    stiffness, directions = np.linalg.eigh(information * np.outer(reach, reach))
    return np.asarray((directions / np.sqrt(stiffness.clip(LONGEST_PROBE**-2))).T * reach)


def secants(problem: Problem, point: Point, among: Array, axes: Array, central: bool) -> Slopes:
    """Taken a little inside any bound. An axis along which the model fails has no slope."""
    coordinates, room = problem.coordinates, np.abs(axes).max(axis=0)
    centre = point.u.copy()
    centre[among] = centre[among].clip(
        coordinates.low[among] + room, coordinates.high[among] - room
    )
    moves = np.vstack([axes, -axes if central else np.zeros((1, len(among)))])
    probes = np.tile(centre, (len(moves), 1))
    probes[:, among] += moves
    found = evaluate(problem, probes)
    ahead, behind = found.pick(slice(len(axes))), found.pick(slice(len(axes), None))
    holds = np.isfinite(ahead.deviance + behind.deviance)[:, None]
    inverse = np.linalg.inv(axes * (1 + central))
    return Slopes(
        *(inverse @ np.where(holds, a - b, 0) for a, b in zip(ahead[2:], behind[2:], strict=True))
    )


def design(problem: Problem, point: Point, slopes: Slopes) -> Array:
    """Slopes whose product with themselves is the readings' information."""
    sd = np.exp(point.log_sd)
    influence = problem.readings.influence(problem.readings.errors(point.mean) / sd) / ALLOWANCE
    return np.hstack([slopes.mean * influence / sd, 2**0.5 * slopes.log_sd * influence])


def _information(problem: Problem, point: Point, slopes: Slopes) -> Array:
    rows = np.hstack([design(problem, point, slopes), slopes.priors])
    return np.asarray(rows @ rows.T)


def _score(problem: Problem, point: Point, slopes: Slopes) -> Array:
    """The slope of the log of likelihood × prior."""
    readings, sd = problem.readings, np.exp(point.log_sd)
    z = readings.errors(point.mean) / sd
    pull = (readings.deviance(z + _NUDGE) - readings.deviance(z - _NUDGE)) / (4 * _NUDGE)
    widening = pull * z - (readings.clipped == 0)
    of_readings = slopes.mean @ (pull / sd) + slopes.log_sd @ widening
    return np.asarray(of_readings / ALLOWANCE**2 - slopes.priors @ point.priors)


def _steps(problem: Problem, u: Array, among: Array, information: Array, score: Array) -> Array:
    """The points to try. An unknown that is pressed against its bound stays there."""
    coordinates = problem.coordinates
    bound = np.where(score > 0, coordinates.high[among], coordinates.low[among])
    reach = np.where(np.abs(bound - u[among]) < 1e-12, 0.0, reaches(problem)[among])
    stiffness, directions = np.linalg.eigh(information * np.outer(reach, reach))
    along = (score * reach) @ directions / (stiffness.clip(0) + DAMPINGS[..., None])
    points = np.tile(u, (*DAMPINGS.shape, 1))
    points[..., among] += (
        (along * STRETCHES[..., None]).clip(-LONGEST_MOVE, LONGEST_MOVE) @ directions.T * reach
    )
    return coordinates.clip(points)
