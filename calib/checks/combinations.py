"""Unknowns that the data cannot tell apart, and the combinations of them that they do fix.

At the optimum, slopes cannot tell a sum Σ a·x from a product Π x^(a·x). So each is tried away from
it: the one that is determined keeps the predictions as they are, over a long step.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.checks.finding import Figures, Finding
from calib.errors import listing
from calib.inference.solution import PointEstimate
from calib.model.base import ANY
from calib.problem.block import CURVE_PART

# Shares of a unit direction that are more than the error of the differences: for an unknown to lie
# in an unseen direction, for two to be linked by one, and for a term to be printed.
UNSEEN, LINKED, PRINTED = 0.01, 1e-3, 1e-4
LONG_STEP = 0.3  # of a value. The wrong form then errs by some 10 % of what one unknown would do,
UNCHANGED = 2e-3  # and the right one by less than this.
FAR_FROM_ZERO = 0.5  # an input's span, over its middle


def is_unseen(estimate: PointEstimate) -> Array:
    return np.asarray(
        (np.linalg.norm(_unseen(estimate), axis=0) > UNSEEN) | estimate.curvature.undetermined
    )


def _unseen(estimate: PointEstimate) -> Array:
    """The directions that the data do not see. One that moves a stated value is known otherwise."""
    unseen, stated = estimate.curvature.null_space, estimate.problem.coordinates.is_stated
    if not (len(unseen) and stated.any()):
        return unseen
    mixtures, moved, _ = np.linalg.svd(unseen[:, stated])
    return np.asarray(mixtures.T[(moved > PRINTED).sum() :] @ unseen)


def combinations(estimate: PointEstimate, figures: Figures) -> Iterator[Finding]:
    from scipy.sparse.csgraph import connected_components

    curvature, names, unseen = estimate.curvature, list(estimate.problem.index), _unseen(estimate)
    projection = unseen.T @ unseen
    per_unit = curvature.norms / estimate.problem.coordinates.derivatives(estimate.u)
    labels = connected_components(np.abs(projection) > LINKED, directed=False)[1]
    for label in dict.fromkeys(labels[is_unseen(estimate)]):
        at = np.flatnonzero(labels == label)
        members = listing(names[k] for k in at)
        at = at[np.argsort(-np.abs(per_unit[at]))]
        values, vectors = np.linalg.eigh(projection[np.ix_(at, at)])
        is_seen = values < 0.5  # a projection's eigenvalues are 0 or 1
        by_prior = "" if curvature.undetermined[at].any() else " For now the prior decides."
        if not is_seen.any():
            yield Finding(
                "unseen",
                f"The data say nothing about {{}}.{by_prior}",
                "Fix it, or record something that depends on it.",
                about=members,
                decisive=True,
            )
            continue
        if curves := [names[k].partition(CURVE_PART)[0] for k in at if CURVE_PART in names[k]]:
            others = listing(names[k] for k in sorted(at) if CURVE_PART not in names[k])
            yield Finding(
                "combination",
                f"The curve of {listing(dict.fromkeys(curves))} trades off against "
                f"{others or 'another'}.{by_prior}",
                "Fix one of those.",
                decisive=True,
            )
            continue
        derivatives = _echelon(vectors[:, is_seen].T) * per_unit[at]
        moves = vectors[:, ~is_seen].T / per_unit[at]
        form = next(
            (f for f in (_sum, _product) if _holds(estimate, at, moves, f is _product)), None
        )
        terms = [
            (form or _sum)(estimate, at[row != 0], row[row != 0], figures) for row in derivatives
        ]
        written, sizes = (" and ".join(each) for each in zip(*terms, strict=True))
        seen = f"Only {written} {'is' if len(terms) == 1 else 'are'} determined, as {sizes}."
        if not form:
            seen = (
                f"The data determine {members} only in combination. It is neither a sum nor a "
                f"product, and goes as {written} only near the best fit."
            )
        other = (
            "a second geometry" if estimate.problem.model.rules else "where they act differently"
        )
        cure = centring(estimate) if len(at) > 2 else ""
        yield Finding(
            "combination", f"{seen}{by_prior}{cure}", f"Fix one, or test {other}.", decisive=True
        )


def centring(estimate: PointEstimate) -> str:
    """The powers of an input that lies far from zero, as kelvins do, are too alike for a double."""
    problem = estimate.problem
    for quantity in () if problem.model.rules else problem.model.inputs:
        columns = (block.columns.get(quantity.name) for block in problem.blocks.values())
        x = np.concatenate([[], *(c for c in columns if c is not None and c.dtype == float)])
        if len(x) and 0 < np.ptp(x) < FAR_FROM_ZERO * abs(middle := float(np.median(x))):
            centre = f"{middle:.3g} {quantity.unit}".removesuffix(" 1")
            return (
                f" If they multiply powers of {quantity.name}, centre it first: write the model in "
                f"{quantity.name} less {centre}."
            )
    return ""


def _holds(estimate: PointEstimate, at: Array, moves: Array, in_logs: bool) -> bool:
    """Whether the predictions stay put along each of `moves`, in values or in their logarithms."""
    unknowns, best = estimate.problem.unknowns, estimate.values
    if in_logs and not best[at].all():
        return False
    unbounded = tuple(replace(unknown, range=ANY, logarithmic=False) for unknown in unknowns)
    problem = replace(estimate.problem, unknowns=unbounded)
    sizes = np.abs(best[at] if in_logs else estimate.problem.coordinates.scale[at])
    sizes = np.maximum(sizes, np.abs(best[at]))

    def keeps(move: Array) -> bool:
        points = np.tile(best, (3, 1))
        points[1, at] = best[at] * np.exp(move / best[at]) if in_logs else best[at] + move
        alone = at[np.abs(move / sizes).argmax()]
        points[2, alone] = points[1, alone]
        mean = problem.predict(problem.coordinates.of(points), sensitivities=False).mean
        together, by_one = np.linalg.norm(mean[1:] - mean[0], axis=1)
        return bool(together < UNCHANGED * by_one)

    moves = LONG_STEP * moves / np.abs(moves / sizes).max(axis=1, keepdims=True)
    return all(keeps(move) or keeps(-move) for move in moves)  # one way may have no solution


def _sum(
    estimate: PointEstimate, at: Array, derivatives: Array, figures: Figures
) -> tuple[str, str]:
    """The determined sum as text, and its value. It has the unit of its first term."""
    names = [estimate.problem.unknowns[k].name for k in at]
    labels, scales = zip(*map(figures.unit_of, names), strict=True)
    factors = np.array([scale.factor for scale in scales])
    weights = _rounded(derivatives * factors / (derivatives * factors)[0])
    value = weights @ [
        scale.from_si(x) for scale, x in zip(scales, estimate.values[at], strict=True)
    ]
    terms = [
        f"{'−' if weight < 0 else '+'} {abs(weight):g}·{name}".replace(" 1·", " ")
        for name, weight in zip(names, weights, strict=True)
    ]
    sd = _sd(estimate, at, derivatives / derivatives[0] / factors[0])
    return " ".join(terms).removeprefix("+ "), _with_sd(value, sd, labels[0])


def _product(
    estimate: PointEstimate, at: Array, derivatives: Array, figures: Figures
) -> tuple[str, str]:
    at, derivatives = np.sort(at), derivatives[np.argsort(at)]
    names, best = [estimate.problem.unknowns[k].name for k in at], estimate.values[at]
    exact = derivatives * best / (derivatives * best)[0]
    powers = _rounded(exact)
    labels, scales = zip(*map(figures.unit_of, names), strict=True)
    labels = tuple("K" if s.offset else label for label, s in zip(labels, scales, strict=True))
    shown = best / [1.0 if scale.offset else scale.factor for scale in scales]
    value = np.prod(np.where(powers % 1, np.abs(shown), shown) ** powers)

    def written(words: Iterator[tuple[str, float]]) -> str:
        return "·".join(w if p == 1 else f"{w}^{p:g}" for w, p in words if w)

    units = (x if x.isalpha() or not x else f"({x})" for x in labels)
    return written(zip(names, powers, strict=True)), _with_sd(
        value,
        abs(value) * _sd(estimate, at, exact / best),
        written(zip(units, powers, strict=True)),
    )


def _sd(estimate: PointEstimate, at: Array, derivatives: Array) -> float:
    derivatives = derivatives * estimate.problem.coordinates.derivatives(estimate.u)[at]
    return float(
        np.sqrt(abs(derivatives @ estimate.curvature.covariance[np.ix_(at, at)] @ derivatives))
    )


def _with_sd(value: float, sd: float, unit: str) -> str:
    """The value and its sd as text, rounded to the second digit of the sd."""
    if not np.isfinite([value, sd]).all():  # high powers overflow
        return "a value beyond the range of a number"
    digits = 2 + np.floor(np.log10(max(abs(value), sd))) - np.floor(np.log10(sd)) if sd else 6
    numbers = f"{value:#.{int(min(digits, 12))}g}", f"{sd:#.2g}"
    return f"{' ± '.join(x.removesuffix('.') for x in numbers)} {unit}".strip()


def _rounded(numbers: Array) -> Array:
    return np.array([float(f"{x:.3g}") for x in numbers])


def _echelon(rows: Array) -> Array:
    """The reduced row echelon form: the same span, with each row led by a 1 that
    the others lack.
    """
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
