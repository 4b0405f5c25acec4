"""Points spread over what a bench can be set to."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model, Span
from calib.noise.terms import is_term
from calib.results.cases import LabelledSet, atmosphere_of
from calib.units import si_value, split_value

Limit = str | tuple[float | str, float | str] | float

HELD = 0.05  # a tested range this narrow, by both measures in `held_inputs`, is only scatter


def si_limits(stored: StoredSet, model: Model, limits: Mapping[str, Limit]) -> dict[str, Span]:
    """Each limit is "0.3..0.6 m", a pair of ends, or one value. A bare number is in SI."""
    quantities, spans = model.arguments(stored.parameters), {}
    for name, limit in limits.items():
        with located(f"the limit of {name}"):
            if name not in quantities:
                raise InputError(f"unknown name. {suggestion(name, quantities)}")
            given = limit.split("..", 1) if isinstance(limit, str) else np.ravel(limit).tolist()
            if len(given) not in (1, 2):
                raise InputError('give its two ends, as in "0.3..0.6 m".')
            ends = [split_value(end) for end in given]
            unit, q = ends[-1][1] or "", quantities[name]  # one unit may serve both ends
            values = [
                si_value(f"{number} {own or unit}", q.unit, q.datum, atmosphere_of(stored))
                for number, own in ends
            ]
            spans[name] = min(values), max(values)
    return spans


def search_box(case: LabelledSet, model: Model, limits: Mapping[str, Span]) -> dict[str, Span]:
    """The tested ranges, but for the limits given."""
    settable = [name for name in model.arguments() if name not in uncertain(case)]
    for name in set(limits) - set(settable):
        raise InputError(
            f"the limit of {name}: it is not something to set. {suggestion(name, settable)}"
        )
    return case.tested() | {n: (x, x) for n, x in held_inputs(case).items()} | dict(limits)


def held_inputs(case: LabelledSet) -> dict[str, float]:
    """The inputs that the bench kept at one value, though their readings scatter.

    Such a range is narrow beside that of another input in the same unit, and beside its own size
    too, unless it lies about zero.
    """
    tested, units = case.tested(), {r.name: r.unit for r in case.stored.ranges}
    held = {}
    for name, (low, high) in tested.items():
        widest = max(b - a for other, (a, b) in tested.items() if units[other] == units[name])
        size = widest if low <= 0 <= high else min(widest, abs(high))
        if 0 < high - low < HELD * size:
            held[name] = (low + high) / 2
    return held


def uncertain(case: LabelledSet) -> dict[str, str]:
    """The fitted coefficients: each quantity's name in the set. A stated value is none."""
    stored = case.stored
    return {
        q: n
        for q, n in case.names().items()
        if n in stored.draws and n in stored.parameters and not is_term(q)
        if stored.parameters[n].status not in ("stated", "tied")
    }


def spread_over(box: Mapping[str, Span], count: int, seed: int = 0) -> dict[str, Array]:
    """Quasi-random points, many of them on the box's faces, and its corners."""
    from scipy.stats import qmc

    inside = (1.2 * qmc.Sobol(len(box), rng=seed).random(count) - 0.1).clip(0, 1)
    corners = list(product((0, 1), repeat=len(box))) if len(box) <= 8 else []
    shares = np.vstack([inside, *corners])
    return {
        name: low + (high - low) * share
        for (name, (low, high)), share in zip(box.items(), shares.T, strict=True)
    }


def feasible(model: Model, case: LabelledSet, points: dict[str, Array]) -> dict[str, Array]:
    """The points that break no rule of the geometry, for any draw."""
    values = case.values(points)
    holds = np.ones(len(next(iter(points.values()))), dtype=bool)
    for rule in model.rules:
        if set(rule.names) <= set(values):
            holds &= np.atleast_2d(rule.holds(*(values[name] for name in rule.names))).all(axis=0)
    if not holds.any():
        raise InputError("the geometry is impossible everywhere within these limits. Check them.")
    return {name: x[holds] for name, x in points.items()}
