"""A record in the model's terms, and the rows of it that are fit to use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError, counted, located
from calib.formats.fit_file import Free, Noise
from calib.models.base import Quantity
from calib.problem.entries import check_limits


@dataclass(frozen=True)
class Binding:
    record: str
    quantities: dict[str, Quantity]  # the model's, and the terms of the noise
    fixed: dict[str, Any]
    own: set[str]  # what this record's `set` gave
    free: dict[str, Free]
    columns: dict[str, Array]  # of inputs and parameters
    outputs: dict[str, Array]
    labels: dict[str, Array]
    rows: Array
    units: dict[str, str]  # as the record writes them
    atmosphere: float
    left_out: int = 0
    warnings: tuple[str, ...] = ()

    def runs(self, per: list[str]) -> Array:
        """A number for each row, shared by the rows that have the same labels."""
        run = np.zeros(len(self.rows), dtype=int)
        for name in per:
            run = pd.factorize(run * len(run) + pd.factorize(self.labels[name])[0])[0]
        return run

    def mapped(self, change: Any) -> "Binding":
        """With `change` applied to every column."""
        tables = {
            part: {name: change(values) for name, values in getattr(self, part).items()}
            for part in ("columns", "outputs", "labels")
        }
        return replace(self, rows=change(self.rows), **tables)  # type: ignore[arg-type]


def complete_rows(binding: Binding, needs_outputs: bool) -> Binding:
    def gaps(name: str, values: Array) -> Array:
        reading = binding.outputs.get(name.rpartition(".")[0], 0.0)
        return np.asarray(np.isnan(values) & np.isfinite(reading))

    empty = {name: gaps(name, values) for name, values in binding.columns.items()}
    empty |= {name: labels == "" for name, labels in binding.labels.items()}
    unread = np.isnan([*binding.outputs.values()]).all(axis=0) if needs_outputs else False
    usable = ~(np.any([np.zeros(len(binding.rows), bool), *empty.values()], axis=0) | unread)
    if not usable.any():
        raise InputError("every row has an empty cell that the fit needs. Check the columns.")
    warnings = [
        f"'{name}' is empty in most rows, which were left out. If its cells were merged, "
        "list its heading under fill_down."
        for name, gap in empty.items()
        if (gap & ~np.asarray(unread)).mean() >= 0.5
    ]
    complete = binding.mapped(lambda values: values[usable])
    outputs = {n: x for n, x in complete.outputs.items() if np.isfinite(x).any()}
    return replace(
        complete,
        outputs=outputs,
        left_out=int((~usable).sum()),
        warnings=(*binding.warnings, *warnings),
    )


def check_columns(binding: Binding, noise: Mapping[str, Noise]) -> None:
    for name, values in binding.columns.items():
        low, high = binding.quantities[name].limits
        for at in np.flatnonzero((values < low) | (values > high))[:1]:
            with located(f"row {binding.rows[at]}, {name}"):
                check_limits(binding.quantities[name], values[at])
    for name, values in binding.outputs.items():
        if name in noise and noise[name].log and (values <= 0).any():
            raise InputError(
                f"row {binding.rows[(values <= 0).argmax()]}: {name} is not positive, so it has no "
                "logarithm. Leave out the row, or use relative noise in place of log."
            )


def in_time_order(binding: Binding, per: list[str]) -> Binding:
    if "time" not in binding.columns:
        raise InputError("time must be a column of the record. Or give time_step under [[data]].")
    times, warnings = binding.columns["time"], []
    run = binding.runs(per)
    steps = np.diff(times)[np.diff(run) == 0]
    if (steps < 0).any():
        warnings.append(
            f"Time runs backwards at {counted(int((steps < 0).sum()), 'row')}, so the rows were "
            "sorted. If the file holds several runs, part them with first_row and last_row."
        )
    table = np.column_stack([run, times, *np.nan_to_num([*binding.outputs.values()])])
    once = np.unique(table, axis=0, return_index=True)[1]
    if len(once) < len(times):
        warnings.append(f"Left out {counted(len(times) - len(once), 'row')} that repeat others.")
    if repeats := len(once) - len(np.unique(table[:, :2], axis=0)):
        warnings.append(
            f"{counted(repeats, 'row')} repeat a time stamp, and count as readings at one time. "
            "If the clock is coarser than the sampling, give time_step."
        )
    order = once[np.lexsort((once, times[once]))]
    return replace(binding.mapped(lambda x: x[order]), warnings=(*binding.warnings, *warnings))


def averaged(binding: Binding, size: int) -> Binding:
    runs = len(binding.rows) // size
    if not runs:
        raise InputError(f"average = {size} is more than the {len(binding.rows)} rows. Lower it.")

    def mean(values: Array) -> Array:
        grouped = values[: runs * size].reshape(runs, size)
        if values.dtype == object and (grouped != grouped[:, :1]).any():
            raise InputError("average would mix rows of different labels. Part them with keep.")
        return np.asarray(grouped.mean(axis=1) if values.dtype.kind == "f" else grouped[:, 0])

    return binding.mapped(mean)
