"""What to measure next: test points, and any instrument that would help more than they do."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape
from math import sqrt
from statistics import fmean

import pandas as pd

from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model, Span
from calib.noise.terms import is_term, kind_of
from calib.present.display import Units
from calib.present.rounding import short
from calib.present.sheets import aligned
from calib.problem.block import CURVE_PART
from calib.results.cases import LabelledSet, cases
from calib.results.stored_model import as_measured
from calib.uses.conditions import settable
from calib.uses.limits import Limit, held_inputs, si_limits
from calib.uses.next_points import Choice, next_points
from calib.uses.sobol import output_indices

MOST_POINTS = 1000
WORTH_SAYING = 0.05  # the least narrowing of an interval for which an instrument is advised


@dataclass(frozen=True)
class Plan:
    """Test points to run next. Print it to read them in the records' units."""

    points: pd.DataFrame
    """In SI, a row for each run, after any label columns. A point to be repeated recurs."""
    shrinkage: dict[str, float]
    """Each interval's expected width, over its present one."""
    advice: list[str]
    """Where a better instrument or measurement would do more than the points."""
    _text: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(self._text)}</pre>'


def plans(
    stored: StoredSet,
    model: Model,
    limits: Mapping[str, Limit] | None = None,
    points: int = 5,
    only: Mapping[str, str] | None = None,
) -> Plan:
    """Plan so many points for each group with coefficients of its own, or for the one in `only`."""
    if not (isinstance(points, int) and 1 <= points <= MOST_POINTS):
        raise InputError(f"points is {points}. Give a whole number from 1 to {MOST_POINTS}.")
    model = as_measured(stored, model)
    spans = si_limits(stored, model, limits or {})
    frames, advice, blocks, indices = [], [], [], []
    shrinkage: dict[str, float] = {}
    for case in cases(stored, only=only):
        blocks += [f"== {case.name}"] * bool(case.name)
        if model.is_time_series:
            blocks.append(
                "A run is not a list of test points, so none are chosen for a time record."
            )
            # A second run like the first halves the variance that the readings cause.
            left, rival = _after_a_second_run(case), "a second run"
        else:
            choice = next_points(case, model, spans, points)
            left, rival = choice.shrinkage, "these points"
            frames.append(pd.DataFrame({**case.labels, **choice.points}))
            shrinkage |= {name: min(x, shrinkage.get(name, 1)) for name, x in left.items()}
            blocks += _point_blocks(case, model, spans, choice)
        better = list(_better_measurements(stored, left, rival))
        advice += better
        indices.append(_index_table(output_indices(case, model, spans)))
        blocks += ["\n".join(better), indices[-1]]
    if any(indices):
        blocks.append(
            "The indices treat the coefficients as independent: they leave out the correlations."
        )
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return Plan(table, shrinkage, advice, "\n\n".join(filter(None, blocks)))


def _point_blocks(
    case: LabelledSet, model: Model, limits: Mapping[str, Span], choice: Choice
) -> list[str]:
    units = Units.as_written(case.stored)
    quantities = settable(case.stored, model)
    shown = {n: units.of(n, quantities[n].unit, quantities[n].datum) for n in choice.points}
    runs = choice.points.index.value_counts()
    rows = [
        [
            *(short(shown[name].scale.from_si(point[name]), 4) for name in shown),
            f"repeat this one: run it {runs[k]} times" * int(runs[k] > 1),
        ]
        for k, point in choice.points.drop_duplicates().iterrows()
    ]
    held = [
        f"The records held {name} at about {short(shown[name].scale.from_si(value))} "
        f"{shown[name].label}".strip()
        + ". Give it a limit if the bench can vary it."
        for name, value in held_inputs(case).items()
        if name in shown and name not in limits
    ]
    gains = [[name, f"{100 * (1 - left):.0f} %"] for name, left in _by_curve(choice.shrinkage)]
    return [
        aligned([[*(f"{name} [{s.unit}]" for name, s in shown.items()), ""], *rows]),
        "\n".join(held),
        aligned([["coefficient", "interval should shrink by"], *gains]),
    ]


def _by_curve(shrinkage: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    """The terms of a curve mean nothing singly, so they are given as one, by their mean."""
    shares: dict[str, list[float]] = {}
    for name, left in shrinkage.items():
        curve, is_part, _ = name.partition(CURVE_PART)
        shares.setdefault(f"the curve of {curve}" if is_part else name, []).append(left)
    return ((name, fmean(each)) for name, each in shares.items())


def _after_a_second_run(case: LabelledSet) -> dict[str, float]:
    return {
        name: sqrt(1 - sum(s.share for s in sources if _is_scatter(s.source)) / 2)
        for name, sources in case.stored.budget.items()
        if name in case.names().values()
    }


def _is_scatter(source: str) -> bool:
    return kind_of(split_name(source)[0]) == "readings"


def _better_measurements(stored: StoredSet, left: Mapping[str, float], rival: str) -> Iterator[str]:
    """Halving a source's uncertainty takes away three quarters of its share of the variance."""
    stated = {n for n, p in (stored.parameters | stored.noise).items() if p.status == "stated"}
    gains: dict[str, list[str]] = {}
    for name, after_points in left.items():
        sources = [s for s in stored.budget.get(name, []) if s.source in stated]
        if top := max(sources, key=lambda s: s.share, default=None):
            gain = 1 - sqrt(1 - 0.75 * min(top.share, 1))
            if gain > max(1 - after_points, WORTH_SAYING):
                gains.setdefault(top.source, []).append(
                    f"{name} by {100 * gain:.0f} % ({rival}: {100 * (1 - after_points):.0f} %)"
                )
    for source, narrowed in gains.items():
        is_sensor = is_term(split_name(source)[0])
        better = (
            f"instrument for {source.partition('.')[0]}"
            if is_sensor
            else f"measurement of {source}"
        )
        yield (
            f"A better {better} would help more than {rival}. One twice as accurate would narrow "
            f"{', '.join(narrowed)}."
        )


def _index_table(indices: Mapping[str, Mapping[str, float]]) -> str:
    names = next(iter(indices.values()), {})
    rows = [[name, *(f"{of[name]:.2f}" for of in indices.values())] for name in names]
    return aligned([["Sobol total index", *indices], *rows]) if rows else ""
