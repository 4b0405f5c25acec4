"""A stored curve at any values of its argument: for its short table, and for its chart."""

from collections.abc import Iterator

import numpy as np

from calib.arrays import Array
from calib.checks.finding import Figures
from calib.formats.parameter_set import Estimate, StoredSet, copy_name
from calib.formulas.values import with_ties
from calib.model.charts import Axis, Chart, Series
from calib.problem.block import CURVE_PART
from calib.results.bands import band, estimate
from calib.units import Conversion

ROWS = 10  # of the table, at most


def curve_formulas(stored: StoredSet) -> dict[str, str]:
    """Where the formulas of curves are: among the ties, or the steps of differential equations."""
    return {**(stored.formulas.let if stored.formulas else {}), **stored.ties}


def curve_at(stored: StoredSet, name: str, x: Array) -> Array:
    """Shape (sets, x): the best curve, and then its draws."""
    n, entries, formulas = name + CURVE_PART, stored.parameters, curve_formulas(stored)
    values = {
        key: np.array([entry.value, *stored.draws.get(key, ())])[:, None]
        for key, entry in entries.items()
        if key.startswith(n) and key not in formulas
    }
    values[f"{n}angle"] = np.pi * (x - values[f"{n}from"]) / values[f"{n}width"]
    steps = [*(n + part for part in ("inside", "waves", "below", "above")), name]
    return np.asarray(with_ties(values, {key: formulas[key] for key in steps})[name])


def unit_of_curve(stored: StoredSet, name: str) -> str:
    return stored.parameters[f"{name}{CURVE_PART}size"].unit


def curve_tables(stored: StoredSet, figures: Figures) -> Iterator[tuple[str, Estimate]]:
    """Each curve at round values within the tested range, in the record's unit."""
    from matplotlib.ticker import MaxNLocator

    for name, curve in stored.curves.items():
        unit, scale = curve.unit * (curve.unit != "1"), Conversion()
        if any(tested.name == curve.argument for tested in stored.ranges):
            unit, scale = figures.unit_of(curve.argument)
        low, high = sorted(scale.from_si(end) for end in (curve.low, curve.high))
        ticks = np.round(MaxNLocator(ROWS, steps=[1, 2, 5, 10]).tick_values(low, high), 12)
        shown = [x for x in ticks if low - 1e-9 * abs(low) <= x <= high + 1e-9 * abs(high)]
        sets = curve_at(stored, name, scale.to_si(np.array(shown)))
        for at, each in zip(shown, sets.T, strict=True):
            label = f"{curve.argument} = {at:g} {unit}".strip()
            yield copy_name(name, label), estimate(each, unit_of_curve(stored, name))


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
