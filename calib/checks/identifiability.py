"""What the data say about each unknown."""

from collections.abc import Iterator, Sequence

import numpy as np

from calib.arrays import Array, Numeric
from calib.checks.combinations import centring, combinations, is_unseen
from calib.checks.finding import Figures, Finding
from calib.errors import listing
from calib.formats.parameter_set import Status
from calib.inference.solution import PointEstimate, Solution
from calib.problem.timeline import Timeline
from calib.problem.unknowns import TINY, Unknown

COLLINEAR = 0.995  # a correlation beyond which two coefficients are hardly separable
CONTRADICTS = 3.0  # an interval's width, over what the sd implies
LOOSE = 0.2  # an interval's half width, over the value
AT_BOUND, WIDEST_SD = 0.01, 0.1  # within this share of an sd, which counts as no more than that
INTERVAL_IN_SDS = 3.92  # the width of a normal's 95 % interval
UNIFORM_SDS = 12**0.5  # the width of a range, in sds of a uniform prior on it
EDGE = 0.1  # with fewer of the draws beyond it, the best fit is not typical of them
PULLED = 3.0  # sds, which chance exceeds once in 370 times
LEAST_LEARNT = 0.01  # of a statement's variance; less may be the error of the differences
_TOGETHER = "Use these only with the rest of the set, and quote their intervals."
_MORE_DATA = "Fix it under [parameters], or add readings."


def statuses(solution: Solution) -> list[Status]:
    """An unknown is weak if its interval leaves its size open, or if the data taught little."""
    estimate = solution.estimate
    curvature, coordinates = estimate.curvature, estimate.problem.coordinates
    ranked: dict[Status, Array] = {
        "stated": coordinates.is_stated,
        "unidentifiable": curvature.undetermined,
        "at_bound": coordinates.room(estimate.u) <= AT_BOUND * np.minimum(curvature.sd, WIDEST_SD),
        "weak": _is_vague(solution) | _is_hardly_learnt(solution),
    }
    return [
        next((status for status, holds in ranked.items() if holds[k]), "identified")
        for k in range(len(estimate.u))
    ]


def _is_vague(solution: Solution) -> Array:
    """Whether the 95 % interval, with any other optimum, is open, or is wider than its middle.

    That is so if it holds zero, or if its ends differ by a factor of 3. Zero is an ordinary value
    for a moment, a knot, a tone's part and a run's signed offset, so those need only be closed.
    """
    problem, other_optima = solution.estimate.problem, solution.estimate.other_optima
    has_size = [
        u.logarithmic
        or (u.limits[0] >= 0 and not u.instant)
        or (u.role == "coefficient" and not (u.instant or problem.model.is_of_run(u.quantity)))
        for u in problem.unknowns
    ]
    values = np.column_stack([solution.intervals, *map(problem.coordinates.values, other_optima)])
    low, high = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
    is_wide = np.array(has_size, bool) & spans_its_size(low, high)
    return np.asarray(np.isinf(high - low) | is_wide)


def spans_its_size(low: Numeric, high: Numeric) -> Numeric:
    return high - low > np.abs(high + low) / 2


def _is_hardly_learnt(solution: Solution) -> Array:
    """Whether the data alone leave it open, or over half of a prior's variance or a range's sd.

    A range is no statement of belief, so more is asked there.
    """
    estimate, problem = solution.estimate, solution.estimate.problem
    spread = np.minimum(solution.sd, np.ptp(solution.intervals, axis=1) / INTERVAL_IN_SDS)
    found = is_unseen(estimate) | (
        spread > np.ptp(problem.coordinates.ranges, axis=0) / UNIFORM_SDS / 2
    )
    for prior in problem.normal_priors:
        at = [problem.index[name] for name in prior.names]
        sd = solution.sd[at] / (np.abs(estimate.values[at]) if prior.logarithmic else 1)
        found[at] |= sd**2 > np.diag(prior.covariance) / 2
    return np.asarray(found)


def identifiability(
    solution: Solution, figures: Figures, every: Sequence[Solution] = ()
) -> Iterator[Finding]:
    """The most important first. `every` has all the separate problems of the fit."""
    estimate, status = solution.estimate, statuses(solution)
    names, unseen = list(estimate.problem.index), is_unseen(estimate)
    coefficients = [k for k, u in enumerate(estimate.problem.unknowns) if u.role == "coefficient"]

    def shown(k: int, values: Array = estimate.values) -> str:
        return f"{names[k]} = {figures.value(names[k], values[k])}"

    yield from combinations(estimate, figures)
    yield from _pulls(estimate, figures)
    yield from _unplaced(estimate)
    for optimum in estimate.other_optima:
        other = listing(
            shown(k, estimate.problem.coordinates.values(optimum)) for k in coefficients
        )
        yield Finding(
            "other-optimum",
            f"Another optimum fits about as well: {other}.",
            "Rule one out with a range or a prior, or add points where the two differ.",
            decisive=True,
        )

    rest = [k for k in coefficients if not unseen[k]]
    for k in rest:
        is_doubtful = status[k] in ("at_bound", "weak")
        cure = _cure(estimate.problem.unknowns[k], every or [solution]) if is_doubtful else ""
        if status[k] == "at_bound":
            seen = "At an end of its range, which should be widened unless it is physical: {}."
            yield Finding("at-bound", seen, cure, about=shown(k), decisive=True)
        elif status[k] == "weak":
            yield Finding("weak", "Weakly determined: {}.", cure, about=names[k], decisive=True)
        elif _is_loose(solution, k):
            seen = f"The 95 % interval is wider than ±{100 * LOOSE:.0f} % for {{}}."
            yield Finding("loose", seen, _TOGETHER, about=names[k])
        width = np.ptp(solution.intervals[k])
        if CONTRADICTS * INTERVAL_IN_SDS * solution.sd[k] < width < np.inf:
            yield Finding(
                "narrow-dip",
                "The sd is far smaller than the interval allows, so the best fit sits in a "
                "narrow dip and may not be the true one: {}.",
                "Trust the interval, and try other starts.",
                about=names[k],
                decisive=True,
            )
        if status[k] == "weak" and _is_at_an_edge(solution, k):
            median = figures.value(names[k], float(np.median(solution.draws[:, k])))
            yield Finding(
                "edge",
                "The best fit lies at the edge of a wide posterior, so its value is not "
                "typical: {}.",
                _TOGETHER,
                about=f"{shown(k)} (median {median})",
            )
    yield from _collinear(estimate, rest)


def _unplaced(estimate: PointEstimate) -> Iterator[Finding]:
    """If a search misses a pulse, process noise takes its part, and the coefficients suit that."""
    problem = estimate.problem
    for k in Timeline(problem).unplaced(estimate.curvature.sd) if problem.is_filtered else ():
        yield Finding(
            "unplaced",
            "The fit found no moment for {}. Process noise may be standing in for the pulse, and "
            "the coefficients may then be far outside their intervals.",
            "Give it a start and a range from the record, or remove a pulse that did not happen.",
            about=problem.unknowns[k].name,
            withholds=True,
        )


def _cure(own: Unknown, solutions: Sequence[Solution]) -> str:
    """Copies whose intervals have a value in common may as well be one coefficient."""
    low, high = np.transpose(
        [
            interval
            for solution in solutions
            for u, interval in zip(
                solution.estimate.problem.unknowns, solution.intervals, strict=True
            )
            if (u.quantity, u.per) == (own.quantity, own.per)
        ]
    )
    if own.per and len(low) > 1 and low.max() <= high.min():
        return f"One {own.quantity} would serve every {own.per}, so remove its per."
    return _MORE_DATA


def _is_at_an_edge(solution: Solution, k: int) -> bool:
    """Whether the best value lies at the posterior's edge. Only a converged sample can tell."""
    below = np.mean(solution.draws[:, k] < solution.estimate.values[k])
    return bool(
        solution.posterior and solution.posterior.converged and abs(below - 0.5) > 0.5 - EDGE
    )


def _is_loose(solution: Solution, k: int) -> bool:
    """A share of the value means nothing for a quantity that may have either sign."""
    low, high = solution.estimate.problem.coordinates.ranges[:, k]
    half_width = np.ptp(solution.intervals[k]) / 2
    return bool((low >= 0 or high <= 0) and half_width > LOOSE * abs(solution.estimate.values[k]))


def _collinear(estimate: PointEstimate, among: list[int]) -> Iterator[Finding]:
    """Findings on pairs that are nearly collinear.

    Stated values are held, since an error that two coefficients share does not tie them.
    """
    from scipy.sparse.csgraph import connected_components

    sd, stated = estimate.curvature.sd + TINY**0.5, estimate.problem.coordinates.is_stated
    whole = estimate.curvature.covariance / np.outer(sd, sd)
    derivatives = estimate.problem.coordinates.derivatives
    shared = whole[:, stated] @ np.linalg.pinv(whole[np.ix_(stated, stated)]) @ whole[stated]
    own = (whole - shared)[np.ix_(among, among)]
    spread = np.sqrt(np.diag(own).clip(TINY)) * np.sign(derivatives(estimate.u)[among])
    correlation = own / np.outer(spread, spread) * (1 - np.eye(len(among)))
    count, labels = connected_components(np.abs(correlation) > COLLINEAR, directed=False)
    for at in (np.flatnonzero(labels == label) for label in range(count)):
        if len(at) > 1:
            *others, last = (estimate.problem.unknowns[among[k]].name for k in at)
            closest = max(correlation[np.ix_(at, at)].ravel(), key=abs)
            yield Finding(
                "collinear",
                f"{listing(others)} and {last} are hardly separable (correlation {closest:.4f})."
                f"{centring(estimate) if len(at) > 2 else ''}",
                _TOGETHER,
            )


def _pulls(estimate: PointEstimate, figures: Figures) -> Iterator[Finding]:
    """Findings on stated values that the fit pulls away.

    A true statement moves with a variance of prior − posterior.

    A value that stays within its stated 95 % interval is not named, however surprising its move.
    """
    problem, stated = estimate.problem, estimate.problem.coordinates.is_stated
    sds = estimate.curvature.sd * np.abs(problem.coordinates.derivatives(estimate.u))
    for prior in problem.normal_priors:
        for j, name in enumerate(prior.names):
            if not stated[k := problem.index[name]]:
                continue
            value, sd, centre = estimate.values[k], sds[k], prior.mean[j]
            variance, shift = prior.covariance[j, j], value - centre
            if prior.logarithmic:
                centre = np.sign(value) * np.exp(centre)
                shift, sd = np.log(value / centre), sd / abs(value)
            pull = abs(shift) / np.sqrt(max(variance - sd**2, LEAST_LEARNT * variance))
            if pull > PULLED and abs(shift) > INTERVAL_IN_SDS / 2 * variance**0.5:
                stated_sd = variance**0.5 * (abs(centre) if prior.logarithmic else 1)
                yield Finding(
                    "pulled",
                    "The data pull a stated value beyond its statement: {}.",
                    "Check the statement; if it holds, the model lacks something that this "
                    "value now makes up for.",
                    about=f"{name} to {figures.value(name, value)}, from "
                    f"{figures.value(name, centre)} ± {figures.size(name, stated_sd)} "
                    f"({pull:.1f} times as far as this record would move a true one by chance)",
                    decisive=True,
                )
