"""How much wider the intervals must be where a model is only nearly right.

Near the optimum an estimate is a weighted sum of the whitened errors, Σ g·e, and the plain variance
Σ g² holds only if those are independent. Two standard estimates do without that. Each gives the
ratio of a true sd to the plain one, times Student's t over 1.96 for its few degrees of freedom.

The sandwich is for errors that are correlated. With c one of the ν slowest cosines over the record
(the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson 2018):

    ratio² = Σ_c (Σ c·g·e)² / the same sum's expectation for independent errors

The block jackknife (Künsch 1989) is for parts of a record that disagree. With δ the change of an
estimate when one of B blocks is left out:

    ratio² = (B − 1)/B · Σ δ² / Σ g²

It would widen a right model too, so it is limited to the bias that the disagreement could cause:
a misfit worth a χ² of x moves an estimate by no more than √x sds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.inference.jacobian import Jacobian
from calib.inference.scoring import Scoring, scoring_over_one_sd
from calib.inference.steps import residuals_and_jacobian
from calib.noise.laws import student_reach
from calib.problem.groups import MANY_GROUPS
from calib.problem.problem import Problem

SURPRISING = 1e-3  # a chance below which a pattern is taken as real
# Lazarus and others take 0.4·n^⅔ cosines. Fewer see a longer memory, and with 32 an sd is known
# to 12 %.
FEWEST_COSINES, MOST_COSINES = 3, 32
AT_BOUND = 0.01  # sds
BLOCKS = 4  # few, so that each outlasts the misfit's memory
# A direction that keeps less of its information without a block, as a first state does, is held.
LEAST_LEFT = 0.01
UNSEEN = 1e-6  # a share of the information that is no more than the error of the differences


@dataclass(frozen=True)
class Misfit:
    """A fit as a linear regression, in the basis in which its covariance is the identity."""

    jacobian: (
        Jacobian  # of the readings' terms, of which a filter has two a reading, then the priors'
    )
    errors: Array  # of the readings' terms
    place: Array  # of each of those in the record, from 0 to 1
    coefficients: Array  # the direction of each of the device's, one in each row
    step_left: float  # the length of the Gauss–Newton step that is left, in sds
    downhill: Array  # one sd of that step, in the fitted unknowns

    @classmethod
    def at(cls, problem: Problem, u: Array, counts: Array) -> "Misfit":
        """`counts` is False for the readings whose errors are too small to mean anything."""
        terms, jacobian = _regression(problem.anchored(u), u)
        count = len(terms) - len(problem.prior_terms)
        sds = np.sqrt(jacobian.axes(UNSEEN).squares)
        is_free = problem.coordinates.room(u)[problem.fitted] > AT_BOUND * sds
        jacobian = jacobian.along(axes := jacobian.scaled(1.0 * is_free).axes(UNSEEN))
        terms[:count] *= np.resize(counts, count)
        # A grainy likelihood leaves a last step undone, which is no misfit.
        pull = jacobian.dot(terms)
        errors, step_left = (terms - jacobian.times(pull))[:count], float(np.linalg.norm(pull))

        of_device = np.flatnonzero([
            unknown.role == "coefficient" and not problem.model.is_of_run(unknown.quantity)
            for unknown in (problem.unknowns[k] for k in problem.fitted)
        ])  # fmt: skip
        chosen = of_device if len(of_device) else np.arange(len(sds))
        if groups := problem.groups:  # the first few stand for all
            chosen = chosen[groups.of_unknown[problem.fitted[chosen]] < MANY_GROUPS]
        directions = axes.dot(1.0 * (chosen[:, None] == np.arange(len(sds))))
        sds = np.linalg.norm(directions, axis=1)
        outputs = pd.Series(range(len(problem.readings))).groupby(problem.readings.output)
        place = (outputs.cumcount() + 0.5) / outputs.transform("size")
        coefficients = directions[sds > 0] / sds[sds > 0, None]
        places, downhill = (
            np.resize(place.to_numpy(), count),
            -axes.times(pull) / (step_left or 1.0),
        )
        return cls(jacobian, errors, places, coefficients, step_left, downhill)

    def inflation(self, correlations: Array, is_approximate: bool) -> float:
        """The factor on the readings' part of every sd.

        `correlations` holds that of each reading's error with its neighbour's, where it has one.
        """
        if not len(self.coefficients):
            return 1.0
        sandwich = 1.0
        if is_approximate or correlations.any():
            sandwich = max(self._sandwich(), self._autoregressive(correlations), 1.0)
        if (excess := self._excess(sandwich)) <= 0:
            return sandwich
        return float(np.clip(self._jackknife(), sandwich, np.sqrt(sandwich**2 + excess)))

    @property
    def parts_disagree(self) -> bool:
        return self._excess(1.0) > 0

    def _excess(self, inflation: float) -> float:
        """The disagreement beyond what chance gives, if the errors count so many times larger."""
        from scipy.special import chdtri

        chi_square, dof = self.disagreement
        variance = max(inflation**2, self._variance)
        return float(chi_square - variance * chdtri(dof, SURPRISING)) if dof > 0 else 0.0

    @cached_property
    def disagreement(self) -> tuple[float, int]:
        """What χ² would gain if each block had its own unknowns, and how many more those are.

        This is the Chow test that the parameters are constant.
        """
        whole = self._gain(np.sum(self._blocks, axis=0))
        gain, dof = np.sum([*map(self._gain, self._blocks)], axis=0) - whole
        return float(gain), int(dof)

    def _gain(self, is_taken: Array) -> tuple[float, int]:
        """The gain in χ² from fitting those terms alone, and the rank of their design."""
        design = self.jacobian.with_rows(self.jacobian.rows * is_taken)
        axes = design.axes(UNSEEN**0.5, normalised=False)
        return float((axes.dot(design.dot(self._padded(self.errors))) ** 2).sum()), axes.rank

    @cached_property
    def _blocks(self) -> list[Array]:
        """An indicator for each block of the jackknife: 1 at its terms, and 0 elsewhere."""
        return [self._padded((self.place * BLOCKS).astype(int) == k) for k in range(BLOCKS)]

    def _padded(self, x: Array) -> Array:
        """`x` with zeros appended for the priors' terms."""
        padded = np.zeros((*x.shape[:-1], self.jacobian.rows.shape[-1]))
        padded[..., : x.shape[-1]] = x
        return padded

    @property
    def _variance(self) -> float:
        """The variance of the whitened errors. It exceeds 1 where a stated noise is too small."""
        return float(np.mean(self.errors**2))

    @cached_property
    def _weights(self) -> Array:
        """g: of each term in each coefficient."""
        return self.jacobian.times(self.coefficients)[:, : len(self.errors)]

    @cached_property
    def _plain(self) -> Array:
        """The readings' share of each coefficient's variance."""
        return np.asarray((self._weights**2).sum(axis=1).clip(UNSEEN))

    def _sandwich(self) -> float:
        """The sandwich estimate's sd over the plain one, for the coefficient where
        that is largest.
        """
        rows = len(np.unique(self.place))
        count = int(np.clip(0.4 * rows ** (2 / 3), FEWEST_COSINES, MOST_COSINES))
        found, expected = np.zeros((2, len(self.coefficients)))
        for k in range(1, count + 1):
            weights = self._weights * np.cos(np.pi * k * self.place)
            found += (weights @ self.errors) ** 2
            # The fit has taken up the part of the errors that lies along its design.
            expected += (weights**2).sum(axis=1) - (
                self.jacobian.dot(self._padded(weights)) ** 2
            ).sum(axis=1)
        return float(_ratios(found, expected, count).max())

    def _autoregressive(self, correlations: Array) -> float:
        """The sandwich ratio for AR(1) errors.

        It is a floor, since few cosines may by chance find too little.
        """
        from scipy.signal import lfilter

        variances = np.zeros(len(self.coefficients))
        for rho in np.unique(correlations[correlations > 0]):
            at = np.flatnonzero(correlations == rho)
            g = self._weights[:, at]
            correlated = g * (g + 2 * lfilter([0, rho], [1, -rho], g))
            variances += (np.mean(self.errors[at] ** 2) * correlated - g**2).sum(axis=1)
        return float(np.sqrt(1 + (variances / self._plain).max()))

    def _jackknife(self) -> float:
        """The block jackknife's ratio for the median coefficient.

        One that rests on a single block would always be far off.
        """
        jacobian, found = self.jacobian, np.zeros(len(self.coefficients))
        for block in self._blocks:
            axes = jacobian.with_rows(jacobian.rows * (1 - block)).axes(LEAST_LEFT**0.5, False)
            change = axes.times(axes.dot(jacobian.dot(block * self._padded(self.errors))))
            found += (BLOCKS - 1) / BLOCKS * (self.coefficients @ change) ** 2
        # With so few degrees of freedom, a variance below the plain one is mere chance.
        return float(np.median(_ratios(np.maximum(found, self._plain), self._plain, BLOCKS - 1)))


def _regression(problem: Problem, u: Array) -> tuple[Array, Jacobian]:
    if problem.is_filtered:
        found = Scoring(*map(np.nan_to_num, scoring_over_one_sd(problem, u)))
        return np.append(found.errors, found.prior_errors), found.jacobian
    terms, jacobian = residuals_and_jacobian(problem, u)
    return np.nan_to_num(terms), jacobian


def _ratios(found: Array, expected: Array, dof: int) -> Array:
    student = student_reach(dof) / student_reach(np.inf)
    return np.asarray(student * np.sqrt(found / expected.clip(UNSEEN)))
