"""Charts as pictures."""

from itertools import cycle
from textwrap import fill
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from calib.model.charts import Axis, Chart, Series
from calib.present.display import Shown, Units
from calib.present.report.canvas import COLOURS, INK, marked, saved, styled
from calib.present.rounding import short

MANY_POINTS = 500


def chart_picture(chart: Chart, units: Units, note: str = "", kind: str = "svg") -> bytes:
    return saved(chart_figure(chart, units, note), kind)


def chart_figure(chart: Chart, units: Units, note: str = "") -> Figure:
    """`note` marks the picture, which may travel without its report."""
    with styled():
        figure = Figure((9.2, 3.2) if chart.wide else (4.6, 3.5), layout="constrained")
        axes = figure.add_subplot()
        x, y = (units.of(axis.like or "", axis.unit) for axis in (chart.x, chart.y))
        _draw(axes, chart.series, x, y, _family_colours(axes, chart, units))
        axes.set_title(fill(chart.title, 110 if chart.wide else 52))
        for side, axis, shown in ((axes.xaxis, chart.x, x), (axes.yaxis, chart.y, y)):
            side.set_label_text(_label(axis, shown))
            if axis.logarithmic:
                axes.set(**{f"{side.axis_name}scale": "log"})
                side.set_major_formatter("{x:g}")
                if np.ptp(np.log10(side.get_view_interval())) < 2.5:
                    side.set_major_locator(LogLocator(subs=(1, 2, 5)))
                side.set_minor_formatter("")
        named = [artist for artist in axes.get_children() if artist.get_gid()]
        if named:
            labels = [str(artist.get_gid()) for artist in named]
            columns = 4 if chart.wide or max(map(len, labels)) < 12 else 2
            figure.legend(named, labels, loc="outside lower center", ncols=columns)
            for artist in named:
                artist.set_gid("")
        return marked(figure, note)


def _label(axis: Axis, shown: Shown) -> str:
    return f"{axis.label} [{shown.label}]" if shown.label else axis.label


def _family_colours(axes: Any, chart: Chart, units: Units) -> dict[float | None, Any]:
    """A colour for each level of a family of curves, and their key beside the axes."""
    if chart.family is None:
        return {}
    shown = units.of(chart.family.like or "", chart.family.unit)
    levels = sorted({series.level for series in chart.series if series.level is not None})
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    steps = ScalarMappable(Normalize(-0.5, len(levels) - 0.5), ListedColormap(colours))
    key = axes.figure.colorbar(steps, ax=axes, label=_label(chart.family, shown), aspect=30)
    key.set_ticks(range(len(levels)), labels=[short(shown.scale.from_si(x)) for x in levels])
    return dict(zip(levels, colours, strict=True))


def _draw(
    axes: Any,
    all_series: list[Series],
    x_unit: Shown,
    y_unit: Shown,
    family: dict[float | None, Any],
) -> None:
    """A series' label is kept as its artist's id, since legends drop labels that begin with _."""
    colours, stacked = cycle(COLOURS), 0.0
    several = sum(series.style == "points" and series.level is None for series in all_series) > 1
    for series in all_series:
        x = x_unit.scale.from_si(np.asarray(series.x))
        y = (
            np.asarray(series.y)
            if series.style == "shade"
            else y_unit.scale.from_si(np.asarray(series.y))
        )
        colour: Any = INK
        if series.level in family:
            colour = family[series.level]
        elif series.style in ("line", "trace", "share") or (series.style == "points" and several):
            colour = next(colours)
        many = len(x) > MANY_POINTS
        look = {"gid": series.label, "color": colour}
        if series.band is not None:
            low, high = y_unit.scale.from_si(series.band)
            axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, rasterized=many)
        match series.style:
            case "points":
                dots = {"markersize": 1.6, "alpha": 0.6} if len(x) > 300 else {"markersize": 4.2}
                axes.plot(x, y, "o", markeredgewidth=0, rasterized=many, **dots, **look)
            case "line" | "trace":
                axes.plot(x, y, linewidth=0.7 if many else 1.4, rasterized=len(x) > 20000, **look)
            case "reference":
                axes.plot(x, y, "--", linewidth=0.9, gid=series.label, color="#777777")
            case "share":
                axes.fill_between(x, stacked, stacked + y, linewidth=0, alpha=0.85, **look)
                axes.margins(0)
                stacked = stacked + y
            case "shade" if y.any():
                whole = {"transform": axes.get_xaxis_transform(), "rasterized": many}
                axes.fill_between(
                    x, 0, 1, where=y, color="#e8e2d0", linewidth=0, gid=series.label, **whole
                )
            case "field":
                top = np.nanquantile(np.abs(series.z), 0.95)
                levels = MaxNLocator(12, symmetric=True).tick_values(-top, top)
                field = axes.contourf(x, y, series.z, levels, cmap="RdBu_r", extend="both")
                axes.contour(x, y, series.z, [0], colors=INK, linewidths=1.2)
                axes.figure.colorbar(field, label=series.label)
