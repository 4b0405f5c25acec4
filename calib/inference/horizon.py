"""A search for time records, whose misfit has a false minimum for every cycle slipped.

A small population is fitted to the first few cycles, and the horizon then grows as far as its
forecast holds. At each stage fresh candidates are drawn from what the data have left open, so a
parameter that has had no effect so far, such as a pulse's, is drawn anew when its time comes.
"""

from dataclasses import dataclass

import numpy as np

from calib.problem.problem import Array, Problem
from calib.problem.timeline import Timeline

POPULATION = 8
CANDIDATES = 240
FIRST_CYCLES = 2.5
ROBUST_FROM = 3.0  # sds, beyond which the loss grows in proportion to the error


def grow_horizon(problem: Problem, random: np.random.Generator) -> Array:
    timeline = Timeline(problem)
    cycles, noise, fitted = timeline.cycles, timeline.noise, problem.fitted
    pull = _pull(problem)
    members = problem.coordinates.start[None]
    spreads = np.diag(1 / np.maximum(pull, 1.0))[None]
    enough = np.sort(cycles)[min(3 * len(fitted), len(cycles) - 1)]
    reached, horizon, departure, inflation = 0.0, max(FIRST_CYCLES, enough), None, 1.0

    while reached < cycles.max():
        inside = cycles <= horizon
        stage = _Stage(problem.keeping(inside), noise[inside] * inflation, pull)
        on_track = reached > 0 and departure is None
        fresh = _draw(problem, members, spreads, random, CANDIDATES // (8 if on_track else 1))
        candidates = np.vstack([members, fresh])
        _place_instants(timeline, candidates, reached, departure, random)
        order = np.argsort(stage.cost(candidates))[: 2 if on_track else POPULATION]
        members, spreads = stage.improve(candidates[order], 3 if on_track else 6)
        inflation = max(1.0, inflation * float(np.sqrt(np.mean(stage.errors(members[:1]) ** 2))))
        inflation = min(inflation, 30.0)

        # Forecast with what has not yet begun put off, and see how far that holds.
        reached, ahead = horizon, cycles <= 2 * horizon
        waiting = members[:1].copy()
        _place_instants(timeline, waiting, reached, None, random)
        errors = _Stage(problem.keeping(ahead), noise[ahead] * inflation, pull).errors(waiting)[0]
        departure = _departure(cycles[ahead], errors, reached)
        horizon = 2 * reached if departure is None else max(departure + 0.75, 1.04 * reached)
    return np.asarray(members[0])


def _pull(problem: Problem) -> Array:
    """One over the distance from the start that costs as much as one reading's noise."""
    width = problem.coordinates.high - problem.coordinates.low
    pull = 1 / np.minimum(0.7, 0.3 * width)
    pull[[unknown.instant or unknown.role == "knot" for unknown in problem.unknowns]] = 1e-2
    return np.asarray(pull[problem.fitted])


def _draw(
    problem: Problem, members: Array, spreads: Array, random: np.random.Generator, count: int
) -> Array:
    parents = random.integers(len(members), size=count)
    normal = random.normal(size=(count, len(problem.fitted))) * random.uniform(0.3, 1.5, (count, 1))
    fresh = members[parents]
    fresh[:, problem.fitted] += np.einsum("sij,sj->si", spreads[parents], normal)
    return problem.coordinates.clip(fresh)


def _place_instants(
    timeline: Timeline,
    points: Array,
    reached: float,
    departure: float | None,
    random: np.random.Generator,
) -> None:
    """Put off each event that has not begun, but try the first of them just before the departure."""
    coordinates = timeline.problem.coordinates
    untried = np.full(len(points), departure is not None)
    for k, (origin, period) in timeline.instants.items():
        cycle = (points[:, k] - origin) / period
        pending = cycle > reached
        points[pending, k] = min(coordinates.high[k], origin + period * (timeline.cycles.max() + 1))
        # One that has barely begun may be fitting nothing but noise.
        tried = untried & (pending | (cycle > reached - 1.5)) & (random.random(len(points)) < 0.7)
        tried[0] = False
        if departure is not None:
            earlier = random.uniform(-0.25, 1.5, tried.sum())
            points[tried, k] = origin + period * (departure - earlier)
        points[:, k] = points[:, k].clip(coordinates.low[k], coordinates.high[k])
        untried &= ~tried


def _departure(cycles: Array, errors: Array, reached: float) -> float | None:
    """The first quarter cycle beyond `reached` in which the forecast is plainly off."""
    beyond = cycles > reached
    quarter = (4 * (cycles[beyond] - reached)).astype(int)
    counts = np.bincount(quarter)
    excess = np.bincount(quarter, errors[beyond] ** 2) - 2.5 * counts - 12
    return reached + float((excess > 0).argmax()) / 4 if (excess > 0).any() else None


@dataclass(frozen=True)
class _Stage:
    """The readings up to one horizon, under a robust loss and a weak pull towards the start."""

    problem: Problem
    noise: Array
    pull: Array

    def errors(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            errors = self.problem.readings.value - self.problem.predict(u, slopes=False).mean
        clipped = self.problem.readings.clipped
        errors = np.where(clipped * errors < 0, 0, errors) if clipped.any() else errors
        return np.nan_to_num(errors / self.noise, nan=1e3, posinf=1e3, neginf=-1e3).clip(-1e6, 1e6)

    def residuals(self, u: Array) -> Array:
        z = self.errors(u)
        robust = z * np.sqrt(2 / (1 + np.sqrt(1 + (z / ROBUST_FROM) ** 2)))
        away = (u - self.problem.coordinates.start)[:, self.problem.fitted]
        return np.hstack([robust, away * self.pull, self.problem.prior_residuals(u)])

    def cost(self, u: Array) -> Array:
        return np.concatenate([(self.residuals(some) ** 2).sum(axis=1) for some in np.array_split(u, len(u) // 64 + 1)])  # fmt: skip

    def improve(self, members: Array, iterations: int) -> tuple[Array, Array]:
        """Levenberg–Marquardt for all at once. Gives the members worth keeping, the best first,
        each with a square root of its covariance.
        """
        fitted, coordinates = self.problem.fitted, self.problem.coordinates
        dampings = np.array([1e-7, 1e-4, 1e-2, 0.3])[:, None, None, None]
        for iteration in range(iterations):
            residuals, slopes = zip(*map(self._linearised, members), strict=True)
            normal = np.array([s @ s.T for s in slopes])
            downhill = np.array([-s @ r for s, r in zip(slopes, residuals, strict=True)])
            damped = normal * (1 + dampings * np.eye(len(fitted)))
            trials = np.tile(members, (len(dampings) + 1, 1, 1))
            trials[1:, :, fitted] += np.linalg.solve(damped, downhill[..., None])[..., 0]
            trials = coordinates.clip(trials)
            costs = self.cost(trials.reshape(-1, members.shape[1])).reshape(trials.shape[:2])
            members, cost = trials[costs.argmin(axis=0), np.arange(len(members))], costs.min(axis=0)

            # Drop those that lag far behind, and those that have joined another.
            order = np.argsort(cost)
            behind = (cost[order] > 2 * cost.min() + 30) & (iteration > 1)
            order = order[~behind & (np.diff(cost[order], prepend=-np.inf) > 0.02)]
            members, normal = members[order], normal[order]
            if (costs[0] - cost)[order].max() < 0.5:
                break
        values, vectors = np.linalg.eigh(normal + np.eye(len(fitted)))
        return members, vectors / np.sqrt(values.clip(1.0))[:, None, :]

    def _linearised(self, u: Array) -> tuple[Array, Array]:
        fitted, coordinates = self.problem.fitted, self.problem.coordinates
        steps = np.where(u + 1e-5 < coordinates.high, 1e-5, -1e-5)[fitted]
        probes = np.tile(u, (len(fitted) + 1, 1))
        probes[np.arange(len(fitted)), fitted] += steps
        residuals = self.residuals(probes)
        return residuals[-1], (residuals[:-1] - residuals[-1]) / steps[:, None]
