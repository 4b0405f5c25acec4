"""Predictions as curves with their bands: a panel for each result."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from calib.arrays import Array
from calib.errors import InputError
from calib.present.display import Shown
from calib.present.predictions.predicted import Predicted, heading, stated
from calib.present.report.canvas import COLOURS, INK, marked, styled
from calib.present.summary import marks

MOST_CURVES, MOST_PANELS = 16, 24
PANELS_ACROSS, PANEL = 3, (3.7, 2.7)  # inches


def prediction_figure(table: Predicted, shown: Mapping[str, Shown]) -> Figure:
    """What has the most values runs along the curves. Each label has panels of its own."""
    numbers = [name for name in table.varying if table.is_number(name)]
    if not numbers:
        raise InputError("a chart needs an input with several values. Give one with --over.")
    along = max(reversed(numbers), key=lambda name: table.given[name].nunique())
    family = [name for name in numbers if name != along]
    labels = [name for name in table.varying if name not in numbers]
    if not family:
        family, labels = labels, []
    curves, places = list(table.groups(family)), list(table.groups(labels))
    panels = [(name, *place) for name in table.matrix or table.leading for place in places]
    if len(curves) > MOST_CURVES or len(panels) > MOST_PANELS:
        raise InputError(
            f"that makes {len(curves)} curves in {len(panels)} panels, and a chart holds "
            f"{MOST_CURVES} in {MOST_PANELS}. Give the other inputs fewer values."
        )
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    colours = list(COLOURS[: len(curves)] if len(curves) <= len(COLOURS) else shades)
    x = table.column(along, shown).to_numpy()
    across = min(
        len(places) if len(places) > 1 else 2 if len(panels) == 4 else len(panels), PANELS_ACROSS
    )
    down = -(-len(panels) // across)
    with styled():
        size = max(PANEL[0] * across, 5.6), PANEL[1] * down + 0.9 + 0.05 * len(curves)
        figure = Figure(size, layout="constrained")
        for number, (name, place, rows) in enumerate(panels, 1):
            axes, ends = figure.add_subplot(down, across, number), table.ends(name, shown)
            axes.set(xlabel=heading(along, shown), ylabel=heading(name, shown))
            axes.set_title(stated(place, shown))
            for (_, own), colour in zip(curves, colours, strict=True):
                at = own.intersection(rows).to_numpy()
                at = at[np.argsort(x[at], kind="stable")]
                _curve(axes, x[at], ends[at], table.found.outside_range.to_numpy()[at], colour)
        held = {n: table.given[n].iloc[0] for n in table.given if n not in table.varying}
        title = f"{table.title}, with 95 % bands" + f". At {stated(held, shown)}" * bool(held)
        figure.suptitle(fill(title, int(14 * size[0])), x=0.01, ha="left", size=9.5)
        keys: dict[str, dict[str, Any]] = {
            stated(key, shown): {"color": c}
            for (key, _), c in zip(curves, colours, strict=True)
            if key
        }
        if table.found.outside_range.any():
            keys["extrapolated"] = {"color": INK, "linestyle": "--"}
        if keys:
            lines = [Line2D([], [], **look) for look in keys.values()]
            columns = max(1, int(15 * size[0] / (8 + max(map(len, keys)))))
            figure.legend(lines, list(keys), loc="outside lower left", ncols=columns)
        return marked(figure, ", ".join(marks(table.stored)).lower())


def _curve(axes: Axes, x: Array, ends: Array, outside: Array, colour: Any) -> None:
    y, low, high = ends.T
    if len(set(x)) < len(x):  # several solutions, which one line cannot join
        axes.vlines(x, low, high, color=colour, alpha=0.4)
        axes.scatter(x, y, 12, facecolors="none", edgecolors=colour)
        axes.scatter(x[~outside], y[~outside], 12, color=colour)
        return
    axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, y, "--", color=colour, linewidth=0.9)
    axes.plot(x, np.where(outside, np.nan, y), marker="." if len(x) < 15 else "", color=colour)
