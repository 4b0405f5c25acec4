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
from calib.inference.differences import value_and_jacobian
from calib.inference.scoring import Scoring, scoring_over_one_sd
from calib.inference.steps import steps_at
from calib.noise.laws import student_reach
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY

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

    design: Array  # (directions, terms); a filter has two terms a reading
    errors: Array
    place: Array  # of each term in the record, from 0 to 1
    coefficients: Array  # the direction of each of the device's, one in each row

    @classmethod
    def at(cls, problem: Problem, u: Array, counts: Array) -> "Misfit":
        """`counts` is False for the readings whose errors are too small to mean anything."""
        design, errors, prior_slopes, prior_errors = _regression(problem.anchored(u), u)
        slopes = np.hstack([design, prior_slopes])
        sds = np.linalg.norm(_root(slopes), axis=0)
        is_free = problem.coordinates.room(u)[problem.fitted] > AT_BOUND * sds
        root = _root(slopes * is_free[:, None]) * is_free
        design, errors = root @ design, errors * np.resize(counts, len(errors))
        # A grainy likelihood leaves a last step undone, which is no misfit.
        errors -= (design @ errors + root @ prior_slopes @ prior_errors) @ design

        of_device = [
            unknown.role == "coefficient" and not problem.model.is_of_run(unknown.quantity)
            for unknown in (problem.unknowns[k] for k in problem.fitted)
        ]
        directions = root.T[of_device] if any(of_device) else root.T
        sds = np.linalg.norm(directions, axis=1)
        outputs = pd.Series(range(len(problem.readings))).groupby(problem.readings.output)
        place = (outputs.cumcount() + 0.5) / outputs.transform("size")
        coefficients = directions[sds > 0] / sds[sds > 0, None]
        return cls(design, errors, np.resize(place.to_numpy(), len(errors)), coefficients)

    def widening(self, correlations: Array, is_approximate: bool) -> float:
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
        gains = [_gain(*block) for block in self._blocks]
        gain, dof = np.sum(gains, axis=0) - _gain(self.design, self.errors)
        return float(gain), int(dof)

    @cached_property
    def _blocks(self) -> list[tuple[Array, Array]]:
        block = (self.place * BLOCKS).astype(int)
        return [(self.design[:, block == k], self.errors[block == k]) for k in range(BLOCKS)]

    @property
    def _variance(self) -> float:
        """It exceeds 1 where a stated noise is too small."""
        return float(np.mean(self.errors**2))

    @cached_property
    def _weights(self) -> Array:
        """g: of each term in each coefficient."""
        return np.asarray(self.coefficients @ self.design)

    @cached_property
    def _plain(self) -> Array:
        """The readings' share of each coefficient's variance."""
        return np.asarray((self._weights**2).sum(axis=1).clip(UNSEEN))

    def _sandwich(self) -> float:
        """For the coefficient that needs most."""
        rows = len(np.unique(self.place))
        count = int(np.clip(0.4 * rows ** (2 / 3), FEWEST_COSINES, MOST_COSINES))
        found, expected = np.zeros((2, len(self.coefficients)))
        for k in range(1, count + 1):
            weights = self._weights * np.cos(np.pi * k * self.place)
            found += (weights @ self.errors) ** 2
            # The fit has taken up the part of the errors that lies along its design.
            expected += (weights**2).sum(axis=1) - ((weights @ self.design.T) ** 2).sum(axis=1)
        return float(_ratios(found, expected, count).max())

    def _autoregressive(self, correlations: Array) -> float:
        """The same ratio for AR(1) errors. Few cosines may by chance find much too little."""
        from scipy.signal import lfilter

        variances = np.zeros(len(self.coefficients))
        for rho in np.unique(correlations[correlations > 0]):
            at = np.flatnonzero(correlations == rho)
            g = self._weights[:, at]
            correlated = g * (g + 2 * lfilter([0, rho], [1, -rho], g))
            variances += (np.mean(self.errors[at] ** 2) * correlated - g**2).sum(axis=1)
        return float(np.sqrt(1 + (variances / self._plain).max()))

    def _jackknife(self) -> float:
        """For the median coefficient: one that rests on a single block would always be far off."""
        identity, found = np.eye(len(self.design)), np.zeros(len(self.coefficients))
        for design, errors in self._blocks:
            covariance = np.linalg.pinv(identity - design @ design.T, LEAST_LEFT, hermitian=True)
            found += (BLOCKS - 1) / BLOCKS * (self.coefficients @ covariance @ design @ errors) ** 2
        # With so few degrees of freedom, a variance below the plain one is mere chance.
        return float(np.median(_ratios(np.maximum(found, self._plain), self._plain, BLOCKS - 1)))


def _regression(problem: Problem, u: Array) -> Scoring:
    if problem.is_filtered:
        return Scoring(*map(np.nan_to_num, scoring_over_one_sd(problem, u)))
    steps = steps_at(problem, u, problem.fitted)
    terms, slopes = value_and_jacobian(problem, problem.residuals, u, problem.fitted, steps)
    slopes, terms, count = slopes.T, np.nan_to_num(terms), len(problem.readings)
    return Scoring(slopes[:, :count], terms[:count], slopes[:, count:], terms[count:])


def _root(slopes: Array) -> Array:
    """R, where RᵀR is the covariance, with nothing along what the slopes do not see."""
    norms = np.linalg.norm(slopes, axis=1) + TINY
    directions, singular, _ = np.linalg.svd(slopes / norms[:, None], full_matrices=False)
    seen = singular > UNSEEN
    return np.asarray(directions.T[seen] / singular[seen, None] / norms * (norms > TINY))


def _gain(design: Array, errors: Array) -> tuple[float, int]:
    """In χ², of fitting these errors with this design, and its rank."""
    information, directions = np.linalg.eigh(design @ design.T)
    seen = information > UNSEEN
    along = (design @ errors @ directions)[seen]
    return float((along**2 / information[seen]).sum()), int(seen.sum())


def _ratios(found: Array, expected: Array, dof: int) -> Array:
    student = student_reach(dof) / student_reach(np.inf)
    return np.asarray(student * np.sqrt(found / expected.clip(UNSEEN)))
