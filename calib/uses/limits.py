"""Points spread over what a bench can be set to."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, suggestion
from calib.model.base import Model, Span
from calib.noise.terms import is_term
from calib.results.cases import LabelledSet


def search_box(case: LabelledSet, model: Model, limits: Mapping[str, Span]) -> dict[str, Span]:
    """The tested ranges, but for the limits given."""
    settable = [name for name in model.arguments() if name not in uncertain(case)]
    for name in set(limits) - set(settable):
        raise InputError(
            f"--limit {name}: it is not something to set. {suggestion(name, settable)}"
        )
    return case.tested() | dict(limits)


def uncertain(case: LabelledSet) -> dict[str, str]:
    """The fitted coefficients: each quantity's name in the set."""
    stored = case.stored
    return {
        q: n
        for q, n in case.names().items()
        if n in stored.draws and n in stored.parameters and not is_term(q)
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
