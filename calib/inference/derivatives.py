"""Central differences in one batch, with a step for each unknown that suits the data."""

from collections.abc import Callable

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.problem.problem import Problem


def steps_at(problem: Problem, u: Array, among: Array) -> Array:
    """Steps that change the prediction by a set share of its size, but are never large."""
    if problem.is_filtered:
        return scoring.conditional_sds(problem, u)[among]
    coordinates, share = problem.coordinates, problem.model.step
    bounded = np.isfinite(coordinates.high - coordinates.low) | coordinates.logarithmic
    steps = share * np.where(bounded, 1.0, np.maximum(np.abs(u), 1.0))[among]

    def means(v: Array) -> Array:
        return problem.predict(v, slopes=False).mean / sizes

    sizes = np.ones(len(problem.readings))
    for channel in problem.readings.channels:
        sizes[channel] = np.sqrt(np.mean(problem.readings.value[channel] ** 2)) or 1.0
    wanted = share * max(float(np.sqrt(np.mean(means(u[None]) ** 2))), 1.0)
    for _ in range(4):
        slopes = jacobian(problem, means, u, among, steps)
        excess = steps * np.sqrt(np.mean(slopes**2, axis=0)) / wanted
        steps = steps / np.clip(excess, 1, 1e5)
        if not (excess > 30).any():
            break
    return np.asarray(steps)


def jacobian(
    problem: Problem, function: Callable[[Array], Array], u: Array, among: Array, steps: Array
) -> Array:
    """Shape (outputs, among). One-sided at a bound, and where one side has no solution."""
    count = len(among)
    probes = np.tile(u, (2 * count + 1, 1))
    probes[np.arange(2 * count), np.tile(among, 2)] += np.concatenate([steps, -steps])
    probes = problem.coordinates.clip(probes)
    with np.errstate(all="ignore"):
        values = function(probes)
        failed = ~np.isfinite(values).all(axis=1)
        values[failed], probes[failed] = values[-1], probes[-1]
        spans = (probes[:count] - probes[count:-1])[np.arange(count), among]
        return np.asarray(
            np.nan_to_num((values[:count] - values[count:-1]).T / spans, posinf=0, neginf=0)
        )
