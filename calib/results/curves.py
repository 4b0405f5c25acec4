"""A stored curve at any values of its argument: for its short table, and for its chart."""

from collections.abc import Iterator

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Estimate, StoredSet, copy_name
from calib.formulas.values import with_ties
from calib.model.charts import Axis, Chart, Series
from calib.results.bands import band, estimate
from calib.setup.curves import INFIX

ROWS = 7  # of the table


def curve_at(stored: StoredSet, name: str, x: Array) -> Array:
    """Shape (sets, x): the best curve, and then its draws."""
    n, entries = name + INFIX, stored.parameters
    values = {
        key: np.array([entry.value, *stored.draws.get(key, ())])[:, None]
        for key, entry in entries.items()
        if key.startswith(n) and key not in stored.ties
    }
    values[f"{n}angle"] = np.pi * (x - values[f"{n}from"]) / values[f"{n}width"]
    steps = [*(n + part for part in ("inside", "waves", "below", "above")), name]
    return np.asarray(with_ties(values, {key: stored.ties[key] for key in steps})[name])


def unit_of_curve(stored: StoredSet, name: str) -> str:
    return stored.parameters[f"{name}{INFIX}size"].unit


def curve_tables(stored: StoredSet) -> Iterator[tuple[str, Estimate]]:
    for name, curve in stored.curves.items():
        x = np.array([float(f"{x:.4g}") for x in np.linspace(curve.low, curve.high, ROWS)])
        for at, sets in zip(x, curve_at(stored, name, x).T, strict=True):
            label = f"{curve.argument} = {at:g} {curve.unit}".removesuffix(
                " 1" * (curve.unit == "1")
            )
            yield copy_name(name, label), estimate(sets, unit_of_curve(stored, name))


def curve_charts(stored: StoredSet) -> Iterator[Chart]:
    for name, curve in stored.curves.items():
        sets = curve_at(stored, name, x := np.linspace(curve.low, curve.high, 100))
        spans_decades = bool(sets.min() > 0 and sets[0].max() > 30 * sets[0].min())
        yield Chart(
            f"The curve of {name}",
            Axis(curve.argument, curve.unit, curve.argument),
            Axis(name, unit_of_curve(stored, name), name, spans_decades),
            [Series("fitted, with its 95 % band", x, sets[0], band=band(sets[1:]))],
        )
