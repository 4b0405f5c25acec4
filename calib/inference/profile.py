"""95 % intervals after least squares: from the curvature, or from the profile where that fails.

With S the sum of squares, t Student's quantile, and the other unknowns refitted at each x:

    from the curvature:  best ± t·sd
    from the profile:    the x at which √(S(x) − S(best)) = t    (Bates and Watts 1988)
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.curvature import Curvature
from calib.inference.differences import jacobian
from calib.inference.least_squares import descend
from calib.inference.steps import steps_at
from calib.noise.laws import student_reach
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY

FARTHEST = 1e4  # in sds: an end that has not closed by here is open
LEAST_SD = 1e-3  # for that, since an sd at the optimum may say little of what lies further out
FARTHEST_IN_LOGS = 30  # 13 orders of magnitude
# How far the misfit at an interval's end may be from t², as a share. The first moves that end by
# 7 %. The second is for heavy tails, which make the curvature at hand differ from the expected one
# to no one's harm, and for the graininess of a filter's likelihood.
SLACK, WIDE_SLACK = 0.15, 0.6
VALLEY_STEPS = 4  # Gauss–Newton's with fixed slopes; where more are needed, so is a profile
PRECISION, PRECISION_OF_A_FILTER = 0.001, 0.05  # of an end, as a share of its distance
MOST_REFITS = 30  # for one end
OVERSHOOT, MOST_GROWTH = 1.05, 4  # of the distance: aim just past the end, so as to bracket it
WITHIN_BRACKET = (0.1, 0.9)  # so that each refit shrinks the bracket


class Ends(NamedTuple):
    """In coordinates. An open end is infinite."""

    low: float
    high: float


def quantiles(curvature: Curvature) -> Array:
    return np.asarray(student_reach(curvature.dof))


def needing_profiles(problem: Problem, u: Array, curvature: Curvature) -> list[int]:
    """The coefficients whose symmetric interval leaves a range, or whose misfit is no parabola."""
    chosen = [
        k
        for k in problem.fitted
        if problem.unknowns[k].role == "coefficient"
        and not curvature.undetermined[k]
        # A filter's profile takes seconds, which are spent only on the device's own.
        and not (problem.is_filtered and problem.model.is_of_run(problem.unknowns[k].quantity))
    ]
    if not chosen:
        return []
    t = quantiles(curvature)[chosen]
    moves = curvature.covariance[chosen] * (t / curvature.sd[chosen])[:, None]
    ends = np.vstack([u + moves, u - moves])
    costs = _valley_floor(problem, u, curvature, np.tile(chosen, 2), ends)
    slack = SLACK if problem.readings.has_normal_tails and not problem.is_filtered else WIDE_SLACK
    parabolic = np.abs(costs / np.tile(t, 2) ** 2 - 1) < slack
    plain = (parabolic & problem.coordinates.inside(ends)).reshape(2, -1).all(axis=0)
    return [int(k) for k, is_plain in zip(chosen, plain, strict=True) if not is_plain]


def _valley_floor(
    problem: Problem, u: Array, curvature: Curvature, held: Array, points: Array
) -> Array:
    """The added misfit of each point, after a few cheap steps of all but its held coefficient."""
    fitted = problem.fitted
    slopes = jacobian(problem, problem.residuals, u, fitted, steps_at(problem, u, fitted))
    covariance, rows = curvature.covariance, np.arange(len(points))
    along = covariance[held] / covariance[held, held][:, None]
    least = np.full(len(points), np.inf)
    for _ in range(VALLEY_STEPS):
        residuals = problem.residuals(points := problem.coordinates.clip(points))
        least = np.fmin(least, (residuals**2).sum(axis=1))
        step = -np.nan_to_num(residuals) @ slopes @ covariance[fitted]
        points = points + step - along * step[rows, held][:, None]
    return np.asarray(least - (problem.residuals(u[None]) ** 2).sum())


def profile(problem: Problem, u: Array, curvature: Curvature, k: int) -> Ends:
    return Ends(*(_end(problem, u, curvature, k, side) for side in (-1, 1)))


def _end(problem: Problem, u: Array, curvature: Curvature, k: int, side: int) -> float:
    """Walk outwards, refitting the others, until the root of the added misfit reaches t."""
    coordinates, others = problem.coordinates, problem.fitted[problem.fitted != k]
    t, sd = quantiles(curvature)[k], curvature.sd[k]
    bound = coordinates.high[k] if side > 0 else coordinates.low[k]
    room = min(
        abs(bound - u[k]),
        FARTHEST * max(sd, LEAST_SD),
        FARTHEST_IN_LOGS if coordinates.logarithmic[k] else np.inf,
    )

    def cost(points: Array) -> Array:
        return np.asarray(np.nan_to_num((problem.residuals(points) ** 2).sum(axis=1), nan=np.inf))

    least, direction = cost(u[None])[0], side * curvature.covariance[k] / sd**2
    near, at_near, inner = 0.0, 0.0, u
    far, at_far = np.inf, np.inf
    distance = min(t * sd, room, 1.0 + abs(u[k]))
    precision = PRECISION_OF_A_FILTER if problem.is_filtered else PRECISION
    for _ in range(MOST_REFITS):
        guesses = coordinates.clip(inner + np.outer([1, 0], direction * (distance - near)))
        guesses[:, k] = u[k] + side * distance
        point = descend(problem, guesses[cost(guesses).argmin()], others)[0]
        root = np.sqrt(max(cost(point[None])[0] - least, 0))
        if abs(root - t) < precision * t:
            break
        if root > t:
            far, at_far = distance, root
        elif distance >= room:
            return side * np.inf
        else:
            direction = (point - inner) / (distance - near)
            near, at_near, inner = distance, root, point
        if far - near < precision * near:
            break
        if far == np.inf:
            growth = OVERSHOOT * t / (at_near + TINY)
            distance = min(near * np.clip(growth, OVERSHOOT, MOST_GROWTH), room)
        else:
            share = (t - at_near) / (at_far - at_near) if at_far < np.inf else 0.5
            distance = near + (far - near) * np.clip(share, *WITHIN_BRACKET)
    return float(u[k] + side * distance)
