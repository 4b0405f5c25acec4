"""The score and Fisher's information of a filter's likelihood.

With m the forecast of a reading, s the sd of its error, and z that error over s:

    score       = Σ z·∇m/s + (z² − 1)·∇log s
    information = Σ ∇m·∇mᵀ/s² + 2·∇log s·∇log sᵀ

The gradients are secants along the principal axes of the information, over about one sd. Over a
tiny step, a kink in the likelihood would pass for information and make an sd almost zero.
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.differences import value_and_derivatives
from calib.inference.jacobian import Jacobian
from calib.problem.problem import Problem

FIRST_PROBE, LONGEST_PROBE = 1e-3, 0.05  # as shares of a large change; see `reaches`


class Scoring(NamedTuple):
    """The filter as a linear regression of `errors` on `design`, with two terms a reading."""

    design: Array  # (unknowns, terms)
    errors: Array
    prior_jacobian: Array
    prior_errors: Array

    @property
    def jacobian(self) -> Jacobian:
        return Jacobian(np.hstack([self.design, self.prior_jacobian]))

    @property
    def information(self) -> Array:
        return np.asarray(self.design @ self.design.T + self.prior_jacobian @ self.prior_jacobian.T)

    @property
    def score(self) -> Array:
        """The gradient of log(likelihood × prior)."""
        return np.asarray(-self.design @ self.errors - self.prior_jacobian @ self.prior_errors)


def scoring(problem: Problem, u: Array, among: Array, axes: Array, central: bool) -> Scoring:
    readings, count = problem.readings, len(problem.readings)

    def terms(points: Array) -> Array:
        mean, _, sd = problem.predict(points)
        assert sd is not None
        return np.hstack([readings.errors(mean), np.log(sd), problem.prior_residuals(points)])

    found = value_and_derivatives(problem, terms, u, among, axes, central)
    (errors, log_sd, priors), (of_errors, of_log_sd, of_priors) = (
        np.split(part.T, [count, 2 * count], axis=-1) for part in found
    )
    z = errors / (sd := np.exp(log_sd))
    influence, pull = readings.influence(z), readings.pull(z)
    spread = ((readings.censored == 0) - pull * z) / 2**0.5
    design = np.hstack([of_errors * influence / sd, 2**0.5 * of_log_sd * influence])
    whitened = np.hstack([pull / influence, spread / influence])
    return Scoring(design / problem.inflation, whitened / problem.inflation, of_priors, priors)


def scoring_over_one_sd(problem: Problem, u: Array) -> Scoring:
    """Fisher scoring with secants over one sd along the principal axes.

    Each pass finds the axes for the next.
    """
    reach = reaches(problem)
    axes = first_axes(reach)
    for central in (False, False, True):
        found = scoring(problem, u, problem.fitted, axes, central)
        axes = principal_axes(found.information, reach)
    return found


def conditional_sds(problem: Problem, u: Array) -> Array:
    """The sd of each unknown while the others are held: a step that sees past a kink."""
    reach = reaches(problem)
    found = scoring(problem, u, problem.fitted, first_axes(reach), central=False)
    stiffness = np.diag(found.information) * reach**2
    return np.asarray(reach / np.sqrt(stiffness.clip(LONGEST_PROBE**-2)))


def reaches(problem: Problem) -> Array:
    """For each unknown, the change in its coordinate that counts as a large one."""
    coordinates = problem.coordinates
    return np.where(
        coordinates.logarithmic, 1.0, np.minimum((coordinates.high - coordinates.low) / 4, 1)
    )


def first_axes(reach: Array) -> Array:
    return np.diag(FIRST_PROBE * reach)


def principal_axes(information: Array, reach: Array) -> Array:
    """One in each row. Each is one sd long, or shorter where the data leave much open."""
    stiffness, directions = np.linalg.eigh(np.nan_to_num(information * np.outer(reach, reach)))
    return np.asarray((directions / np.sqrt(stiffness.clip(LONGEST_PROBE**-2))).T * reach)
