"""A fitted correlation that trades the fit away.

As the correlation of neighbouring errors nears 1, only their differences count. A model that is a
little wrong can then drift far from the readings at no cost, and its coefficients with it.
"""

from collections.abc import Mapping

import numpy as np

from calib.arrays import Array
from calib.inference.least_squares import refine
from calib.inference.search.starts import Found, search
from calib.inference.tasks import Runner
from calib.problem.bench import most_correlation, without_correlation
from calib.problem.problem import Problem

SUSPECT = 0.9  # a correlation below this cannot trade much away
MOST_TRADED = 1.25  # the RMS error, over that of a fit with no correlation


def untraded(problem: Problem, found: Found, seed: int, run: Runner) -> tuple[Problem, Found]:
    """The fit as it is, or else the one without fitted correlations."""
    values = problem.values_at(found.best.u)
    fitted = [values[u.name] for u in problem.unknowns if u.quantity.endswith(".correlation")]
    if problem.is_filtered or max(fitted, default=0) <= SUSPECT:
        return problem, found
    plain = without_correlation(problem)
    if problem.is_autonomous:
        # Here so long a memory is a lost phase, which no error bar makes up for.
        if max(fitted) > most_correlation(problem, min(problem.runs)):
            return plain, Found(refine(plain, plain.at(values), warm=True), [])
        return problem, found
    (other,) = search([plain], seed, run)
    return (plain, other) if is_traded(plain, other.best.u, values) else (problem, found)


def is_traded(plain: Problem, optimum: Array, values: Mapping[str, float]) -> bool:
    """Whether the model alone follows the record much worse with `values` than it can."""
    found, least = (_rms_errors(plain, u) for u in (plain.at(values), optimum))
    return not (found <= MOST_TRADED * least).all()


def _rms_errors(problem: Problem, u: Array) -> Array:
    errors = problem.readings.errors(problem.predict(u[None]).mean[0])
    return np.array([np.sqrt(np.mean(errors[at] ** 2)) for at in problem.readings.channels])
