"""A search for time records, whose misfit has a false minimum for every cycle slipped.

A small population is fitted to the first few cycles, and the horizon then grows as far as its
forecast holds. At each stage fresh candidates are drawn from what the data have left open, so a
parameter that has had no effect so far, such as a pulse's, is drawn anew when its time comes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.problem.problem import Problem
from calib.problem.timeline import Timeline

POPULATION = 8
CANDIDATES = 240
FIRST_CYCLES = 2.5
RETRIES = 6  # of stages that end above the noise
MOST_ITERATIONS = 20
NUDGE = 2e-7  # for derivatives: a long record is very sensitive
REACHES = np.array([[0.4], [0.1], [0.02], [0.002]])  # of a step, along any one direction
ROBUST_FROM = 3.0  # sds, beyond which the loss grows in proportion to the error


class _Member(NamedTuple):
    u: Array
    spread: Array = np.empty(0)  # a square root of its covariance
    cost: float = np.inf
    gain: float = np.inf  # of its last step


def grow_horizon(problem: Problem, random: np.random.Generator) -> Array:
    timeline = Timeline(problem)
    cycles, pull = timeline.cycles, _pull(problem)
    members = [_Member(problem.coordinates.start, np.diag(1 / np.maximum(pull, 1.0)))]
    enough = np.sort(cycles)[min(3 * len(pull), len(cycles) - 1)]
    reached, horizon, departure = 0.0, max(FIRST_CYCLES, enough), None
    inflation, retries = 1.0, RETRIES  # of the noise, where the model cannot get down to it

    def stage_up_to(end: float) -> _Stage:
        return _Stage(
            problem.keeping(cycles <= end), inflation * timeline.noise[cycles <= end], pull
        )

    while reached < cycles.max():
        stage, parents, members = stage_up_to(horizon), members, []
        on_track = reached > 0 and departure is None
        for width in (1, 3, 10):
            fresh = _draw(problem, parents, width, CANDIDATES // (8 if on_track else 1), random)
            candidates = np.vstack([*(member.u for member in parents), fresh])
            _place_instants(timeline, candidates, reached, departure, random)
            order = np.argsort(stage.cost(candidates))[: 2 if on_track else POPULATION]
            members = stage.improve(members + [_Member(u) for u in candidates[order]])
            misfit = float(np.mean(stage.errors(members[0].u[None]) ** 2))
            if misfit < 1.1 + 2 / np.sqrt(len(stage.noise)) or not retries:
                break
            on_track, retries = False, retries - 1
        inflation = float(np.clip(inflation * np.sqrt(misfit), 1, 30))

        # Forecast with what has not yet begun put off, and see how far that holds.
        reached, waiting = horizon, members[0].u[None].copy()
        _place_instants(timeline, waiting, reached, None, random)
        errors = stage_up_to(2 * reached).errors(waiting)[0]
        departure = _departure(cycles[cycles <= 2 * reached], errors, reached)
        horizon = 2 * reached if departure is None else max(departure + 0.75, 1.04 * reached)
    return members[0].u


def _pull(problem: Problem) -> Array:
    """One over the distance from the start that costs as much as one reading's noise."""
    width = problem.coordinates.high - problem.coordinates.low
    pull = 1 / np.minimum(0.7, 0.3 * width)
    pull[[unknown.instant or unknown.role == "knot" for unknown in problem.unknowns]] = 1e-2
    return np.asarray(pull[problem.fitted])


def _draw(
    problem: Problem, parents: list[_Member], width: float, count: int, random: np.random.Generator
) -> Array:
    """About the parents, by up to `width` times their uncertainty."""
    fresh = np.empty((count, len(problem.unknowns)))
    for k, parent in enumerate(random.integers(len(parents), size=count)):
        u, spread, *_ = parents[parent]
        lengths = np.linalg.norm(spread, axis=0)
        reach = np.minimum(lengths * width, 1) / lengths
        fresh[k] = u
        fresh[k, problem.fitted] += (
            spread @ (reach * random.normal(size=len(reach))) * random.uniform(0.3, 1.5)
        )
    return problem.coordinates.clip(fresh)


def _place_instants(
    timeline: Timeline,
    points: Array,
    reached: float,
    departure: float | None,
    random: np.random.Generator,
) -> None:
    """Put off each event that has not begun, but try the first just before the departure."""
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
        return np.asarray(np.nan_to_num(errors / self.noise, nan=1e3).clip(-1e6, 1e6))

    def residuals(self, u: Array) -> Array:
        z = self.errors(u)
        robust = z * np.sqrt(2 / (1 + np.sqrt(1 + (z / ROBUST_FROM) ** 2)))
        away = (u - self.problem.coordinates.start)[:, self.problem.fitted]
        return np.hstack([robust, away * self.pull, self.problem.prior_residuals(u)])

    def cost(self, u: Array) -> Array:
        batches = np.array_split(u, len(u) // 64 + 1)
        return np.concatenate([(self.residuals(batch) ** 2).sum(axis=1) for batch in batches])

    def improve(self, members: list[_Member]) -> list[_Member]:
        """Those worth keeping, the best first."""
        for iteration in range(MOST_ITERATIONS):
            best, *others = sorted(
                (self._step(m.u) if m.gain > 0.5 else m for m in members), key=lambda m: m.cost
            )
            members = [best]
            for other in others[: max(POPULATION - iteration, 3) - 1]:
                has_joined = other.cost < members[-1].cost + 0.02
                if not has_joined and other.cost - 3 * other.gain < best.cost + 20:
                    members.append(other)
        return members

    def _step(self, u: Array) -> _Member:
        """The best of Gauss–Newton steps of several lengths, each bent back into its valley.

        The bend is the geodesic acceleration of Transtrum and Sethna (2012).
        """
        fitted, coordinates = self.problem.fitted, self.problem.coordinates
        nudges = np.where(u + NUDGE < coordinates.high, NUDGE, -NUDGE)[fitted]
        probes = np.tile(u, (len(fitted) + 1, 1))
        probes[np.arange(len(fitted)), fitted] += nudges
        probed = self.residuals(probes)
        residuals, slopes = probed[-1], (probed[:-1] - probed[-1]) / nudges[:, None]
        stiffness, directions = np.linalg.eigh(slopes @ slopes.T)
        stiffness = stiffness.clip(1e-3)

        def moved(points: Array, misfits: Array, reach: Array) -> Array:
            along = np.clip(-misfits @ slopes.T @ directions / stiffness, -reach, reach)
            points = np.broadcast_to(points, (len(reach), len(u))).copy()
            points[:, fitted] += along @ directions.T
            return coordinates.clip(points)

        straight = moved(u, residuals, REACHES)
        found = self.residuals(straight)
        expected = residuals + (straight - u)[:, fitted] @ slopes
        bent = moved(straight, found - expected, REACHES / 3)
        costs = (np.vstack([residuals, found, self.residuals(bent)]) ** 2).sum(axis=1)
        best = np.vstack([u, straight, bent])[costs.argmin()]
        return _Member(
            best, directions / np.sqrt(stiffness + 1), costs.min(), costs[0] - costs.min()
        )
