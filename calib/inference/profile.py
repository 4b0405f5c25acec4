"""95 % intervals after least squares: from the curvature, or from the profile where that fails.

With S the sum of squares, t Student's quantile, and the other unknowns refitted at each x:

    from the curvature:  best ± t·sd
    from the profile:    the x at which √(S(x) − S(best)) = t    (Bates and Watts 1988)
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.curvature import LEAST_SINGULAR, Curvature
from calib.inference.jacobian import GroupedJacobian, Jacobian
from calib.inference.least_squares import descend
from calib.inference.steps import residuals_and_jacobian
from calib.noise.laws import student_reach
from calib.problem.groups import SHARED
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
    """The ends of a profile-likelihood interval, in coordinates. An open end is infinite."""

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
        # With a filter a profile is slow, so the parameters of one run are skipped.
        and not (problem.is_filtered and problem.model.is_of_run(problem.unknowns[k].quantity))
    ]
    if not chosen:
        return []
    r, jacobian = residuals_and_jacobian(problem, u)
    t, ratios, is_alone = quantiles(curvature), np.ones((2, len(u))), np.zeros(len(u), dtype=bool)
    if isinstance(jacobian, GroupedJacobian):
        sd, is_own = curvature.sd[problem.fitted], jacobian.groups.of_unknown != SHARED
        alone = jacobian.scaled(1.0 * is_own).axes(LEAST_SINGULAR).squares
        is_alone[problem.fitted] = alone > (1 - SLACK) * sd**2
        for held in jacobian.groups.own.T:
            found = _rises_in_groups(problem, u, t[problem.fitted] * sd, r, jacobian, held)
            ratios[:, problem.fitted[held[held >= 0]]] = found[:, held >= 0]
    singly = np.array([k for k in chosen if not is_alone[k]], dtype=int)
    ratios[:, singly] = _rises(problem, u, curvature, jacobian, singly) / t[singly] ** 2
    slack = SLACK if problem.readings.has_normal_tails and not problem.is_filtered else WIDE_SLACK
    return [int(k) for k in chosen if not (np.abs(ratios[:, k] - 1) < slack).all()]


def _rises(
    problem: Problem, u: Array, curvature: Curvature, jacobian: Jacobian, held: Array
) -> Array:
    """The added misfit at both ends of each one's interval, after a few cheap steps of the rest.

    It is infinite where an end lies outside a range.
    """
    if not len(held):
        return np.empty((2, 0))
    covariance, clip = curvature.covariance, problem.coordinates.clip
    moves = covariance[held] * (quantiles(curvature)[held] / curvature.sd[held])[:, None]
    points, held = np.vstack([u + moves, u - moves]), np.tile(held, 2)
    along, rows = covariance[held] / covariance[held, held][:, None], np.arange(len(points))
    least, is_inside = np.full(len(points), np.inf), problem.coordinates.inside(points)
    for _ in range(VALLEY_STEPS):
        residuals = problem.residuals(points := clip(points))
        least = np.fmin(least, (residuals**2).sum(axis=1))
        step = -jacobian.dot(np.nan_to_num(residuals)) @ covariance[problem.fitted]
        points = points + step - along * step[rows, held][:, None]
    rises = least - (problem.residuals(u[None]) ** 2).sum()
    return np.where(is_inside, rises, np.inf).reshape(2, -1)


def _rises_in_groups(
    problem: Problem, u: Array, reach: Array, r: Array, jacobian: GroupedJacobian, held: Array
) -> Array:
    """The rise of the cost for one unknown of every group at once, over what a linear model would
    give.

    What the groups share stays at its best, so this serves only where that adds little variance.
    """
    groups, fitted = jacobian.groups, problem.fitted
    is_held = np.isin(np.arange(len(fitted)), held)
    axes = jacobian.scaled(1.0 * (~is_held & (groups.of_unknown != SHARED))).axes(LEAST_SINGULAR)

    def steps(residuals: Array) -> Array:
        return -axes.times(axes.dot(jacobian.dot(np.nan_to_num(residuals))))

    moves = np.outer([1, -1], reach * is_held)
    moves += steps(jacobian.times(moves))
    linear, least = groups.sums((r + jacobian.times(moves)) ** 2), np.array(np.inf)
    points = np.array([u, u])
    points[:, fitted] += moves
    outside = (points != problem.coordinates.clip(points))[:, fitted]
    for _ in range(VALLEY_STEPS):
        residuals = problem.residuals(points := problem.coordinates.clip(points))
        least = np.fmin(least, groups.sums(residuals**2))
        points[:, fitted] += steps(residuals)
    ratios = 1 + (least - linear) / groups.sums(jacobian.times(moves) ** 2)
    return np.where(groups.split(outside)[1].any(axis=-1), np.inf, ratios)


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
    for refit in range(MOST_REFITS):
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
            # The root is nearly linear in the distance, so the first secant is trusted.
            distance = near + (far - near) * (np.clip(share, *WITHIN_BRACKET) if refit else share)
    return float(u[k] + side * distance)
