"""Which fixed value or missing sensor term would remove a misfit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.checks.scatter import Growth, growing_scatter
from calib.checks.variation import RIVAL, Variation, variation
from calib.inference.score_tests import ScoreTest, score_tests
from calib.model.failures import counting_failures
from calib.noise.terms import kind_of, sensor_of
from calib.problem.problem import Problem

# Gains in χ² that chance gives once in a million and once in a thousand times. Some thirty values
# are tried in every fit, so the first is asked for unless the residuals show a pattern anyway.
CERTAIN, LIKELY = 24.0, 10.8
AS_GOOD = 0.97  # of the best gain: the record cannot tell such a suspect from the best
MOST_NAMED = 3
MOST_TAKEN = 0.999  # of Σ r², which keeps F finite


@dataclass(frozen=True)
class Suspects:
    problem: Problem
    u: Array
    inflation: float

    @cached_property
    def tried(self) -> list[ScoreTest]:
        return score_tests(self.problem, self.u)

    @cached_property
    def growths(self) -> list[Growth]:
        return [*growing_scatter(self.problem, self.u)]

    @cached_property
    def variation(self) -> Variation | None:
        """A coefficient that varies, unless a sensor's fault or a wrong value fits far better."""
        weights = np.ones(len(self.problem.readings))
        for growth in self.growths:
            weights[growth.at] = growth.weights
        with counting_failures():  # no point of the fit fails here
            found = variation(self.problem, self.u, weights)
        return found if found and self._lead(found) > -LIKELY else None

    def _lead(self, found: Variation) -> float:
        """How much better, in χ², a variation fits than the best suspect does."""
        shares = max((each.share for each in self.tried), default=0.0), found.share
        left, own = 1 - np.minimum(shares, MOST_TAKEN)
        return float(len(self.problem.readings) * np.log(left / own))

    def named(self, least: float) -> list[ScoreTest]:
        """The best first. Of those as good, what was measured comes before what was left out."""
        ranked = sorted(self.tried, key=lambda each: -each.gain)
        if not ranked or self._strength(ranked[0]) < least:
            return []
        rivals = [each for each in ranked if each.gain > RIVAL * ranked[0].gain]
        best = ranked[0].gain
        rivals.sort(key=lambda x: (x.gain < AS_GOOD * best, not x.is_given, not x.value, x.name))
        return [*{each.name: each for each in rivals}.values()][:MOST_NAMED]

    def cure(self, least: float = LIKELY) -> str | None:
        """One sentence, so that findings which share it become one."""
        varying, suspects = self.variation, self.named(least)
        if not suspects or (varying and self._lead(varying) > LIKELY):
            return varying.cure if varying else None
        mend = "check that, state its uncertainty with ±, or free it"
        if not suspects[0].is_given:
            mend = "check that sensor, state its accuracy, or free that term under [noise]"
        opening = f"{varying.cure} Or else the" if varying else "The"
        return f"{opening} misfit points to {', or to '.join(map(_described, suspects))}: {mend}."

    def _strength(self, suspect: ScoreTest) -> float:
        """The suspect's significance as a χ².

        It is an F test if the noise is fitted, and allows for correlation.
        """
        problem = self.problem
        left = max(len(problem.readings) - problem.learnt - 1, 1)
        share = min(suspect.share, MOST_TAKEN)
        if not len(problem.noise):
            return suspect.gain / self.inflation**2
        from scipy.special import chdtri, fdtrc

        ratio = left * share / (1 - share) / self.inflation**2
        return float(chdtri(1, max(fdtrc(1, left, ratio), np.finfo(float).tiny)))


def _described(suspect: ScoreTest) -> str:
    if not suspect.is_given:
        article = "an" if kind_of(suspect.name) == "offset" else "a"
        return f"{article} {kind_of(suspect.name)} in the sensor of {sensor_of(suspect.name)}"
    if not suspect.value:
        return f"{suspect.name} not being 0"
    share = suspect.change / suspect.value
    size = f"about {float(f'{100 * abs(share):.2g}'):g} %" if abs(share) < 0.5 else "much"
    return f"{suspect.name} being {size} {'larger' if share > 0 else 'smaller'}"
