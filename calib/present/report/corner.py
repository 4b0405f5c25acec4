"""The corner plot of the draws. Its panels are drawn in one set of axes, which is far quicker."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from calib.arrays import Array
from calib.present.report.canvas import COLOURS, inches, marked, styled
from calib.present.report.contents import Corner

PANEL = 0.91  # of the step from one panel to the next, which is 1
TICK, BINS, SIZE = 0.04, 24, 7.5


def corner_figure(corner: Corner, note: str = "") -> Figure:
    """Each parameter's draws, and each pair's. The best fit is marked."""
    count = len(corner.labels)
    limits = np.array([*map(_limits, corner.draws, corner.best)])
    low, span = limits[:, :1], np.diff(limits)
    draws, best = (PANEL * (x - low) / span for x in (corner.draws, corner.best[:, None]))
    draws = np.where((draws >= 0) & (draws <= PANEL), draws, np.nan)
    ticks = [_ticks(*ends) for ends in limits]
    names = [
        fill(label, 22) + f"\n[{unit}]" * bool(unit)
        for label, unit in zip(corner.labels, corner.units, strict=True)
    ]

    numbers = inches([text for each in ticks for text in each], SIZE)
    margin = numbers + 0.25 + 0.13 * max(name.count("\n") + 1 for name in names)
    size = max(1.2 * count + 1.1, 4.0)
    step = (size - margin - 0.1) / count  # in inches
    with styled():
        figure = Figure((size, size))
        edge, side = margin / size, count * step / size
        axes = figure.add_axes((edge, edge, side, side))
        axes.set(xlim=(0, count), ylim=(0, count))
        axes.set_axis_off()

        frames: list[tuple[float, float]] = []
        dots, marks, gap = [], [], (np.nan, np.nan)
        for k in range(count):
            floor = count - 1 - k  # of row k
            heights, edges = np.histogram(draws[k], BINS, (0, PANEL))
            heights = floor + 0.95 * PANEL * heights / max(heights.max(), 1)
            outline = np.repeat(k + edges, 2), [floor, *np.repeat(heights, 2), floor]
            axes.fill(*outline, color=COLOURS[0], alpha=0.6, linewidth=0)
            axes.plot(k + best[k, [0, 0]], [floor, floor + PANEL], color=COLOURS[1], linewidth=1)
            frames += [(k, floor), (k + PANEL, floor), gap]
            for column in range(k):
                frames += [(column, floor + PANEL), (column, floor), (column + PANEL, floor), gap]
                dots.append([column + draws[column], floor + draws[k]])
                marks.append([column + best[column], floor + best[k]])

            for text, at in ticks[k].items():
                frames += [(k + at, 0), (k + at, -TICK), gap]
                slant: dict[str, Any] = {"rotation": 40, "rotation_mode": "anchor", "va": "top"}
                axes.text(k + at, -1.2 * TICK, text, ha="right", size=SIZE, **slant)
                if k:
                    frames += [(0, floor + at), (-TICK, floor + at), gap]
                    axes.text(-1.8 * TICK, floor + at, text, ha="right", va="center", size=SIZE)
            below, aside = -(0.65 * numbers + 0.2) / step, -(numbers + 0.14) / step
            axes.text(k + PANEL / 2, below, names[k], ha="center", va="top", size=SIZE)
            if k:
                upright: dict[str, Any] = {"rotation": 90, "va": "center", "ma": "center"}
                axes.text(aside, floor + PANEL / 2, names[k], ha="right", size=SIZE, **upright)

        if dots:
            faint: dict[str, Any] = {"markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
            axes.plot(
                *np.hstack(dots), "o", color=COLOURS[0], markersize=1.6, antialiased=False, **faint
            )
            axes.plot(*np.hstack(marks), "+", color=COLOURS[1])
        axes.plot(*np.transpose(frames), color="black", linewidth=0.8, clip_on=False)
        return marked(figure, note)


def _limits(draws: Array, best: float) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = 0.05 * (high - low) or 1e-9 * abs(best) or 1.0
    return min(low, best) - margin, max(high, best) + margin


def _ticks(low: float, high: float) -> dict[str, float]:
    """Each label's place along a panel."""
    values = [x for x in MaxNLocator(3).tick_values(low, high) if low <= x <= high]
    return {f"{x + 0.0:.6g}".replace("-", "−"): PANEL * (x - low) / (high - low) for x in values}
