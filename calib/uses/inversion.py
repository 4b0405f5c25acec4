"""The setting that gives a wanted result, with its interval: each draw is solved for by itself."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model, Quantity, Span, Values
from calib.model.batches import batch_size
from calib.results.cases import LabelledSet
from calib.results.tested_range import TestedRange
from calib.uses import banding, prediction
from calib.uses.roots import Miss, Roots, best_roots, drawn_roots, scan_points

MOST_ROWS = 2000  # each takes some fifty predictions
MOST_ROOTS = 10  # of one row
TIMES = 2001  # at which a run is worked out, to be interpolated
FAR = 1e300  # stands for a root that a draw does not have, so that quantiles can be taken


@dataclass(frozen=True)
class Goal:
    unknown: Quantity
    target: str  # the result whose wanted values are a column of the conditions
    within: Span | None = None  # where to look, if not everywhere
    noise: bool = False


def solve(stored: StoredSet, model: Model, conditions: pd.DataFrame, goal: Goal) -> pd.DataFrame:
    """One row for each solution, under its condition's index, and an empty one if there is none."""
    name, parts = goal.unknown.name, []
    if model.is_time_series and name != "time":
        raise InputError(
            f"a run can be solved for its time alone. Give {name} several values with --over, and "
            "read the result off the table."
        )
    for case, rows in prediction.by_case(stored, model, conditions, unknown=[name]):
        # A function takes a parameter as one number, so there each row is a call of its own.
        is_plain = model.is_cheap or {name, *rows} <= {goal.target, *prediction.logged(case, model)}
        size = prediction.ROWS_AT_ONCE if is_plain and not model.is_time_series else 1
        for first in range(0, len(rows), size):
            some = rows.iloc[first : first + size]
            columns = {n: some[n].to_numpy() for n in some if n != goal.target}
            found = _solved(_Curves(case, model, goal, columns, some[goal.target].to_numpy()))
            parts.append(found.set_axis(some.index[found.index]))
    return pd.concat(parts).sort_index(kind="stable")


def late_starts(
    stored: StoredSet, model: Model, conditions: pd.DataFrame, goal: Goal
) -> Iterator[str]:
    """A warning that a time which was solved for is on the record's clock, and is no duration."""
    if model.dynamics and stored.formulas:
        for case, _ in prediction.labelled(stored, model, conditions, unknown=["time"]):
            if start := _Curves(case, model, goal, {}, np.empty(0)).start:
                yield f"The run starts at {start:g} s, and the times are on that clock."


@dataclass(frozen=True)
class _Curves:
    """The results against the unknown, at each of some rows."""

    case: LabelledSet
    model: Model
    goal: Goal
    columns: Mapping[str, Array]
    wanted: Array
    _runs: dict[int, Any] = field(default_factory=dict)

    @property
    def tested(self) -> Span | None:
        low, high = self.case.tested().get(self.goal.unknown.name, (0.0, 0.0))
        return (low, high) if low < high else None

    @property
    def span(self) -> Span:
        """Where the roots are expected: as stated, as tested, or around the present value."""
        unknown = self.goal.unknown
        if span := self.goal.within or self.tested:
            return span
        if (held := TestedRange.of(self.case, self.model).spans.get(unknown.name)) is None:
            present = prediction.case_values(self.case, self.model, self.columns)
            usual = present.get(unknown.name, unknown.start or unknown.default or 0.0)
            held = (np.ravel(usual)[0],) * 2
        middle = float(np.mean(held))
        return (middle - abs(middle) / 2, middle + abs(middle)) if middle else (0.0, 1.0)

    @property
    def start(self) -> float:
        """The time at which a run starts."""
        return min(self.span[0], (self.tested or self.span)[0])

    def at(self, rows: Array, x: Array, draws: int) -> tuple[dict[str, Any], dict[str, Array]]:
        case, name = replace(self.case, draws=draws), self.goal.unknown.name
        if self.model.is_time_series:
            return self._in_time(case, x)
        if (
            x.shape[1] == 1
            and not self.model.is_cheap
            and name in prediction.logged(case, self.model)
        ):
            # A function was given its inputs as arrays, and would get a lone row as a number.
            values, results = self.at(rows.repeat(2), x.repeat(2, axis=1), draws)
            return _first_row(values), _first_row(results)
        columns = {n: column[rows] for n, column in self.columns.items()}
        return prediction.run_in_full(case, self.model, columns | {name: x})

    def _in_time(self, case: LabelledSet, x: Array) -> tuple[dict[str, Any], dict[str, Array]]:
        times = np.linspace(self.start, self.span[1], TIMES)
        if case.draws not in self._runs:
            columns = {name: column.repeat(TIMES) for name, column in self.columns.items()}
            self._runs[case.draws] = prediction.run_in_full(
                case, self.model, columns | {"time": times}
            )
        values, results = self._runs[case.draws]

        def interpolated(curves: Array) -> Array:
            pairs = zip(x, np.broadcast_to(curves, (len(x), TIMES)), strict=True)
            found = np.array([np.interp(at, times, curve) for at, curve in pairs])
            return found > 0.5 if np.asarray(curves).dtype == bool else found

        return _first_row(values) | {"time": x}, {n: interpolated(y) for n, y in results.items()}

    def miss(self, rows: Array, draws: int = 0) -> Miss:
        target = self.goal.target

        def of(x: Array) -> Array:
            values, results = self.at(rows, x, draws)
            if target not in results:
                raise InputError(f"this set does not give {target}. Check what it needs.")
            found = np.broadcast_to(results[target], x.shape)
            if self.goal.noise and draws and len(x) > 1 and target in self.case.stored.noise_laws:
                found = self.case.with_noise(target, found, values)
            return np.asarray(found - self.wanted[rows])

        return of


def _first_row(values: Values) -> dict[str, Any]:
    return {name: x[..., :1] if np.ndim(x) else x for name, x in values.items()}


def _solved(curves: _Curves) -> pd.DataFrame:
    goal, case, count = curves.goal, curves.case, len(curves.wanted)
    name, (low, high) = goal.unknown.name, curves.span
    points = scan_points(
        (low, high), (low, high) if curves.model.is_time_series else goal.unknown.limits
    )
    # Code of unknown robustness is taken far from its range only if that is needed.
    is_confined = goal.within or not curves.model.is_cheap
    near = points[(low <= points) & (points <= high)] if is_confined else points
    if not len(near):
        raise InputError(f"{name} is impossible everywhere in that span. Check its unit.")
    with np.errstate(all="ignore"):
        every = best_roots(curves.miss, near, count)
        if len(set(every.row)) < count and len(near) < len(points) and not goal.within:
            every = best_roots(curves.miss, points, count)
        roots, remarks = _chosen(every, None if goal.within else curves.tested)
        ends = [f"{name}{end}" for end in ("", "_low", "_high")]
        found = pd.DataFrame(
            dict.fromkeys(ends, np.nan), index=np.setdiff1d(range(count), roots.row)
        )
        found = found.assign(outside_range=False, flags="no solution")
        if not len(roots.row):
            return found
        sets = batch_size(
            prediction.case_values(case, curves.model, {**curves.columns, name: roots.x})
        )
        x = drawn_roots(
            curves.miss(roots.row, case.draws), roots, sets, high - low, (points[0], points[-1])
        )
        x[0] = roots.x
        values, results = curves.at(roots.row, np.where(np.isinf(x), np.nan, x), case.draws)

    setting = banding.with_band(case, goal.unknown, x.clip(-FAR, FAR))
    setting = {n: np.where(np.abs(end) < FAR**0.5, end, np.nan) for n, end in setting.items()}
    columns = {n: column[roots.row] for n, column in curves.columns.items()} | {name: roots.x}
    rest = banding.summary(case, curves.model, columns, len(roots.x), values, results, {})
    rest = {
        n: y for n, y in rest.items() if n.removesuffix("_low").removesuffix("_high") != goal.target
    }
    unreached = np.isinf(x).mean(axis=0)
    for k, is_open in enumerate(np.isnan(setting[ends[1]] + setting[ends[2]]) & (unreached > 0)):
        doubt = f"not reached in about {unreached[k]:.0%} of the draws" * int(is_open)
        own = rest["flags"][k].replace("no band", "") if is_open else rest["flags"][k]
        rest["flags"][k] = "; ".join(filter(None, [*remarks[k], doubt, own.strip("; ")]))
    solved = pd.DataFrame(setting | rest, index=roots.row)
    return pd.concat([solved, found]) if len(found) else solved


def _chosen(roots: Roots, tested: Span | None) -> tuple[Roots, list[list[str]]]:
    """For each row, the roots in the tested range, or else the nearest, with remarks on each."""
    low, high = tested or (-np.inf, np.inf)
    distance = np.maximum(low - roots.x, roots.x - high).clip(0)
    is_mirrored = (roots.x < 0) & (low >= 0)  # as the second root of a square is
    kept, remarks = [], []
    for row in np.unique(roots.row):
        own = np.flatnonzero(roots.row == row)
        nearest = own[distance[own] == distance[own].min()]
        has_more = not is_mirrored[np.setdiff1d(own, nearest)].all()
        for number, k in enumerate(nearest[:MOST_ROOTS], 1):
            beyond = "above" if roots.onward[k] > 0 else "below"
            said = {
                f"solution {number} of {len(nearest)}": len(nearest) > 1,
                f"edge of a plateau: values {beyond} it give the same": roots.is_edge[k],
                "there is another solution outside the tested range": has_more,
            }
            kept.append(k)
            remarks.append([remark for remark, applies in said.items() if applies])
    return Roots(*(part[np.array(kept, dtype=int)] for part in roots)), remarks
