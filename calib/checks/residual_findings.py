"""Whether the residuals look like the noise that the fit assumed.

A pattern in them widens the intervals, and is no failure by itself. It is one if the model misses
the record, or if a value that was taken as exact explains it.
"""

from collections.abc import Iterator

import numpy as np

from calib.checks.cycle import free_run_findings
from calib.checks.finding import Finding
from calib.checks.misfit import SURPRISING
from calib.checks.residuals import LARGE_MISFIT, OUTLIER, ChannelResiduals, Residuals
from calib.checks.suspects import CERTAIN
from calib.errors import listing
from calib.model.written import cure_for_no_solution
from calib.noise.laws import NORMAL
from calib.noise.whiteness import worst_stretch
from calib.problem.unknowns import TINY

LONG_RECORD, OUTLIER_IF_LONG = 300, 5.0  # so many readings have some beyond 3 sd by chance
SMALL_MISFIT = 0.5  # times the stated noise
LEAST_TREND = 0.02  # of the residuals' variance: a long record makes even less than that surprising
LEAST_UNEXPLAINED = 1e-12  # keeps F finite for a perfect trend
MISSED = 0.25  # of the record's variance: a misfit whose RMS is half that of the motion


def residual_findings(whole: Residuals) -> Iterator[Finding]:
    """Where a value can be named that would remove a pattern, no other cure is offered."""
    if whole.is_blocked:
        yield _blocked(whole)
        return
    # Mere noise leaves white residuals too, and a posterior as wide as all the ranges.
    if whole.problem.is_autonomous and all(c.is_as_a_constant for c in whole.channels):
        yield _no_motion(whole)
        return
    if whole.is_saturated:
        yield Finding(
            "saturated",
            "There are no more readings than coefficients, so the model is untested.",
            "Add points, to see whether it holds.",
            decisive=True,
        )
    patterns = [finding for channel in whole.channels for finding in _patterns(channel)]
    if not any(finding.fails for finding in patterns):
        patterns = [*_wrong_value(whole, bool(patterns))] or [*_nearly_right(whole), *patterns]
    if not patterns and whole.suspects.variation:
        patterns = [Finding("varies", "The intervals take a constant for granted.")]
    if patterns and (cure := whole.suspects.cure()):
        patterns = [finding._replace(cure=cure, decisive=True) for finding in patterns]
    yield from patterns
    yield from (growth.finding for growth in whole.suspects.growths)
    for channel in whole.channels:
        yield from _outliers(channel)


def residuals_fail(whole: Residuals) -> bool:
    return any(finding.fails for finding in residual_findings(whole))


def _blocked(whole: Residuals) -> Finding:
    return Finding(
        "blocked",
        "The fit stopped at the edge of where the model has a solution, and the readings ask "
        "for values beyond it.",
        cure_for_no_solution(whole.problem.model)
        or "Check the values that are fixed, and leave out rows where the model does not hold.",
        fails=True,
        explains=tuple(channel.name for channel in whole.channels),
    )


def _no_motion(whole: Residuals) -> Finding:
    names = tuple(channel.name for channel in whole.channels)
    return Finding(
        "no-motion",
        f"The model follows {listing(names)} no better than a constant does, so there "
        "is no motion to calibrate on.",
        "Check that the column is the right one, and that its sensor was live.",
        fails=True,
        explains=names,
    )


def _nearly_right(whole: Residuals) -> Iterator[Finding]:
    output, patterned = whole.problem.readings.output, whole.patterned
    each = [c.name if len(patterned) < 3 else output[c.at.start] for c in patterned]
    if names := " and ".join(dict.fromkeys(each)):
        is_wider = round(whole.inflation, 1) > 1
        yield Finding(
            "nearly-right",
            "The residuals have a pattern, so the model is only nearly right: {}. Its "
            "coefficients are effective values for the tested range.",
            "The model may lack a term: look at the residuals' shape.",
            about=names + f" (the intervals were widened {whole.inflation:.1f} times)" * is_wider,
            decisive=True,
        )


def _wrong_value(whole: Residuals, is_told: bool) -> Iterator[Finding]:
    """Correlated noise, a filter or the coefficients may take up a wrong value without a trace.

    A cycle that runs by itself fixes its coefficients so sharply that this makes them wrong.
    So does a stated noise. A value that explains little of the misfit is not its cause.
    """
    if all(channel.is_negligible for channel in whole.channels):
        return
    fails = whole.problem.is_autonomous or any(c.exceeds_stated_noise for c in whole.patterned)
    if (fails or not (is_told or whole.patterned)) and (named := whole.suspects.named(CERTAIN)):
        chi_square, dof = whole.misfit.disagreement
        seen = max(chi_square - dof, sum(channel.follows_phase for channel in whole.channels))
        if named[0].gain > seen / 2:
            text, cure = "The record disagrees with what was taken as exact.", whole.suspects.cure()
            yield Finding("wrong-value", text, cure or "", fails=fails, decisive=True)


def _patterns(channel: ChannelResiduals) -> Iterator[Finding]:
    problem = channel.whole.problem
    yield from _against_stated_noise(channel)
    for free in channel.whole.free:
        if channel.at.start <= free.at[0] < channel.at.stop:
            yield from free_run_findings(channel.name, free)
    if channel.is_negligible:
        return
    if channel.is_trace and (problem.is_filtered or problem.is_autonomous):
        yield from _missed(channel)
    elif not channel.correlation:
        yield from _trends(channel)


def _against_stated_noise(channel: ChannelResiduals) -> Iterator[Finding]:
    ratio = channel.over_stated_noise
    # What repeats from one reading to the next is the model's misfit, and not noise.
    if ratio * (1 - channel.correlation) ** 0.5 > LARGE_MISFIT:
        yield Finding(
            "over-stated-noise",
            f"The misfit of {channel.name} is {ratio:.1f} times its stated noise, so the "
            "error bars are too small.",
            'Look for bad rows, state a larger noise, or set it to "fit".',
            fails=True,
        )
    elif ratio < SMALL_MISFIT:
        yield Finding(
            "under-stated-noise",
            f"The misfit of {channel.name} is only {ratio:.2f} of its stated noise, so the "
            "error bars may be too large.",
            'Check the stated noise, or set it to "fit".',
        )


def _missed(channel: ChannelResiduals) -> Iterator[Finding]:
    whole, problem, at = channel.whole, channel.whole.problem, channel.uncensored
    errors = problem.readings.value[at] - whole.mean[at]
    # The product of neighbours leaves out white noise.
    share = np.mean(errors[1:] * errors[:-1]) / np.var(errors + whole.motion[at])
    allow = "Allow for a drift or for process noise" * (problem.has_process_noise is False)
    if share > MISSED and channel.at in [each.at for each in whole.patterned]:
        yield Finding(
            "missed",
            f"The model misses {share:.0%} of the variance of {channel.name}.",
            f"{allow or 'Check the record'}, or free a law of the model.",
            fails=True,
        )
    elif problem.is_filtered and (stretch := worst_stretch(whole.z[at])):
        first, *_, last = problem.column("time")[at][stretch]
        yield Finding(
            "lost",
            f"The model loses {channel.name} from {first:.5g} to {last:.5g} s.",
            "If a pulse acts there, add it or give it a start; else leave that part out.",
            fails=True,
        )


def _trends(channel: ChannelResiduals) -> Iterator[Finding]:
    """An F test of a parabola in each input, whose three terms take the place of a mean."""
    from scipy.special import fdtrc

    problem, z = channel.whole.problem, channel.winsorised - channel.winsorised.mean()
    for name, column in problem.block_of(channel.at.start).conditions.items():
        x = column[problem.readings.position[channel.uncensored]]
        if not np.ptp(x):
            continue
        powers = np.vander((x - x.mean()) / x.std(), 3)
        trend = powers @ np.linalg.lstsq(powers, z)[0]
        explained = trend @ trend / (z @ z + TINY)
        ratio = explained / 2 / (max(1 - explained, LEAST_UNEXPLAINED) / (len(z) - 3))
        if explained > LEAST_TREND and fdtrc(2, len(z) - 3, ratio) < SURPRISING:
            yield Finding(
                "trend",
                f"The residuals of {channel.name} follow {name} ({explained:.0%} of their "
                "variance).",
                "The model may lack a term in it.",
            )


def _outliers(channel: ChannelResiduals) -> Iterator[Finding]:
    problem, at = channel.whole.problem, channel.at
    z = np.abs(channel.whole.z[at])
    beyond = np.flatnonzero(z > (OUTLIER if len(z) < LONG_RECORD else OUTLIER_IF_LONG))
    if len(beyond) and not channel.is_negligible:
        block = problem.block_of(at.start)
        rows = block.rows[problem.readings.position[at][beyond]]
        is_normal = problem.readings.tails[at.start] == NORMAL
        cure = ', or set tails = "heavy" under [noise]' if is_normal else ""
        place = f" in {block.record}" * (block.record not in channel.name)
        yield Finding(
            "outliers",
            "Outliers: {}.",
            f"Check them against the log{cure}.",
            about=f"{channel.name}{place} row{'s' * (len(rows) > 1)} {listing(rows)}",
        )
