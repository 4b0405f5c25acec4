"""Multistart optimisation: the best optimum, and the local optima that rival it.

Each start is the best of some random points, refined by least squares. Optima are ranked by their
deviance, −2·log(likelihood × prior), in which a difference of z² is z standard deviations.
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing
from calib.inference.least_squares import GLANCE, PRECISE, ROUGH, Optimum, refine
from calib.inference.search.horizon import FIRST_CYCLES, grow_horizon
from calib.inference.search.jumps import with_best_jumps
from calib.inference.tasks import Runner, stream
from calib.model.failures import NoSolution
from calib.model.written import cure_for_no_solution
from calib.problem.problem import PIECE, Problem
from calib.problem.timeline import Timeline

SIMILAR = 6.0  # in deviance: an optimum this near the best is a real alternative
EQUAL = 0.05  # no more than a rough descent leaves undone
SAME = 1.0  # within one sd of the best, an optimum counts as reaching it again
# Starts in a round, and rounds. A start of a time record is a whole search, so there are fewer.
STEADY_STARTS, TIME_STARTS = (8, 4), (2, 3)
# Starts look ever farther, by factors of e, e², e³ and e⁴, and need more points to find a good one.
REACHES, FEWEST_POINTS, MORE_POINTS = 4, 8, 3
# A time record is always searched from the same points, so that its description and its optimum
# do not depend on the user's seed.
SEARCH_SEED = 0


class Found(NamedTuple):
    best: Optimum
    others: list[Optimum]  # of similar quality; many are the best one again


def search(problems: list[Problem], seed: int, run: Runner, is_brief: bool = False) -> list[Found]:
    """Starts are added in rounds, until each problem's best optimum has been reached twice."""
    optima: list[list[Optimum]] = [[] for _ in problems]
    size, rounds = TIME_STARTS if problems[0].model.is_time_series else STEADY_STARTS
    # Of a time record, the descent from the user's start is cheap, and comes on top.
    own = problems[0].model.is_time_series and not is_brief
    for turn in range(1 if is_brief else rounds):
        jobs = [
            (k, number)
            for k, problem in enumerate(problems)
            if not _confirmed(optima[k])
            for number in range(
                len(optima[k]), (turn + 1) * size + own if len(problem.fitted) else 1
            )
        ]
        arguments = [(problems[k].rough(), seed, number) for k, number in jobs]
        for (k, _), optimum in zip(
            jobs, run(f"Searching, round {turn + 1}", _start, arguments), strict=True
        ):
            optima[k].append(optimum)

    winners = [(p, _winner(p, tried).u) for p, tried in zip(problems, optima, strict=True)]
    return [
        Found(best, [other for other in tried if other.deviance < best.deviance + SIMILAR])
        for best, tried in zip(run("Refining", _finish, winners), optima, strict=True)
    ]


def _start(problem: Problem, seed: int, number: int) -> Optimum:
    """Start 0 is a plain descent from the user's own, so that no search ends worse than that."""
    start = problem.coordinates.start
    if problem.model.is_time_series:
        if number > 0:
            return refine(problem, grow_horizon(problem, stream(SEARCH_SEED, "start", number)))
        # Over many cycles, a plain descent gets home in a few steps or not at all.
        is_long = Timeline(problem).cycles.max() > 2 * FIRST_CYCLES
        return refine(problem, start, GLANCE if is_long else ROUGH)
    if number == 0:
        return refine(problem, start, PRECISE)
    random = stream(seed, "start", number)
    reach = (number - 1) % REACHES
    count = FEWEST_POINTS * MORE_POINTS**reach
    candidates = problem.coordinates.scattered(random, count, 1 + reach, problem.fitted)
    pieces = np.array_split(candidates, min(count * len(problem.readings) // PIECE + 1, count))
    misfit = np.concatenate([np.abs(problem.residuals(x)).sum(axis=1) for x in pieces])
    misfit = np.nan_to_num(misfit, nan=np.inf)
    return refine(problem, candidates[misfit.argmin()])


def _finish(problem: Problem, u: Array) -> Optimum:
    return with_best_jumps(problem, refine(problem, u, PRECISE, warm=True))


def _confirmed(optima: list[Optimum]) -> bool:
    lowest = min((optimum.deviance for optimum in optima), default=np.inf)
    return sum(optimum.converged and optimum.deviance < lowest + SAME for optimum in optima) > 1


def _winner(problem: Problem, optima: list[Optimum]) -> Optimum:
    """Of equally good optima, the one nearest the user's start."""
    lowest = min(optimum.deviance for optimum in optima)
    if lowest == np.inf:
        raise InputError(_no_solution(problem))
    if optima[0].deviance <= lowest + EQUAL:
        return optima[0]
    equal = [optimum for optimum in optima if optimum.deviance <= lowest + EQUAL]
    return min(equal, key=lambda o: np.abs(o.u - problem.coordinates.start)[problem.fitted].sum())


def _no_solution(problem: Problem) -> str:
    readings = problem.readings
    with np.errstate(all="ignore"):
        mean = problem.predict(problem.coordinates.start[None]).mean[0]
        failed = ~np.isfinite(readings.errors(mean))
    number = readings.block[failed.argmax()]
    block = problem.blocks[number]
    start = problem.coordinates.values(problem.coordinates.start[None])
    try:
        block.run(problem.model, block.values(start, problem.index))
    except NoSolution as error:
        return (
            f"the model failed at its start for {block.record} ({error}), and at every other "
            "point tried. Mend it or the start."
        )
    rows = np.unique(block.rows[readings.position[failed & (readings.block == number)]])
    return (
        f"the model has no solution at any start for {block.record}, rows {listing(rows)}. Check "
        "those rows and their units, leave them out with keep, or give other starts. "
        + cure_for_no_solution(problem.model)
    ).rstrip()
