"""A search for time records, whose misfit has a false minimum for every cycle slipped.

A small population is fitted to the first few cycles, and the horizon then grows as far as its
forecast holds. At each stage fresh candidates are drawn from what the data have left open, so a
parameter that has had no effect so far, such as a pulse's, is drawn anew when its time comes.

With z each error over the noise, and c = ROBUST_FROM, a stage minimises the pseudo-Huber loss

    Σ 2·c²·(√(1 + z²/c²) − 1) + |pull·(u − start)|² + the priors' terms
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.differences import value_and_derivatives
from calib.inference.optimiser import Stop, minimise
from calib.problem.problem import Problem
from calib.problem.timeline import Timeline

# The horizon, in cycles.
FIRST_CYCLES = 2.5  # enough to show a frequency, and too few to slip a cycle
READINGS_AN_UNKNOWN = 3  # the fewest in the first stage
PAST_DEPARTURE = 0.75  # enough to see what went wrong, before the phase is lost
LEAST_GROWTH = 1.04  # so that the search ends
# A forecast has left the record in a quarter cycle whose χ² exceeds RATIO·readings + MARGIN. Noise
# alone does so in fewer than one quarter in 4000.
DEPARTURE_RATIO, DEPARTURE_MARGIN = 2.5, 12

# A stage. It is down to the noise if its mean z² is below AT_NOISE + BY_CHANCE/√readings.
AT_NOISE, BY_CHANCE = 1.1, 2
RETRIES = 6  # of stages that end above the noise
WIDTHS = (1, 3, 10)  # of the candidates about their parents at each try, in sds
MOST_INFLATION = 30  # of the noise, for a model that cannot get down to it
# Descents are expensive, so they start from the best of many points.
POPULATION, CANDIDATES = 8, 240
POPULATION_ON_TRACK, CANDIDATES_ON_TRACK = 2, 30  # a forecast that held needs little searching
SCATTER = (0.3, 1.5)  # a factor on each candidate's move, so that some are near and some far

# Events, such as a pulse. An event shows some time after it begins.
LEAD = (-0.25, 1.5)  # cycles before the departure, at which one is tried
TRIED_SHARE = 0.7  # of the candidates; the others try the next event, or none

# The loss.
ROBUST_FROM = 3.0  # sds, beyond which the loss grows in proportion to the error
UNSOLVED, LARGEST_ERROR = 1e3, 1e6  # in sds: finite, so that failed points can still be ranked
# A move from the start costs as much as one reading at a factor of 2, or at this share of a range.
PULL_DISTANCE, PULL_SHARE = 0.7, 0.3
SLIGHT_PULL = 1e-2  # on a moment or a knot, whose start says little
SETS_AT_ONCE = 64  # to spare the memory

# The descents race in short heats. After each, the slower half drops out (successive halving).
HEATS, HEAT = 5, Stop(4, share=1e-4)
NUDGE = 2e-7  # for derivatives: a long record is very sensitive
FIRST_REACH = 0.1  # of a descent's first step, in each coordinate


class _Member(NamedTuple):
    u: Array
    spread: Array = np.empty(0)  # a square root of its covariance
    cost: float = np.inf
    has_settled: bool = False


def grow_horizon(problem: Problem, random: np.random.Generator) -> Array:
    timeline = Timeline(problem)
    cycles, pull = timeline.cycles, _pull(problem)
    members = [_Member(problem.coordinates.start, np.diag(1 / np.maximum(pull, 1.0)))]
    enough = np.sort(cycles)[min(READINGS_AN_UNKNOWN * len(pull), len(cycles) - 1)]
    reached, horizon, departure = 0.0, max(FIRST_CYCLES, enough), None
    inflation, retries = 1.0, RETRIES  # of the noise, where the model cannot get down to it

    def stage_up_to(end: float) -> _Stage:
        return _Stage(
            problem.keeping(cycles <= end), inflation * timeline.noise[cycles <= end], pull
        )

    while reached < cycles.max():
        stage, parents, members = stage_up_to(horizon), members, []
        # A forecast that left the record calls for a wide search only if an event may be to blame.
        moments = ((parents[0].u[k] - t) / period for k, (t, period) in timeline.instants.items())
        is_pending = any(moment > reached - LEAD[1] for moment in moments)
        on_track = reached > 0 and (departure is None or not is_pending)
        for width in WIDTHS:
            count = CANDIDATES_ON_TRACK if on_track else CANDIDATES
            fresh = _draw(problem, parents, width, count, random)
            candidates = np.vstack([*(member.u for member in parents), fresh])
            _place_instants(timeline, candidates, reached, departure, random)
            kept = POPULATION_ON_TRACK if on_track else POPULATION
            order = np.argsort(stage.cost(candidates))[:kept]
            members = stage.improve(members + [_Member(u) for u in candidates[order]])
            misfit = float(np.mean(stage.errors(members[0].u[None]) ** 2))
            if misfit < AT_NOISE + BY_CHANCE / np.sqrt(len(stage.noise)) or not retries:
                break
            on_track, retries = False, retries - 1
        inflation = float(np.clip(inflation * np.sqrt(misfit), 1, MOST_INFLATION))

        # Forecast with what has not yet begun put off, and see how far that holds.
        reached, waiting = horizon, members[0].u[None].copy()
        _place_instants(timeline, waiting, reached, None, random)
        errors = stage_up_to(2 * reached).errors(waiting)[0]
        departure = _departure(cycles[cycles <= 2 * reached], errors, reached)
        if departure is None:
            horizon = 2 * reached
        else:
            horizon = max(departure + PAST_DEPARTURE, LEAST_GROWTH * reached)
    return members[0].u


def _pull(problem: Problem) -> Array:
    """One over the distance from the start that costs as much as one reading's noise."""
    width = problem.coordinates.high - problem.coordinates.low
    pull = 1 / np.minimum(PULL_DISTANCE, PULL_SHARE * width)
    pull[[unknown.instant or unknown.role == "knot" for unknown in problem.unknowns]] = SLIGHT_PULL
    return np.asarray(pull[problem.fitted])


def _draw(
    problem: Problem, parents: list[_Member], width: float, count: int, random: np.random.Generator
) -> Array:
    """Draw candidates about the parents, by up to `width` times their uncertainty."""
    fresh = np.empty((count, len(problem.unknowns)))
    for k, parent in enumerate(random.integers(len(parents), size=count)):
        u, spread, *_ = parents[parent]
        lengths = np.linalg.norm(spread, axis=0)
        reach = np.minimum(lengths * width, 1) / lengths
        fresh[k] = u
        fresh[k, problem.fitted] += (
            spread @ (reach * random.normal(size=len(reach))) * random.uniform(*SCATTER)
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
        is_open = pending | (cycle > reached - LEAD[1])
        tried = untried & is_open & (random.random(len(points)) < TRIED_SHARE)
        tried[0] = False
        if departure is not None:
            earlier = random.uniform(*LEAD, tried.sum())
            points[tried, k] = origin + period * (departure - earlier)
        points[:, k] = points[:, k].clip(coordinates.low[k], coordinates.high[k])
        untried &= ~tried


def _departure(cycles: Array, errors: Array, reached: float) -> float | None:
    """The first quarter cycle beyond `reached` in which the forecast is plainly off."""
    beyond = cycles > reached
    quarter = (4 * (cycles[beyond] - reached)).astype(int)
    counts = np.bincount(quarter)
    chi_square = np.bincount(quarter, errors[beyond] ** 2)
    excess = chi_square - DEPARTURE_RATIO * counts - DEPARTURE_MARGIN
    return reached + float((excess > 0).argmax()) / 4 if (excess > 0).any() else None


@dataclass(frozen=True)
class _Stage:
    """The readings up to one horizon, under a robust loss and a weak pull towards the start."""

    problem: Problem
    noise: Array
    pull: Array

    def errors(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            errors = self.problem.readings.value - self.problem.predict(u, sensitivities=False).mean
        censored = self.problem.readings.censored
        errors = np.where(censored * errors < 0, 0, errors) if censored.any() else errors
        z = np.nan_to_num(errors / self.noise, nan=UNSOLVED)
        return np.asarray(z.clip(-LARGEST_ERROR, LARGEST_ERROR))

    def residuals(self, u: Array) -> Array:
        z = self.errors(u)
        robust = z * np.sqrt(2 / (1 + np.sqrt(1 + (z / ROBUST_FROM) ** 2)))
        away = (u - self.problem.coordinates.start)[:, self.problem.fitted]
        return np.hstack([robust, away * self.pull, self.problem.prior_residuals(u)])

    def cost(self, u: Array) -> Array:
        batches = np.array_split(u, len(u) // SETS_AT_ONCE + 1)
        return np.concatenate([(self.residuals(batch) ** 2).sum(axis=1) for batch in batches])

    def improve(self, members: list[_Member]) -> list[_Member]:
        """Refine the members by successive halving, and give those worth keeping,
        the best first.
        """
        for heat in range(1, HEATS + 1):
            members = [m if m.has_settled else self._descended(m.u) for m in members]
            members = sorted(members, key=lambda member: member.cost)
            members = members[: max(POPULATION // 2**heat, POPULATION_ON_TRACK)]
        return members

    def _descended(self, u: Array) -> _Member:
        problem, fitted = self.problem, self.problem.fitted
        nudges, scale = np.full(len(fitted), NUDGE), np.full(len(fitted), FIRST_REACH)
        latest = np.zeros((1, len(fitted)))

        def jacobian(at: Array) -> Array:
            nonlocal latest
            _, latest = value_and_derivatives(problem, self.residuals, at, fitted, nudges, False)
            return latest

        def residuals(at: Array) -> Array:
            return np.asarray(self.residuals(at[None])[0])

        found = minimise(residuals, jacobian, problem.coordinates, u, fitted, scale, HEAT)
        stiffness, directions = np.linalg.eigh(latest.T @ latest)
        return _Member(found.u, directions / np.sqrt(stiffness.clip(0) + 1), *found[1:])
