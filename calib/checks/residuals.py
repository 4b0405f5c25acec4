"""Whether the residuals look like the noise that the fit assumed.

With ρ the autocorrelation of one channel's errors, summed up to its first zero:

    memory = 1 + 2·Σ ρ(lag),    widening = √memory
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.checks.cycle import FreeRun, free_run_findings, free_runs, innovation_findings
from calib.checks.finding import Finding, subject
from calib.checks.suspects import CERTAIN, Suspects
from calib.errors import listing
from calib.formats.parameter_set import Outlier
from calib.noise.laws import NORMAL
from calib.noise.terms import SPREADS, is_term
from calib.noise.whiteness import tamed
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY

OUTLIER = 3.0  # sds, which normal noise exceeds once in 370 readings
LONG_RECORD, OUTLIER_IF_LONG = 300, 5.0  # so that many readings have some by chance
CORRELATED, PLAINLY_CORRELATED = 2.6, 3.3  # sds that chance exceeds once in 100 and 1000 times
MOST_TAKEN = 0.75  # of the independent readings, by the fit
SURPRISING = 1e-3  # a chance below which a pattern is taken as real
# A long record makes even a slight pattern surprising. These are the least that matter.
LEAST_MEMORY = 1.5  # readings, which would widen the errors by 22 %
LARGE_MISFIT, SMALL_MISFIT = 1.2, 0.5  # times the stated noise
LEAST_TREND = 0.02  # of the residuals' variance
# Residuals show no shape if they are so few, so far below their sd, or so small a share of the
# readings' span that they may be the rounding of five printed digits.
FEWEST_READINGS, FAR_BELOW, ROUNDING = 8, 0.2, 2e-5
LEAST_DOF = 0.5  # keeps χ² defined where the unknowns use up a channel
LEAST_UNEXPLAINED = 1e-12  # keeps F finite for a perfect trend
_LACKING = (
    "No fixed value explains it, so the model may lack a term; only if the bench is known to have "
    "drifted, set correlated = true under [noise]."
)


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
        errors = np.where(readings.clipped * errors < 0, 0.0, errors)
        sd = np.broadcast_to(weights.sd, errors.shape)[0]
        free = free_runs(problem, u, seed) if isinstance(problem, FilteredProblem) else []
        return cls(
            problem, u, prediction.mean[0], sd, errors[0] / sd, weights.whiten(errors)[0], free
        )

    @cached_property
    def channels(self) -> list["_Channel"]:
        return [_Channel(self, at) for at in self.problem.readings.channels]

    @property
    def widening(self) -> float:
        """The factor that makes up for correlation in a steady table whose noise is estimated."""
        return max([1.0, *(c.memory**0.5 for c in self.channels if c.can_be_widened)])

    @cached_property
    def suspects(self) -> Suspects:
        memories = [c.memory for c in self.channels if c.correlation_in_sds > CORRELATED]
        return Suspects(self.problem, self.u, max([1.0, *memories]) ** 0.5)

    def outliers(self) -> list[Outlier]:
        readings, found = self.problem.readings, []
        for k in np.flatnonzero(np.abs(self.z) > OUTLIER).tolist():
            block = self.problem.block_of(k)
            row = block.rows[readings.position[k]]
            found.append(
                Outlier(record=block.record, row=row, output=readings.output[k], sds=self.z[k])
            )
        return found

    def findings(self) -> Iterator[Finding]:
        """Where a value can be named that would remove a pattern, no other cure is offered."""
        patterns = [*self._widened(), *(f for channel in self.channels for f in channel.findings())]
        if patterns and (cure := self.suspects.cure()):
            patterns = [
                f._replace(text=f"{f.text.rpartition('. ')[0]}. {cure}", decisive=True)
                for f in patterns
            ]
        yield from patterns
        if not any(finding.fails for finding in patterns):
            if self._shows_no_motion:
                yield self._no_motion()
            else:
                yield from self._hidden_misfit(bool(patterns))
        for channel in self.channels:
            yield from channel.outliers()

    def _widened(self) -> Iterator[Finding]:
        if widened := [channel.name for channel in self.channels if channel.can_be_widened]:
            yield Finding(
                "Neighbouring rows err in the same direction, so the errors were widened: {}. "
                + _LACKING,
                about=f"{self.widening:.1f} times for {' and '.join(widened)}",
            )

    @property
    def _shows_no_motion(self) -> bool:
        """Mere noise leaves white residuals too, and a posterior as wide as all the ranges."""
        return self.problem.runs_by_itself and all(c.is_as_a_constant for c in self.channels)

    def _no_motion(self) -> Finding:
        names = tuple(channel.name for channel in self.channels)
        return Finding(
            f"The model follows {listing(names)} no better than a constant does, so there is no "
            "motion to calibrate on. Check that the column is the right one, and that its sensor "
            "was live.",
            fails=True,
            explains=names,
        )

    def _hidden_misfit(self, is_told: bool) -> Iterator[Finding]:
        """Correlated noise, a filter or the coefficients may take up a wrong value without a trace.

        A cycle that runs by itself fixes its coefficients so sharply that this makes them wrong.
        """
        if all(channel.is_negligible for channel in self.channels):
            return
        fails = self.problem.runs_by_itself
        if (fails or not is_told) and (cure := self.suspects.cure(CERTAIN)):
            text = f"The record disagrees with what was taken as exact. {cure}"
            yield Finding(text, fails=fails, decisive=True)


@dataclass(frozen=True)
class _Channel:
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

    @cached_property
    def unclipped(self) -> Array:
        return np.asarray(
            np.flatnonzero(self.whole.problem.readings.clipped[self.at] == 0) + self.at.start
        )

    @cached_property
    def tamed(self) -> Array:
        return tamed(self.whole.innovations[self.unclipped])

    @cached_property
    def is_stated(self) -> bool:
        free = self.whole.problem.readings.free
        return not any(free[term][self.at.start] for term in SPREADS if term in free)

    @cached_property
    def is_negligible(self) -> bool:
        """Residuals far below the stated noise, or at the level of rounding, may be any shape."""
        values = self.whole.problem.readings.value[self.at]
        rounding = _rms(values - self.whole.mean[self.at]) <= ROUNDING * np.ptp(values)
        return bool(len(self.tamed) < FEWEST_READINGS or rounding or _rms(self.tamed) < FAR_BELOW)

    @property
    def is_as_a_constant(self) -> bool:
        """Whether the gain in χ² over the readings' own mean is one that chance could give."""
        from scipy.special import chdtri

        problem = self.whole.problem
        values = problem.readings.value[self.at]
        left = np.mean((values - self.whole.mean[self.at]) ** 2)
        by_chance = chdtri(max(len(problem.fitted), 1), SURPRISING)
        return bool(len(values) * (values.var() - left) <= by_chance * left)

    @cached_property
    def autocorrelation(self) -> Array:
        power = np.abs(np.fft.rfft(self.tamed, 2 * len(self.tamed))) ** 2
        covariance = np.fft.irfft(power)[: len(self.tamed)]
        return np.asarray(covariance / covariance[0])

    @cached_property
    def memory(self) -> float:
        """How many readings are worth one independent reading."""
        rho = self.autocorrelation
        summed = 1 + 2 * rho[1 : int(np.append(rho[1:] <= 0, True).argmax()) + 1].sum()
        problem = self.whole.problem
        if not problem.model.is_time_series:  # a short table shows only near neighbours
            return float(max(summed, (1 + rho[1]) / (1 - rho[1])))
        # The fit has taken up some of the slowest errors: one independent reading an unknown.
        taken = min(len(problem.fitted) * summed / len(problem.readings), MOST_TAKEN)
        return float(summed / (1 - taken))

    @cached_property
    def correlation_in_sds(self) -> float:
        if self.is_negligible or self.memory < LEAST_MEMORY:
            return 0.0
        return float(self.autocorrelation[1] * len(self.tamed) ** 0.5)

    @property
    def can_be_widened(self) -> bool:
        """Not where equations run by themselves: their misfit builds up, and needs the filter."""
        model = self.whole.problem.model
        if model.is_time_series:
            problem = self.whole.problem
            is_plain = not model.dynamics or (problem.is_driven and not problem.is_filtered)
            return is_plain and self.correlation_in_sds > PLAINLY_CORRELATED
        return not self.is_stated and self.correlation_in_sds > CORRELATED

    def findings(self) -> Iterator[Finding]:
        if self.is_stated and len(self.tamed):
            yield from self._misfit()
        if self.whole.problem.is_filtered:
            yield from self._of_a_filter()
        elif self.correlation_in_sds > CORRELATED and not self.can_be_widened:
            yield Finding(
                f"The residuals of {self.name} are correlated ({self.autocorrelation[1]:.2f} "
                f"between neighbours), so the error bars are too small. {self._cure}",
                fails=self.correlation_in_sds > PLAINLY_CORRELATED,
            )
        elif not self.is_negligible:
            yield from self._trends()
            yield from self._of_a_correlated_cycle()

    @property
    def _cure(self) -> str:
        problem = self.whole.problem
        if problem.model.dynamics:  # there correlated noise would only hide a misfit
            allow = "Allow for a drift or for process noise" if problem.is_shaken is False else ""
            return f"{allow or 'Check the record'}, or free a law of the model."
        if "correlation" in problem.readings.fixed:
            return "The model lacks a term: look at the residuals' shape."
        return _LACKING

    def _of_a_correlated_cycle(self) -> Iterator[Finding]:
        """Correlated noise can hide a phase that slips, just as process noise can."""
        whole, at, problem = self.whole, self.unclipped, self.whole.problem
        if problem.runs_by_itself and "correlation" in problem.readings.fixed:
            times = problem.column("time")[at]
            yield from innovation_findings(self.name, times, whole.mean[at], whole.innovations[at])

    def _of_a_filter(self) -> Iterator[Finding]:
        whole, at = self.whole, self.unclipped
        if not self.is_negligible:
            times = whole.problem.column("time")[at]
            yield from innovation_findings(self.name, times, whole.mean[at], whole.z[at])
        for free in whole.free:
            if self.at.start <= free.at[0] < self.at.stop:
                yield from free_run_findings(self.name, free)

    def _misfit(self) -> Iterator[Finding]:
        from scipy.special import chdtr, chdtrc

        problem = self.whole.problem
        z = self.whole.innovations[self.unclipped]
        dof = max(len(z) * (1 - problem.learnt / len(problem.readings)), LEAST_DOF)
        squares = problem.readings.tails_of(self.at.start).chi_square(z)
        ratio = (squares / dof) ** 0.5
        if ratio > LARGE_MISFIT and chdtrc(dof, squares) < SURPRISING:
            yield Finding(
                f"The misfit of {self.name} is {ratio:.1f} times its stated noise, so the error "
                'bars are too small. Look for bad rows, state a larger noise, or set it to "fit".',
                fails=True,
            )
        elif ratio < SMALL_MISFIT and chdtr(dof, squares) < SURPRISING:
            yield Finding(
                f"The misfit of {self.name} is only {ratio:.2f} of its stated noise, so the error "
                'bars may be too large. Check the stated noise, or set it to "fit".'
            )

    def _trends(self) -> Iterator[Finding]:
        """An F test of a parabola in each input, whose three terms take the place of a mean."""
        from scipy.special import fdtrc

        problem, z = self.whole.problem, self.tamed - self.tamed.mean()
        block = problem.block_of(self.at.start)
        for name, column in block.columns.items():
            x = column[problem.readings.position[self.unclipped]]
            if is_term(name) or not np.ptp(x):
                continue
            powers = np.vander((x - x.mean()) / x.std(), 3)
            trend = powers @ np.linalg.lstsq(powers, z)[0]
            explained = trend @ trend / (z @ z + TINY)
            ratio = explained / 2 / (max(1 - explained, LEAST_UNEXPLAINED) / (len(z) - 3))
            if explained > LEAST_TREND and fdtrc(2, len(z) - 3, ratio) < SURPRISING:
                yield Finding(
                    f"The residuals of {self.name} follow {name} ({explained:.0%} of their "
                    "variance). The model may lack a term in it."
                )

    def outliers(self) -> Iterator[Finding]:
        readings, z = self.whole.problem.readings, np.abs(self.whole.z[self.at])
        beyond = np.flatnonzero(z > (OUTLIER if len(z) < LONG_RECORD else OUTLIER_IF_LONG))
        if len(beyond) and not self.is_negligible:
            block = self.whole.problem.block_of(self.at.start)
            rows = block.rows[readings.position[self.at][beyond]]
            is_normal = readings.tails[self.at.start] == NORMAL
            cure = ', or set tails = "heavy" under [noise]' if is_normal else ""
            yield Finding(
                f"Outliers: {{}}. Check them against the log{cure}.",
                about=f"{self.name} in {block.record} row{'s' * (len(rows) > 1)} {listing(rows)}",
            )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
