"""A search on a filter's likelihood.

With all its noise taken as far larger than it is, the filter leans on the readings, and rounds off
the switches. A slipped cycle then costs little, and the misfit has no false minimum for each. So a
descent begins there, lowers the noise in steps, and fits it only at the end.
"""

from dataclasses import replace

import numpy as np

from calib.inference import scoring
from calib.inference.least_squares import Optimum
from calib.inference.search.starts import SIMILAR, Found
from calib.inference.tasks import Runner, stream
from calib.problem.filtered import FilteredProblem

LOUDNESS = (8.0, 2.5)  # the factors on all noise, in turn
CANDIDATES = 32
SCATTER = 0.25  # of the candidates about the start, in reaches; a moment's is one cycle
MOST_STEPS = 30  # at each loudness
ENOUGH = 2.0  # a gain in deviance at which a descent of the search stops
DESCENTS, MOST_ROUNDS = 2, 4  # a round, and until the best has been reached twice
COEFFICIENTS_A_ROUND = 14  # with more, two descents may well agree on a false optimum


def search_by_annealing(problem: FilteredProblem, seed: int, run: Runner) -> Found:
    optima: list[Optimum] = []
    coefficients = sum(unknown.role == "coefficient" for unknown in problem.unknowns)
    for turn in range(MOST_ROUNDS):
        arguments = [(problem, seed, DESCENTS * turn + k) for k in range(DESCENTS)]
        optima += run(f"Following the record, round {turn + 1}", anneal, arguments)
        best = min(optima, key=lambda optimum: optimum.deviance)
        near = [optimum for optimum in optima if optimum.deviance < best.deviance + SIMILAR]
        if len(near) > 1 and turn >= coefficients // COEFFICIENTS_A_ROUND:
            break
    return Found(best, near)


def anneal(problem: FilteredProblem, seed: int, number: int) -> Optimum:
    """From the best of some candidates, which lie further from the start with each round."""
    random, coordinates = stream(seed, "annealing", number), problem.coordinates
    is_coefficient = np.array([u.role in ("coefficient", "knot") for u in problem.unknowns])
    scatter = SCATTER * scoring.reaches(problem) * is_coefficient
    cycle = max(periods.opening for periods in problem.periods.values())
    for k in (k for k, unknown in enumerate(problem.unknowns) if unknown.instant):
        scatter[k] = cycle / coordinates.scale[k]
    widths = random.uniform(0.2, 1, (CANDIDATES, 1)) * (1 + number // DESCENTS / 2)
    widths[0] *= number > 0
    moves = scatter * widths * random.normal(size=(CANDIDATES, len(scatter)))
    candidates = coordinates.clip(coordinates.start + moves)

    stages = [replace(problem, loudness=loudness) for loudness in LOUDNESS]
    u = candidates[scoring.evaluate(stages[0], candidates).deviance.argmin()]
    for stage in stages:
        u = scoring.descend(stage, u, np.flatnonzero(is_coefficient), ENOUGH, MOST_STEPS)[0].u
    point, converged = scoring.descend(problem, u, problem.fitted, ENOUGH, MOST_STEPS)
    return Optimum(point.u, float(point.deviance), converged)
