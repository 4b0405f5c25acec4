"""A set against records that it was not fitted to: their scores, findings and pictures."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calib.checks.cycle import free_run_findings, free_runs
from calib.checks.finding import Figures, Finding
from calib.checks.held_out_error import Score
from calib.checks.verdict import inputs_table, readings_table
from calib.errors import counted, listing
from calib.formats.parameter_set import OutputError, StoredSet
from calib.inference.tasks import Runner
from calib.model.charts import Axis, Chart, Series
from calib.present.wording import figures_in
from calib.problem.filtered import FilteredProblem
from calib.results.cases import LabelledSet, label_choices
from calib.results.notes import record_notes
from calib.results.tested_range import SLACK, TestedRange
from calib.setup.study import Study
from calib.uses.check.forecasting import Forecast, forecasts

MOST_CHARTS = 24


@dataclass(frozen=True)
class Unseen:
    stored: StoredSet
    study: Study
    parts: list[Forecast]

    @classmethod
    def of(
        cls,
        stored: StoredSet,
        study: Study,
        run: Runner,
        stands_for: Mapping[str, str] | None = None,
        anew: Collection[str] = (),
    ) -> "Unseen":
        return cls(stored, study, forecasts(stored, study, stands_for or {}, anew, run))

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row a reading, in SI."""
        tables = (
            readings_table(part.problem, part.held_out).assign(low=part.band[0], high=part.band[1])
            for part in self.parts
        )
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def inputs(self) -> pd.DataFrame:
        return pd.concat((inputs_table(part.problem) for part in self.parts), ignore_index=True)

    @cached_property
    def scores(self) -> list[Score]:
        return [
            Score(rows, self.inputs, self.study.tolerance, self._figures, record, fitted)
            for (record, output, group), rows in self.table.groupby(
                ["record", "output", "group"], sort=False
            )
            for fitted in [self._fitted(output, group or None)]
        ]

    def findings(self) -> Iterator[Finding]:
        yield from record_notes(self.study)
        for part in self.parts:
            yield from self._extrapolation(part)
            yield from _running_free(part)
            for name, value in part.found.items():
                yield Finding(
                    "of-the-new-run",
                    "Found from the new record, as belonging to its run and not to the set: {}.",
                    about=f"{name} = {self._figures.value(name, value)}",
                )
        for score in self.scores:
            if score.error.held_out is not None and score.error.inside_band is None:
                yield Finding(
                    "no-band",
                    "The set gives no band for {}: it holds no noise level there, or too many of "
                    "its draws have no solution.",
                    about=score.name,
                )

    def charts(self) -> list[Chart]:
        return [self._chart(score) for score in self.scores[:MOST_CHARTS]]

    @cached_property
    def _figures(self) -> Figures:
        return figures_in(self.stored)

    def _fitted(self, output: str, group: str | None) -> OutputError | None:
        errors = [e for e in self.stored.validation.errors if e.output == output and not e.record]
        alike = [error for error in errors if error.group == group] or errors
        return max(alike, key=lambda error: error.largest, default=None)

    def _extrapolation(self, part: Forecast) -> Iterator[Finding]:
        problem, choices = part.problem, label_choices(self.stored)
        for block in problem.blocks.values():
            labels = {c: x for c, x in block.labels.items() if x in choices.get(c, ())}
            case = LabelledSet(self.stored, labels)
            values = block.values(part.best[None], problem.index)
            tested, names = TestedRange.of(case, problem.model), case.tested().keys() - {"time"}
            columns = {
                name: np.broadcast_to(x, (1, len(block.rows)))[0]
                for name, x in values.items()
                if name in names
            }
            untried = np.broadcast_to(tested.is_untried(columns), len(block.rows))
            faults = {}
            for name, is_beyond in tested.beyond(columns, SLACK):
                ends = " to ".join(self._figures.value(name, x) for x in tested.spans[name])
                faults[f"{name} is outside the calibrated range ({ends})"] = is_beyond
                untried = untried & ~is_beyond
            faults["The combination of inputs is unlike any that was calibrated"] = untried
            for fault, where in faults.items():
                if len(rows := block.rows[where]):
                    yield Finding(
                        "extrapolated",
                        f"{fault} in {counted(len(rows), 'row')} of {block.record} "
                        f"({listing(rows, 5)}).",
                        "There the set is extrapolated; fit those rows too before relying on it.",
                        decisive=True,
                    )

    def _chart(self, score: Score) -> Chart:
        rows, output, quantities = score.rows, score.error.output, self.study.quantities
        inputs = self.inputs.loc[rows.index]
        in_time = "time" in inputs and bool(inputs.time.notna().all())
        varying = ["time"] if in_time else [name for name in inputs if inputs[name].nunique() > 1]
        axis = Axis(output.replace("_", " "), quantities[output].unit, output)
        predicted = rows.held_out.replace(np.inf, np.nan).to_numpy()
        across, x = replace(axis, label=f"predicted {axis.label}"), predicted
        if len(varying) == 1:
            (name,) = varying
            across = Axis(name.replace("_", " "), quantities[name].unit, name)
            x = inputs[name].to_numpy()
        order, ends = np.argsort(x, kind="stable"), rows[["low", "high"]].to_numpy().T
        series = [
            Series("record", x, rows.measured.to_numpy(), "points"),
            Series("set, 95 % band of a reading", x[order], predicted[order], band=ends[:, order]),
        ]
        return Chart(f"Prediction of {score.name}", across, axis, series, wide=in_time)


def _running_free(part: Forecast) -> Iterator[Finding]:
    """A filter leans on the readings, so its short forecasts alone could pass a wrong set."""
    if isinstance(problem := part.problem, FilteredProblem):
        for free in free_runs(problem, problem.coordinates.of(part.best), 0):
            name = f"{problem.readings.output[free.at[0]]} in {problem.block_of(free.at[0]).record}"
            yield from free_run_findings(name, free)
