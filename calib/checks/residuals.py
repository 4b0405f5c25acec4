"""Measures of a fit's residuals, as a whole and for each channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.checks.cycle import FreeRun, free_runs, phase_pattern
from calib.checks.finding import subject
from calib.checks.misfit import SURPRISING, Misfit
from calib.checks.suspects import Suspects
from calib.formats.parameter_set import Outlier
from calib.inference.search.tones import silenced
from calib.model.failures import counting_failures
from calib.noise.laws import student_reach
from calib.noise.terms import SPREADS
from calib.noise.whiteness import autocorrelation, autocorrelation_time, winsorised
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem

OUTLIER = 3.0  # sds, which normal noise exceeds once in 370 readings
CORRELATED = 3.09  # sds, the one-sided limit at which a pattern is SURPRISING
# A long record makes even a slight pattern surprising. These are the least that matter.
LEAST_CORRELATION = 0.2  # of neighbours, which would widen the error of a mean by 22 %
LARGE_MISFIT = 1.2  # times the stated noise
# Residuals show no shape if they are so few, so far below their sd, or so small a share of the
# readings' span that they may be the rounding of five printed digits.
FEWEST_READINGS, FAR_BELOW, ROUNDING = 8, 0.2, 2e-5
LEAST_DOF = 0.5  # keeps χ² defined where the unknowns use up a channel


@dataclass(frozen=True)
class Residuals:
    problem: Problem
    u: Array
    mean: Array
    sd: Array
    z: Array  # each error over its sd
    innovations: Array  # the same, with the correlations of the noise law taken out
    free: list[FreeRun]  # of a filtered record

    @classmethod
    def at(cls, problem: Problem, u: Array, seed: int = 0) -> "Residuals":
        readings = problem.readings
        with np.errstate(all="ignore"):
            prediction = problem.predict(u[None])
        weights, errors = problem.weights(u[None], prediction), readings.errors(prediction.mean)
        errors = np.where(readings.censored * errors < 0, 0.0, errors)
        sd = np.broadcast_to(weights.sd, errors.shape)[0]
        free = free_runs(problem, u, seed) if isinstance(problem, FilteredProblem) else []
        return cls(
            problem, u, prediction.mean[0], sd, errors[0] / sd, weights.whiten(errors)[0], free
        )

    @cached_property
    def channels(self) -> list["ChannelResiduals"]:
        return [ChannelResiduals(self, at) for at in self.problem.readings.channels]

    @cached_property
    def motion(self) -> Array:
        """The prediction without its tones."""
        if self.problem.is_filtered or np.array_equal(u := silenced(self.problem, self.u), self.u):
            return self.mean
        return np.asarray(self.problem.predict(u[None]).mean[0])

    @cached_property
    def inflation(self) -> float:
        """A filter's likelihood is only an approximation, so it always has the sandwich."""
        correlations = self._at_each_reading([c.correlation for c in self.channels])
        return self.misfit.inflation(correlations, is_approximate=self.problem.is_filtered)

    @cached_property
    def patterned(self) -> list["ChannelResiduals"]:
        """The channels that show the model to be only nearly right."""
        found = [c for c in self.channels if c.correlation or c.follows_phase]
        if not found and self.misfit.parts_disagree:
            return [channel for channel in self.channels if not channel.is_negligible]
        return found

    @cached_property
    def suspects(self) -> Suspects:
        times = [autocorrelation_time(c.winsorised) for c in self.channels if c.correlation]
        return Suspects(self.problem, self.u, max([1.0, *times]) ** 0.5)

    @cached_property
    def misfit(self) -> Misfit:
        counts = self._at_each_reading([not c.is_negligible for c in self.channels])
        return Misfit.at(self.problem, self.u, counts)

    def _at_each_reading(self, of_channels: list[float]) -> Array:
        return np.repeat(of_channels, [c.at.stop - c.at.start for c in self.channels])

    def outliers(self) -> list[Outlier]:
        readings, found = self.problem.readings, []
        for k in np.flatnonzero(np.abs(self.z) > OUTLIER).tolist():
            block = self.problem.block_of(k)
            row = block.rows[readings.position[k]]
            found.append(
                Outlier(record=block.record, row=row, output=readings.output[k], sds=self.z[k])
            )
        return found

    @cached_property
    def is_blocked(self) -> bool:
        """Whether the readings ask for values beyond the interval, where there is no solution."""
        if self.problem.is_filtered or self.misfit.step_left < student_reach(np.inf):
            return False
        ahead = self.u.copy()
        ahead[self.problem.fitted] += self.misfit.downhill
        with counting_failures():  # this is no trial point of the fit
            found = self.problem.residuals(self.problem.coordinates.clip(ahead[None]))
        return not np.isfinite(found).all()

    @property
    def is_saturated(self) -> bool:
        return len(self.problem.readings) <= self.problem.learnt and not self.problem.populations


@dataclass(frozen=True)
class ChannelResiduals:
    """One output of one block."""

    whole: Residuals
    at: slice

    @cached_property
    def name(self) -> str:
        problem = self.whole.problem
        block = problem.block_of(self.at.start)
        several = len({block.record for block in problem.blocks.values()}) > 1
        group = block.group or (block.record if several else None)
        return subject(problem.readings.output[self.at.start], group)

    @property
    def is_trace(self) -> bool:
        return self.whole.problem.is_in_time(self.whole.problem.block_of(self.at.start))

    @cached_property
    def uncensored(self) -> Array:
        return np.asarray(
            np.flatnonzero(self.whole.problem.readings.censored[self.at] == 0) + self.at.start
        )

    @cached_property
    def winsorised(self) -> Array:
        return winsorised(self.whole.innovations[self.uncensored])

    @cached_property
    def is_stated(self) -> bool:
        free = self.whole.problem.readings.free
        return not any(free[term][self.at.start] for term in SPREADS if term in free)

    @cached_property
    def is_negligible(self) -> bool:
        """Residuals far below the stated noise, or at the level of rounding, may be any shape."""
        values = self.whole.problem.readings.value[self.at]
        rounding = _rms(values - self.whole.mean[self.at]) <= ROUNDING * np.ptp(values)
        return bool(
            len(self.winsorised) < FEWEST_READINGS or rounding or _rms(self.winsorised) < FAR_BELOW
        )

    @property
    def is_as_a_constant(self) -> bool:
        """Whether the gain in χ² over the readings' own mean is one that chance could give."""
        from scipy.special import chdtri

        problem = self.whole.problem
        errors = (problem.readings.value - self.whole.mean)[self.at]
        values = errors + self.whole.motion[self.at]
        left, count = np.mean(errors**2), len(values) / autocorrelation_time(errors)
        by_chance = chdtri(max(len(problem.fitted), 1), SURPRISING)
        return bool(count * (values.var() - left) <= by_chance * left)

    @cached_property
    def correlation(self) -> float:
        """The correlation of neighbouring errors; 0 where it is slight, or where chance explains
        it.
        """
        if self.is_negligible:
            return 0.0
        found = float(autocorrelation(self.winsorised)[1])
        return found * (found > max(CORRELATED / len(self.winsorised) ** 0.5, LEAST_CORRELATION))

    @cached_property
    def follows_phase(self) -> float:
        """The χ² of the errors that repeat with a cycle, where there are such."""
        if self.is_negligible or not (self.is_trace and self.whole.problem.is_autonomous):
            return 0.0
        return phase_pattern(self.whole.mean[self.uncensored], self.winsorised)

    @cached_property
    def exceeds_stated_noise(self) -> bool:
        return self.over_stated_noise > LARGE_MISFIT

    @cached_property
    def over_stated_noise(self) -> float:
        """The RMS error over its stated sd; 1 if none is stated, or if chance explains it."""
        from scipy.special import chdtr, chdtrc

        if not (self.is_stated and len(self.winsorised)) or self.whole.is_saturated:
            return 1.0
        problem, z = self.whole.problem, self.whole.innovations[self.uncensored]
        # The leverages count what the fit took up, which for a smooth curve is far under its terms.
        leverages = self.whole.misfit.jacobian.squares[: len(problem.readings)][self.uncensored]
        dof = max(len(z) - leverages.sum(), LEAST_DOF)
        squares = problem.readings.tails_of(self.at.start).chi_square(z)
        is_plain = min(chdtr(dof, squares), chdtrc(dof, squares)) < SURPRISING
        return float(squares / dof) ** 0.5 if is_plain else 1.0


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
