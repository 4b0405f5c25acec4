"""A search on a filter's likelihood, by tempering.

With all its noise taken as far larger than it is, the filter leans on the readings, and rounds off
the switches. A slipped cycle then costs little, and the misfit has no false minimum for each. So a
descent begins there, lowers the noise in steps, and fits it only at the end.
"""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.inference.least_squares import GLANCE, Optimum, descend, deviance, refine
from calib.inference.search.starts import SAME, SEARCH_SEED, SIMILAR, Found
from calib.inference.tasks import Runner, stream
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem

# Our own choices, which the rough-bench benchmark tests.
HOT, WARM = 8.0, 2.5  # the factors on all noise, in turn
CANDIDATES = 32  # random points, of which a descent takes the best
SCATTER = 0.25  # of those about the start, as a share of a large change; a moment's is one cycle
DESCENTS, SPARE_ROUNDS = 2, 1  # in a round, and until the best optimum has been reached twice
COEFFICIENTS_A_ROUND = 14  # with more, two descents may well agree on a false optimum


def search_by_annealing(problem: Problem, run: Runner) -> Found:
    """Search with the noise inflated, and then refine the best optima as it is lowered.

    Descents that meet go on as one.
    """
    hot: list[Optimum] = []
    cooled: dict[int, Optimum] = {}
    fewest_rounds = 1 + len(_coefficients(problem, knots=False)) // COEFFICIENTS_A_ROUND
    for turn in range(1, fewest_rounds + SPARE_ROUNDS + 1):
        arguments = [(problem, len(hot) + k) for k in range(DESCENTS)]
        hot += run(f"Following the record, round {turn}", _while_hot, arguments)
        costs = np.array([each.deviance for each in hot])
        if not np.isfinite(costs.min()):
            return Found(hot[0], [])
        good = costs[costs < costs.min() + SIMILAR]
        leaders = [int((np.abs(costs - cost) < SAME).argmax()) for cost in good]
        new = sorted({*leaders} - {*cooled})
        found = run(f"Fitting the noise, round {turn}", _cooled, [(problem, hot[k].u) for k in new])
        cooled |= dict(zip(new, found, strict=True))
        best = min(cooled.values(), key=lambda optimum: optimum.deviance)
        near = [cooled[k] for k in leaders if cooled[k].deviance < best.deviance + SIMILAR]
        if len(near) > 1 and turn >= fewest_rounds:
            break
    return Found(best, near)


def _coefficients(problem: Problem, knots: bool = True) -> Array:
    roles = ("coefficient", "knot") if knots else ("coefficient",)
    return np.flatnonzero([unknown.role in roles for unknown in problem.unknowns])


def _while_hot(problem: FilteredProblem, number: int) -> Optimum:
    """Descend under inflated noise from the best of some candidates, which lie further from the
    start with each round.
    """
    random, coordinates = stream(SEARCH_SEED, "annealing", number), problem.coordinates
    among, scatter = _coefficients(problem), np.zeros(len(problem.unknowns))
    scatter[among] = SCATTER * scoring.reaches(problem)[among]
    cycle = max(periods.opening for periods in problem.periods.values())
    for k in (k for k, unknown in enumerate(problem.unknowns) if unknown.instant):
        scatter[k] = cycle / coordinates.scale[k]
    widths = random.uniform(0.2, 1, (CANDIDATES, 1)) * (1 + number // DESCENTS / 2)
    widths[0] *= number > 0  # the start itself is a candidate of the first descent
    moves = scatter * widths * random.normal(size=(CANDIDATES, len(scatter)))
    candidates, hot = coordinates.clip(coordinates.start + moves), replace(problem, tempering=HOT)
    return Optimum(*descend(hot, candidates[deviance(hot, candidates).argmin()], among, GLANCE))


def _cooled(problem: FilteredProblem, u: Array) -> Optimum:
    """Refine an optimum as the noise is lowered to its own size.

    It never ends worse than the user's start.
    """
    u = descend(replace(problem, tempering=WARM), u, _coefficients(problem), GLANCE).u
    points = np.array([u, problem.coordinates.start])
    return refine(problem, points[deviance(problem, points).argmin()], GLANCE)
