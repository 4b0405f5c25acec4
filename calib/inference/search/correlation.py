"""A fitted correlation that trades the fit away.

As the correlation of neighbouring errors nears 1, only their differences count. A model that is a
little wrong can then drift far from the readings at no cost, and its coefficients with it.
"""

import numpy as np

from calib.arrays import Array
from calib.inference.search.starts import Found, search
from calib.inference.tasks import Runner
from calib.problem.bench import without_correlation
from calib.problem.problem import Problem

SUSPECT = 0.8  # a correlation below this cannot trade much away
MOST_TRADED = 1.25  # the RMS error, over that of a fit with no correlation


def untraded(problem: Problem, found: Found, seed: int, run: Runner) -> tuple[Problem, Found]:
    """The fit as it is, or else the one without fitted correlations."""
    values = problem.coordinates.values(found.best.u)
    is_suspect = any(
        unknown.quantity.endswith(".correlation") and value > SUSPECT
        for unknown, value in zip(problem.unknowns, values, strict=True)
    )
    if problem.is_filtered or not is_suspect:
        return problem, found
    plain = without_correlation(problem)
    (other,) = search([plain], seed, run)
    if (rms_errors(problem, found.best.u) > MOST_TRADED * rms_errors(plain, other.best.u)).any():
        return plain, other
    return problem, found


def rms_errors(problem: Problem, u: Array) -> Array:
    errors = problem.readings.errors(problem.predict(u[None]).mean[0])
    return np.array([np.sqrt(np.mean(errors[at] ** 2)) for at in problem.readings.channels])
