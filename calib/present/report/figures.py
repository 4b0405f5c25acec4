"""Charts as pictures."""

from itertools import cycle
from math import ceil
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from calib.model.charts import Axis, Chart, Series
from calib.present.display import Shown, Units
from calib.present.report.canvas import COLOURS, INK, inches, marked, saved, styled
from calib.present.rounding import short

MANY_POINTS = 500
MOST_LEGEND_ROWS, MOST_IN_A_KEY, LONGEST_NAME = 8, 16, 40


class Key(NamedTuple):
    """What the colours mean."""

    label: str
    colours: Any
    ticks: dict[float, str]  # by their place, counted in colours


class TicksInView(MaxNLocator):
    """A tick beyond the axis is not drawn, but takes as long to make."""

    def __call__(self) -> Any:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        ticks, slack = np.asarray(super().__call__()), 1e-9 * (high - low)
        return ticks[(ticks >= low - slack) & (ticks <= high + slack)]


def chart_picture(chart: Chart, units: Units, note: str = "", kind: str = "svg") -> bytes:
    return saved(chart_figure(chart, units, note), kind)


def chart_figure(chart: Chart, units: Units, note: str = "") -> Figure:
    """`note` marks the picture, which may travel without its report."""
    width, height = (9.2, 3.2) if chart.wide else (4.6, 3.5)
    if chart.y.names:
        height = 1.4 + 0.26 * len(chart.y.names)
    with styled():
        figure = Figure((width, height))
        axes = figure.add_axes((0.15, 0.2, 0.8, 0.7))
        x, y = (units.of(axis.like or "", axis.unit) for axis in (chart.x, chart.y))
        colours, key = _family_key(chart, units)
        key = _draw(axes, chart.series, x, y, colours) or key
        _mark_out(axes, axes.xaxis, chart.x, x, 9 if chart.wide else 5)
        _mark_out(axes, axes.yaxis, chart.y, y, 6)

        # The margins, in inches. A power of ten stands above the axis, under the title.
        formatter = axes.yaxis.get_major_formatter()
        numbers = inches(formatter.format_ticks([*axes.get_yticks()]))
        pad = 0.22 if formatter.get_offset() else 0.08
        title = fill(chart.title, 110 if chart.wide else 48)
        axes.set_title(title, pad=72 * pad)
        left, top = numbers + 0.38, pad + 0.06 + 0.17 * (title.count("\n") + 1)
        right = 0.6 + inches(key.ticks.values()) if key else 0.22
        bottom = 0.52 + _legend(figure, axes, width) + 0.06 * bool(note)
        across, up = max(width - left - right, 1), max(height - top - bottom, 0.3)
        axes.set_position((left / width, bottom / height, across / width, up / height))
        axes.xaxis.set_label_coords(0.5, -0.27 / up)
        axes.yaxis.set_label_coords(-(numbers + 0.15) / across, 0.5)
        if key:
            _draw_key(axes, key, across)
        return marked(figure, note)


def _label(axis: Axis, shown: Shown) -> str:
    return f"{axis.label} [{shown.label}]" if shown.label else axis.label


def _mark_out(axes: Axes, side: Any, axis: Axis, shown: Shown, most: int) -> None:
    side.set_label_text(_label(axis, shown))
    if axis.names:
        side.set_ticks(range(len(axis.names)), [x[:LONGEST_NAME] for x in axis.names])
        side.set_inverted(True)
    elif axis.logarithmic:
        axes.set(**{f"{side.axis_name}scale": "log"})
        side.set_major_formatter("{x:g}")
        if np.ptp(np.log10(side.get_view_interval())) < 2.5:
            side.set_major_locator(LogLocator(subs=(1, 2, 5)))
        side.set_minor_formatter("")
    else:
        side.set_major_locator(TicksInView(most, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))


def _legend(figure: Figure, axes: Axes, width: float) -> float:
    """Put it under the axes, and give its height."""
    named = [artist for artist in axes.get_children() if artist.get_gid()]
    labels = [str(artist.get_gid()) for artist in named]
    for artist in named:
        artist.set_gid("")
    if not named:
        return 0.0
    columns = min(max(int((width + 0.1) / (inches(labels, 8) + 0.55)), 1), len(labels))
    rows = min(ceil(len(labels) / columns), MOST_LEGEND_ROWS)
    shown = slice(rows * columns)
    figure.legend(named[shown], labels[shown], loc="lower center", ncols=columns)
    return 0.08 + 0.17 * rows


def _family_key(chart: Chart, units: Units) -> tuple[dict[float | None, Any], Key | None]:
    """A colour for each level of a family of curves."""
    levels = sorted({series.level for series in chart.series if series.level is not None})
    if chart.family is None or not levels:
        return {}, None
    shown = units.of(chart.family.like or "", chart.family.unit)
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
    every = ceil(len(levels) / MOST_IN_A_KEY)
    ticks = {k + 0.5: short(shown.scale.from_si(levels[k])) for k in range(0, len(levels), every)}
    return dict(zip(levels, colours, strict=True)), Key(_label(chart.family, shown), colours, ticks)


def _draw_key(axes: Axes, key: Key, across: float) -> None:
    """A bar of colours beside the axes. Matplotlib's own costs as much as the rest of a chart."""
    left, right, count = 1 + 0.12 / across, 1 + 0.22 / across, len(key.colours)
    steps = [
        [(left, k / count), (right, k / count), (right, (k + 1) / count), (left, (k + 1) / count)]
        for k in range(count)
    ]
    place: dict[str, Any] = {"transform": axes.transAxes, "clip_on": False}
    axes.add_collection(PolyCollection(steps, facecolors=key.colours, **place), autolim=False)
    for at, text in key.ticks.items():
        axes.text(right + 0.05 / across, at / count, text, va="center", **place)
    aside = right + (inches(key.ticks.values()) + 0.13) / across
    axes.text(aside, 0.5, key.label, rotation=90, va="center", **place)


def _draw(
    axes: Any,
    all_series: list[Series],
    x_unit: Shown,
    y_unit: Shown,
    family: dict[float | None, Any],
) -> Key | None:
    """A series' label is kept as its artist's id, since legends drop labels that begin with _."""
    colours, stacked, key = cycle(COLOURS), 0.0, None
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
        elif series.style in ("line", "trace", "share", "bar") or (
            series.style == "points" and several
        ):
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
            case "bar":
                ends = np.broadcast_arrays(stacked, stacked + x)
                corners = [
                    [(a, k - 0.35), (b, k - 0.35), (b, k + 0.35), (a, k + 0.35)]
                    for a, b, k in zip(*ends, y, strict=True)
                ]
                axes.add_collection(PolyCollection(corners, linewidth=0, **look))
                axes.margins(0, 0.03)
                stacked = stacked + x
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
                ticks = {float(k): short(levels[k - 1]) for k in range(1, len(levels) + 1)}
                key = Key(series.label, field.get_facecolor(), ticks)
    return key
