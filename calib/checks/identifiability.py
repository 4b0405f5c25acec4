"""What the data say about each unknown, and about which combinations only."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from calib.arrays import Array
from calib.checks.finding import Finding
from calib.errors import listing
from calib.formats.parameter_set import Status
from calib.inference.solution import APART_IN_SDS, SEARCH_ERROR, Peak, Solution
from calib.problem.unknowns import TINY

ENTANGLED = 0.995  # a correlation beyond which two coefficients are hardly separable
VAGUE = 3.0  # the ratio of an interval's ends, for a quantity of one sign
LOOSE = 0.2  # an interval's half width, over the value
AT_BOUND, WIDEST_SD = 0.01, 0.1  # within this share of an sd, which counts as no more than that
INTERVAL_IN_SDS = 3.92  # the width of a normal's 95 % interval
UNIFORM_SDS = 12**0.5  # the width of a range, in sds of a uniform prior on it
# Shares of a unit direction that are more than the error of the differences: for an unknown to lie
# in an unseen direction, for two to be linked by one, and for a term to be printed.
UNSEEN, LINKED, PRINTED = 0.01, 1e-3, 1e-4


def statuses(solution: Solution) -> list[Status]:
    peak = solution.peak
    problem, curvature, coordinates = peak.problem, peak.curvature, peak.problem.coordinates
    room = np.minimum(peak.u - coordinates.low, coordinates.high - peak.u)
    at_bound = room <= AT_BOUND * np.minimum(curvature.sd, WIDEST_SD)

    # The prior speaks louder than the data if they do not halve its variance. A range is no
    # statement of belief, so more is asked there.
    spread = np.minimum(solution.sd, np.ptp(solution.intervals, axis=1) / INTERVAL_IN_SDS)
    weak = _unseen(peak) | (spread > np.ptp(coordinates.ranges, axis=0) / UNIFORM_SDS / 2)
    weak |= np.isinf(solution.intervals).any(axis=1)
    sizes = np.sort(np.abs(solution.intervals), axis=1)
    weak |= coordinates.logarithmic & (sizes[:, 1] > VAGUE * sizes[:, 0])
    for belief in problem.beliefs:
        at = [problem.index[name] for name in belief.names]
        sd = solution.sd[at] / (np.abs(peak.values[at]) if belief.logarithmic else 1)
        weak[at] |= sd**2 > np.diag(belief.covariance) / 2
    for rival in peak.rivals:
        weak |= np.abs(rival - peak.u) > APART_IN_SDS * curvature.sd + SEARCH_ERROR
    return [
        "unidentifiable" if blind else "at_bound" if bound else "weak" if vague else "identified"
        for blind, bound, vague in zip(curvature.undetermined, at_bound, weak, strict=True)
    ]


def identifiability(solution: Solution) -> Iterator[Finding]:
    peak = solution.peak
    names = list(peak.problem.index)
    status = statuses(solution)
    coefficients = [k for k, u in enumerate(peak.problem.unknowns) if u.role == "coefficient"]
    yield from _combinations(peak)

    rest = [k for k in coefficients if not _unseen(peak)[k]]
    for k in rest:
        if status[k] == "at_bound":
            yield Finding(
                "At a bound of the range: {}. Quote the interval, not the value. Widen the range "
                "if it is not a physical limit.",
                about=f"{names[k]} = {peak.values[k]:.4g}",
            )
        elif status[k] == "weak":
            yield Finding(
                "Weakly determined: {}. The data leave much to the prior or the range; "
                "calib plan says which points would help.",
                about=names[k],
            )
        elif _is_loose(solution, k):
            yield Finding(
                f"The 95 % interval is wider than ±{100 * LOOSE:.0f} % for {{}}.",
                about=names[k],
            )

    correlation = peak.curvature.covariance / np.maximum(np.outer(*[peak.curvature.sd] * 2), TINY)
    for i, j in combinations(rest, 2):
        if abs(correlation[i, j]) > ENTANGLED:
            slopes = peak.problem.coordinates.slopes(peak.u)
            covariance = peak.curvature.covariance * np.outer(slopes, slopes)
            together = _sum([names[i], names[j]], [1, -covariance[i, j] / covariance[j, j]])
            sign = np.sign(covariance[i, j])
            yield Finding(
                f"{names[i]} and {names[j]} are hardly separable (correlation "
                f"{sign * abs(correlation[i, j]):.4f}): mainly {together} is determined. Use them "
                "only together, or add a test under other conditions."
            )
    for rival in peak.rivals:
        values = peak.problem.coordinates.values(rival)
        other = listing(f"{names[k]} = {values[k]:.4g}" for k in coefficients)
        yield Finding(
            f"Another optimum fits about as well: {other}. Rule one out with a range or a prior, "
            "or add points where the two differ."
        )


def _is_loose(solution: Solution, k: int) -> bool:
    """A share of the value means nothing for a quantity that may have either sign."""
    low, high = solution.peak.problem.coordinates.ranges[:, k]
    half_width = np.ptp(solution.intervals[k]) / 2
    return bool((low >= 0 or high <= 0) and half_width > LOOSE * abs(solution.peak.values[k]))


def _unseen(peak: Peak) -> Array:
    return np.asarray(
        (np.linalg.norm(peak.curvature.unseen, axis=0) > UNSEEN) | peak.curvature.undetermined
    )


def _combinations(peak: Peak) -> Iterator[Finding]:
    """For each set of unknowns that the data cannot tell apart, the sums that they do fix."""
    from scipy.sparse.csgraph import connected_components

    curvature, names = peak.curvature, list(peak.problem.index)
    projection = curvature.unseen.T @ curvature.unseen
    per_unit = curvature.norms / peak.problem.coordinates.slopes(peak.u)
    labels = connected_components(np.abs(projection) > LINKED, directed=False)[1]
    for label in dict.fromkeys(labels[_unseen(peak)]):
        at = np.flatnonzero(labels == label)
        at = at[np.argsort(-np.abs(per_unit[at]))]
        members = [names[k] for k in at]
        values, vectors = np.linalg.eigh(projection[np.ix_(at, at)])
        seen = _echelon(vectors[:, values < 0.5].T)  # a projection's eigenvalues are 0 or 1
        by_prior = "" if curvature.undetermined[at].any() else " For now the prior decides."
        if not len(seen):
            yield Finding(
                f"The data say nothing about {listing(members)}: fix it, or record something "
                f"that depends on it.{by_prior}"
            )
            continue
        sums = [
            _sum(members, row * per_unit[at] / per_unit[at][row.nonzero()[0][0]]) for row in seen
        ]
        yield Finding(
            f"Only {' and '.join(sums)} {'is' if len(sums) == 1 else 'are'} determined: "
            f"fix one, or test a second geometry.{by_prior}"
        )


def _echelon(rows: Array) -> Array:
    """The same span, with each row led by a 1 that the others lack."""
    rows, column = rows.copy(), 0
    for k in range(len(rows)):
        while np.abs(rows[k:, column]).max() < PRINTED:
            column += 1
        pivot = k + int(np.abs(rows[k:, column]).argmax())
        rows[[k, pivot]] = rows[[pivot, k]]
        lead = rows[k] / rows[k, column]
        rows -= np.outer(rows[:, column], lead)
        rows[k] = lead
    return np.where(np.abs(rows) < PRINTED, 0.0, rows)


def _sum(names: list[str], factors: Array | list[float]) -> str:
    terms = [
        f"{'−' if factor < 0 else '+'} {abs(factor):.3g}·{name}".replace(" 1·", " ")
        for name, factor in zip(names, factors, strict=True)
        if factor
    ]
    return " ".join(terms).removeprefix("+ ")
