"""Whether the residuals look like the noise that the fit assumed.

A pattern in them widens the intervals, and is no failure by itself. It is one if the model misses
the record, or if a value that was taken as exact explains it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.checks.cycle import FreeRun, free_run_findings, free_runs, phase_pattern
from calib.checks.finding import Finding, subject
from calib.checks.misfit import SURPRISING, Misfit
from calib.checks.suspects import CERTAIN, Suspects
from calib.errors import listing
from calib.formats.parameter_set import Outlier
from calib.inference.search.tones import silenced
from calib.noise.laws import NORMAL
from calib.noise.terms import SPREADS
from calib.noise.whiteness import autocorrelation, autocorrelation_time, winsorised, worst_stretch
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY

OUTLIER = 3.0  # sds, which normal noise exceeds once in 370 readings
LONG_RECORD, OUTLIER_IF_LONG = 300, 5.0  # so that many readings have some by chance
CORRELATED = 3.09  # sds, the one-sided limit at which a pattern is SURPRISING
# A long record makes even a slight pattern surprising. These are the least that matter.
LEAST_CORRELATION = 0.2  # of neighbours, which would widen the error of a mean by 22 %
LARGE_MISFIT, SMALL_MISFIT = 1.2, 0.5  # times the stated noise
LEAST_TREND = 0.02  # of the residuals' variance
# Residuals show no shape if they are so few, so far below their sd, or so small a share of the
# readings' span that they may be the rounding of five printed digits.
FEWEST_READINGS, FAR_BELOW, ROUNDING = 8, 0.2, 2e-5
LEAST_DOF = 0.5  # keeps χ² defined where the unknowns use up a channel
LEAST_UNEXPLAINED = 1e-12  # keeps F finite for a perfect trend
MISSED = 0.25  # of the record's variance: a misfit whose RMS is half that of the motion
_LACKING = "No fixed value explains it, so the model may lack a term: look at the residuals' shape."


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
    def channels(self) -> list["_Channel"]:
        return [_Channel(self, at) for at in self.problem.readings.channels]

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
        return self._misfit.inflation(correlations, is_approximate=self.problem.is_filtered)

    @cached_property
    def patterned(self) -> list["_Channel"]:
        """The channels that show the model to be only nearly right."""
        found = [c for c in self.channels if c.correlation or c.follows_phase]
        if not found and self._misfit.parts_disagree:
            return [channel for channel in self.channels if not channel.is_negligible]
        return found

    @cached_property
    def suspects(self) -> Suspects:
        times = [autocorrelation_time(c.winsorised) for c in self.channels if c.correlation]
        return Suspects(self.problem, self.u, max([1.0, *times]) ** 0.5)

    @cached_property
    def _misfit(self) -> Misfit:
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

    def findings(self) -> Iterator[Finding]:
        """Where a value can be named that would remove a pattern, no other cure is offered."""
        if self._shows_no_motion:
            yield self._no_motion()
            return
        if self.is_saturated:
            yield Finding(
                "saturated",
                "There are no more readings than coefficients, so the model is untested.",
                "Add points, to see whether it holds.",
                decisive=True,
            )
        patterns = [finding for channel in self.channels for finding in channel.findings()]
        if not any(finding.fails for finding in patterns):
            patterns = [*self._wrong_value(bool(patterns))] or [*self._nearly_right(), *patterns]
        if not patterns and self.suspects.variation:
            patterns = [Finding("varies", "The intervals take a constant for granted.")]
        if patterns and (cure := self.suspects.cure()):
            patterns = [f._replace(cure=cure, decisive=True) for f in patterns]
        yield from patterns
        yield from (growth.finding for growth in self.suspects.growths)
        for channel in self.channels:
            yield from channel.outliers()

    @property
    def is_saturated(self) -> bool:
        return len(self.problem.readings) <= self.problem.learnt and not self.problem.populations

    def _nearly_right(self) -> Iterator[Finding]:
        output = self.problem.readings.output
        each = [c.name if len(self.patterned) < 3 else output[c.at.start] for c in self.patterned]
        if names := " and ".join(dict.fromkeys(each)):
            is_wider = round(self.inflation, 1) > 1
            yield Finding(
                "nearly-right",
                "The residuals have a pattern, so the model is only nearly right: {}. Its "
                "coefficients are effective values for the tested range.",
                _LACKING,
                about=names
                + f" (the intervals were widened {self.inflation:.1f} times)" * is_wider,
                decisive=True,
            )

    @property
    def _shows_no_motion(self) -> bool:
        """Mere noise leaves white residuals too, and a posterior as wide as all the ranges."""
        return self.problem.is_autonomous and all(c.is_as_a_constant for c in self.channels)

    def _no_motion(self) -> Finding:
        names = tuple(channel.name for channel in self.channels)
        return Finding(
            "no-motion",
            f"The model follows {listing(names)} no better than a constant does, so there "
            "is no motion to calibrate on.",
            "Check that the column is the right one, and that its sensor was live.",
            fails=True,
            explains=names,
        )

    def _wrong_value(self, is_told: bool) -> Iterator[Finding]:
        """Correlated noise, a filter or the coefficients may take up a wrong value without a trace.

        A cycle that runs by itself fixes its coefficients so sharply that this makes them wrong.
        So does a stated noise. A value that explains little of the misfit is not its cause.
        """
        if all(channel.is_negligible for channel in self.channels):
            return
        fails = self.problem.is_autonomous or any(c.exceeds_stated_noise for c in self.patterned)
        if (fails or not (is_told or self.patterned)) and (named := self.suspects.named(CERTAIN)):
            chi_square, dof = self._misfit.disagreement
            seen = max(chi_square - dof, sum(channel.follows_phase for channel in self.channels))
            if named[0].gain > seen / 2:
                text = "The record disagrees with what was taken as exact."
                yield Finding(
                    "wrong-value", text, self.suspects.cure() or "", fails=fails, decisive=True
                )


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

    @property
    def _is_trace(self) -> bool:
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
        """Of neighbouring errors; 0 where it is slight, or where chance explains it."""
        if self.is_negligible:
            return 0.0
        found = float(autocorrelation(self.winsorised)[1])
        return found * (found > max(CORRELATED / len(self.winsorised) ** 0.5, LEAST_CORRELATION))

    @cached_property
    def follows_phase(self) -> float:
        """The χ² of the errors that repeat with a cycle, where there are such."""
        if self.is_negligible or not (self._is_trace and self.whole.problem.is_autonomous):
            return 0.0
        return phase_pattern(self.whole.mean[self.uncensored], self.winsorised)

    @cached_property
    def exceeds_stated_noise(self) -> bool:
        return self._over_stated_noise > LARGE_MISFIT

    def findings(self) -> Iterator[Finding]:
        whole, ratio = self.whole, self._over_stated_noise
        # What repeats from one reading to the next is the model's misfit, and not noise.
        white = ratio * (1 - self.correlation) ** 0.5
        if white > LARGE_MISFIT:
            yield Finding(
                "over-stated-noise",
                f"The misfit of {self.name} is {ratio:.1f} times its stated noise, so the "
                "error bars are too small.",
                'Look for bad rows, state a larger noise, or set it to "fit".',
                fails=True,
            )
        elif ratio < SMALL_MISFIT:
            yield Finding(
                "under-stated-noise",
                f"The misfit of {self.name} is only {ratio:.2f} of its stated noise, so the "
                "error bars may be too large.",
                'Check the stated noise, or set it to "fit".',
            )
        for free in (free for free in whole.free if self.at.start <= free.at[0] < self.at.stop):
            yield from free_run_findings(self.name, free)
        if self.is_negligible:
            return
        if self._is_trace and (whole.problem.is_filtered or whole.problem.is_autonomous):
            yield from self._missed()
        elif not self.correlation:
            yield from self._trends()

    def _missed(self) -> Iterator[Finding]:
        whole, at = self.whole, self.uncensored
        values, times = whole.problem.readings.value[at], whole.problem.column("time")[at]
        errors = values - whole.mean[at]
        # The product of neighbours leaves out white noise.
        share = np.mean(errors[1:] * errors[:-1]) / np.var(errors + whole.motion[at])
        allow = "Allow for a drift or for process noise" * (
            whole.problem.has_process_noise is False
        )
        if share > MISSED and self.at in [channel.at for channel in whole.patterned]:
            yield Finding(
                "missed",
                f"The model misses {share:.0%} of the variance of {self.name}.",
                f"{allow or 'Check the record'}, or free a law of the model.",
                fails=True,
            )
        elif whole.problem.is_filtered and (stretch := worst_stretch(whole.z[at])):
            first, *_, last = times[stretch]
            yield Finding(
                "lost",
                f"The model loses {self.name} from {first:.5g} to {last:.5g} s.",
                "If a pulse acts there, add it or give it a start; else leave that part out.",
                fails=True,
            )

    @cached_property
    def _over_stated_noise(self) -> float:
        """The RMS error over its stated sd; 1 if none is stated, or if chance explains it."""
        from scipy.special import chdtr, chdtrc

        if not (self.is_stated and len(self.winsorised)) or self.whole.is_saturated:
            return 1.0
        problem, z = self.whole.problem, self.whole.innovations[self.uncensored]
        dof = max(len(z) * (1 - problem.learnt / len(problem.readings)), LEAST_DOF)
        squares = problem.readings.tails_of(self.at.start).chi_square(z)
        is_plain = min(chdtr(dof, squares), chdtrc(dof, squares)) < SURPRISING
        return float(squares / dof) ** 0.5 if is_plain else 1.0

    def _trends(self) -> Iterator[Finding]:
        """An F test of a parabola in each input, whose three terms take the place of a mean."""
        from scipy.special import fdtrc

        problem, z = self.whole.problem, self.winsorised - self.winsorised.mean()
        block = problem.block_of(self.at.start)
        for name, column in block.conditions.items():
            x = column[problem.readings.position[self.uncensored]]
            if not np.ptp(x):
                continue
            powers = np.vander((x - x.mean()) / x.std(), 3)
            trend = powers @ np.linalg.lstsq(powers, z)[0]
            explained = trend @ trend / (z @ z + TINY)
            ratio = explained / 2 / (max(1 - explained, LEAST_UNEXPLAINED) / (len(z) - 3))
            if explained > LEAST_TREND and fdtrc(2, len(z) - 3, ratio) < SURPRISING:
                yield Finding(
                    "trend",
                    f"The residuals of {self.name} follow {name} ({explained:.0%} of their "
                    "variance).",
                    "The model may lack a term in it.",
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
                "outliers",
                "Outliers: {}.",
                f"Check them against the log{cure}.",
                about=f"{self.name} in {block.record} row{'s' * (len(rows) > 1)} {listing(rows)}",
            )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
