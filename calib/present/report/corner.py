"""The corner plot of the draws."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from calib.formats.parameter_set import StoredSet, split_name
from calib.present.display import Shown, Units
from calib.present.report.canvas import COLOURS, marked, styled


def corner_figure(stored: StoredSet, names: list[str], units: Units, note: str = "") -> Figure:
    """Each parameter's draws, and each pair's. The best fit is marked."""
    shown = {name: units.of(name, stored.parameters[name].unit) for name in names}
    draws = {name: shown[name].scale.from_si(np.array(stored.draws[name])) for name in names}
    best = {name: shown[name].scale.from_si(stored.parameters[name].value) for name in names}
    size = max(1.2 * len(names) + 1.1, 4.0)
    with styled({"font.size": 7.5}):
        figure = Figure((size, size))
        edge = 1.0 / size
        grid = figure.add_gridspec(
            len(names),
            len(names),
            left=edge,
            bottom=edge,
            right=0.98,
            top=0.97,
            wspace=0.1,
            hspace=0.1,
        )
        for row, up in enumerate(names):
            for column, along in enumerate(names[: row + 1]):
                axes = figure.add_subplot(grid[row, column])
                limits = _limits(draws[along], best[along])
                if along == up:
                    axes.stairs(
                        *np.histogram(draws[up], 24, limits), fill=True, color=COLOURS[0], alpha=0.6
                    )
                    axes.axvline(best[up], color=COLOURS[1], linewidth=1)
                    axes.spines.left.set_visible(False)
                else:
                    dots: dict[str, Any] = {
                        "markersize": 1.6,
                        "markeredgewidth": 0,
                        "alpha": 0.35,
                        "rasterized": True,
                    }
                    axes.plot(draws[along], draws[up], "o", color=COLOURS[0], **dots)
                    axes.plot(best[along], best[up], "+", color=COLOURS[1])
                    axes.set_ylim(_limits(draws[up], best[up]))
                axes.set_xlim(limits)
                _corner_side(axes.xaxis, along, shown, row == len(names) - 1)
                _corner_side(axes.yaxis, up, shown, column == 0 and row > 0)
                axes.tick_params("x", labelrotation=40)
        return marked(figure, note)


def _limits(draws: Any, best: float) -> tuple[float, float]:
    low, high = np.quantile(draws, [0.002, 0.998])
    margin = 0.05 * (high - low) or 1e-9 * abs(best) or 1.0
    return min(low, best) - margin, max(high, best) + margin


def _corner_side(side: Any, name: str, shown: Mapping[str, Shown], is_outer: bool) -> None:
    if not is_outer:
        side.set_ticks([])
        return
    side.set_major_locator(MaxNLocator(3))
    side.set_major_formatter("{x:.6g}")
    one_label = len({split_name(other)[1] for other in shown}) == 1
    label = split_name(name)[0] if one_label else name
    side.set_label_text(fill(label, 22) + (f"\n[{shown[name].label}]" if shown[name].label else ""))
