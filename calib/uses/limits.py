"""Points spread over what a bench can be set to."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model, Span
from calib.noise.terms import is_term
from calib.results.cases import LabelledSet
from calib.uses.conditions import settable
from calib.uses.evaluation import check_stand_ins
from calib.uses.grid import lacks_unit, read_axis, split_values
from calib.uses.prediction import case_values

Limit = str | tuple[float | str, float | str] | float

HELD = 0.05  # a tested range this narrow, by both measures in `held_inputs`, is only scatter


def si_limits(stored: StoredSet, model: Model, limits: Mapping[str, Limit]) -> dict[str, Span]:
    """The limits in SI.

    Each is "0.3..0.6 m", a pair of ends, or one value. A bare number is in SI.
    """
    quantities, spans = settable(stored, model), {}
    for name, limit in limits.items():
        with located(f"the limit of {name}"):
            if name not in quantities:
                raise InputError(f"unknown name. {suggestion(name, quantities)}")
            if len(split_values(limit)[0]) > 2:
                raise InputError('give its two ends, as in "0.3..0.6 m".')
            values = read_axis(stored, quantities[name], limit, assume_si=True).values
            spans[name] = float(values.min()), float(values.max())
    return spans


def without_units(stored: StoredSet, model: Model, texts: Mapping[str, str]) -> dict[str, str]:
    """The SI unit of each quantity whose text has a bare number where a unit is due."""
    quantities, found = settable(stored, model), {}
    for name in (name for name in texts if name in quantities):
        with located(name):
            amounts = split_values(texts[name])[0]
        if any(lacks_unit(quantities[name], *amount) for amount in amounts):
            found[name] = quantities[name].unit
    return found


def search_box(case: LabelledSet, model: Model, limits: Mapping[str, Span]) -> dict[str, Span]:
    """The tested ranges, but for the limits given. A limit on a diameter is one on its area."""
    replaced = {s.quantity.name: s.replaces for s in model.stand_ins if s.formula}
    fitted = {replaced.get(name, name) for name in uncertain(case)}
    box = case.tested() | {n: (x, x) for n, x in held_inputs(case).items()}
    free = [n for n in (*model.arguments(replaced), *box) if replaced.get(n, n) not in fitted]
    for name in set(limits) - set(free):
        raise InputError(
            f"the limit of {name}: it is not something to set. {suggestion(name, free)}"
        )
    check_stand_ins(model, limits)
    limited = {replaced.get(name, name) for name in limits}
    kept = {n: x for n, x in box.items() if n in limits or replaced.get(n, n) not in limited}
    return kept | dict(limits)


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
    values = case_values(case, model, points)
    holds = np.ones(len(next(iter(points.values()))), dtype=bool)
    for rule in model.rules:
        if set(rule.names) <= set(values):
            holds &= np.atleast_2d(rule.holds(*(values[name] for name in rule.names))).all(axis=0)
    if not holds.any():
        raise InputError("the geometry is impossible everywhere within these limits. Check them.")
    return {name: x[holds] for name, x in points.items()}
