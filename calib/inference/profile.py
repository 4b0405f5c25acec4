"""95 % intervals after least squares: from the curvature, or from the profile where that fails."""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.curvature import Curvature
from calib.inference.derivatives import jacobian, steps_at
from calib.inference.least_squares import descend
from calib.noise.laws import student_reach
from calib.problem.problem import Problem

FARTHEST = 1e4  # in sds: an end that has not closed by here is open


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
        if problem.unknowns[k].role == "coefficient" and not curvature.undetermined[k]
    ]
    if not chosen:
        return []
    t = quantiles(curvature)[chosen]
    moves = curvature.covariance[chosen] * (t / curvature.sd[chosen])[:, None]
    ends = np.vstack([u + moves, u - moves])
    costs = _valley_floor(problem, u, curvature, np.tile(chosen, 2), ends)
    # Heavy tails make the curvature at hand differ from the expected one, to no one's harm.
    # So does the graininess of a filter's likelihood.
    slack = 0.15 if problem.readings.has_normal_tails and not problem.is_filtered else 0.6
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
    for _ in range(4):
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
        abs(bound - u[k]), FARTHEST * max(sd, 1e-3), 30 if coordinates.logarithmic[k] else np.inf
    )

    def cost(points: Array) -> Array:
        return np.asarray(np.nan_to_num((problem.residuals(points) ** 2).sum(axis=1), nan=np.inf))

    least, direction = cost(u[None])[0], side * curvature.covariance[k] / sd**2
    near, at_near, inner = 0.0, 0.0, u
    far, at_far = np.inf, np.inf
    distance = min(t * sd, room, 1.0 + abs(u[k]))
    precision = 0.05 if problem.is_filtered else 0.001
    for _ in range(30):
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
            distance = min(near * np.clip(1.05 * t / (at_near + 1e-9), 1.05, 4), room)
        else:
            share = (t - at_near) / (at_far - at_near) if at_far < np.inf else 0.5
            distance = near + (far - near) * np.clip(share, 0.1, 0.9)
    return float(u[k] + side * distance)
