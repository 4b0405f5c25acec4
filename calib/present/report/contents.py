"""The pictures of a report as plain data, which can travel to whoever draws them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.charts import Chart
from calib.present.budget import budget_chart
from calib.present.display import Units
from calib.present.roles import roles
from calib.results.views import MOST_BLOCKS, Views

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_IN_A_CORNER = 9  # more are too small to read


class Corner(NamedTuple):
    title: str
    labels: list[str]
    units: list[str]
    draws: Array  # (parameters, draws), in those units
    best: Array

    @property
    def wide(self) -> bool:
        return len(self.labels) > 3


def sections(
    stored: StoredSet, views: Views | None, units: Units
) -> dict[str, list[Chart | Corner]]:
    """The pictures of each section. Without `views`, only those that need no records."""
    views = views or Views([], [], [], [], _by_label(stored), 0)
    found = roles(stored)
    # The device's own coefficients first; then, where there is room, what else was fitted.
    order = [*found.coefficients, *found.of_run]
    groups = [
        [n for n in order if n in names and n in stored.draws][:MOST_IN_A_CORNER]
        for names in map(set, views.corners)
    ]
    return {
        "fit": [*views.fit],
        "device": [*views.device],
        "held_out": [*views.held_out],
        "residuals": [*views.residuals],
        "corners": [_corner(stored, names, units) for names in groups if names],
        "budget": [*budget_chart(stored)],
    }


def figure_of(picture: Chart | Corner, units: Units, note: str) -> "Figure":
    from calib.present.report.corner import corner_figure
    from calib.present.report.figures import chart_figure

    if isinstance(picture, Corner):
        return corner_figure(picture, note)
    return chart_figure(picture, units, note)


def svg_of(picture: Chart | Corner, units: Units, note: str) -> bytes:
    from calib.present.report.canvas import saved

    return saved(figure_of(picture, units, note))


def _by_label(stored: StoredSet) -> list[list[str]]:
    """Each size's coefficients, with those that all share."""
    labels = {
        n: split_name(n)[1] for n, p in roles(stored).coefficients.items() if p.status != "tied"
    }
    if len(labels) <= MOST_IN_A_CORNER:
        return [list(labels)]
    own = [*dict.fromkeys(filter(None, labels.values()))][:MOST_BLOCKS] or [""]
    return [[name for name in labels if labels[name] in (None, label)] for label in own]


def _corner(stored: StoredSet, names: list[str], units: Units) -> Corner:
    entries = stored.parameters | stored.noise
    shown = {name: units.of(name, entries[name].unit) for name in names}
    label, *others = {split_name(name)[1] for name in names}
    return Corner(
        "Draws" if others or label is None else f"Draws: {label}",
        names if others else [split_name(name)[0] for name in names],
        [unit.label for unit in shown.values()],
        np.array([shown[n].scale.from_si(np.array(stored.draws[n])) for n in names]),
        np.array([shown[n].scale.from_si(entries[n].value) for n in names]),
    )
