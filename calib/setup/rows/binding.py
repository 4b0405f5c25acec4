"""A record in the model's terms, and the rows of it that are fit to use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.dynamics.inputs import BetweenRows, option_of
from calib.errors import Caution, InputError, located
from calib.formats.fit_file import Free, Noise
from calib.model.base import Quantity
from calib.noise.terms import is_term, sensor_of
from calib.problem.chain import Chain
from calib.setup.reading.entries import check_limits
from calib.setup.rows.gaps import Log

NO_ROW = 0  # the row number of a time that only a driver has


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
    warnings: tuple[Caution, ...] = ()
    parted_by: tuple[str, ...] = ()  # the labels that part its rows into runs
    drivers: tuple["Binding", ...] = ()  # the files that some of its inputs come from
    is_averaged: bool = False  # its [[data]] block says how, if only by average = 1
    between_rows: dict[str, BetweenRows] = field(default_factory=dict)  # by the options' names
    censored: dict[str, dict[int, int]] = field(default_factory=dict)  # by output and row: the side
    settings: dict[str, pd.Series] = field(default_factory=dict)  # unused columns, by row
    chain: Chain = field(default_factory=Chain)
    landmarks: tuple[str, ...] = ()  # its outputs, if it is a table beside runs in time

    @property
    def times(self) -> Array:
        return self.columns["time"]

    @property
    def is_read(self) -> Array:
        """Whether each row has a reading."""
        read = map(np.isfinite, self.outputs.values())
        return np.asarray(np.any([np.zeros(len(self.rows), dtype=bool), *read], axis=0))

    @property
    def driven(self) -> set[str]:
        return {name for driver in self.drivers for name in driver.columns} - {"time"}

    def logs(self) -> list[Log]:
        """The inputs that a time record's own file holds."""
        return [
            Log(name, self.times, values, self.rows)
            for name, values in self.columns.items()
            if name != "time" and not is_term(name) and name not in self.driven
        ]

    def moves(self, name: str) -> BetweenRows:
        return self.between_rows.get(option_of(name), "hold")

    def warned(self, *warnings: Caution) -> "Binding":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def unscored(self, rows: Array) -> "Binding":
        """The binding with these rows kept, but without their readings."""
        return replace(
            self, outputs={n: np.where(rows, np.nan, x) for n, x in self.outputs.items()}
        )

    def take(self, rows: Any) -> "Binding":
        return self.mapped(lambda values: values[rows])

    def runs(self) -> list["Binding"]:
        numbers = self.run_numbers()
        return [self.take(numbers == number) for number in range(numbers.max() + 1)]

    def run_numbers(self) -> Array:
        """A number for each row, shared by the rows that have the same labels."""
        run = np.zeros(len(self.rows), dtype=int)
        for name in self.parted_by:
            run = pd.factorize(run * len(run) + pd.factorize(self.labels[name])[0])[0]
        return run

    def mapped(self, change: Any) -> "Binding":
        """The binding with `change` applied to every column."""
        tables = {
            part: {name: change(values) for name, values in getattr(self, part).items()}
            for part in ("columns", "outputs", "labels")
        }
        return replace(self, rows=change(self.rows), **tables)  # type: ignore[arg-type]


def joined(parts: Sequence[Binding]) -> Binding:
    """The rows of parts of one record, one part after another."""
    tables: dict[str, Any] = {
        table: {
            name: np.concatenate([getattr(part, table)[name] for part in parts])
            for name in getattr(parts[0], table)
        }
        for table in ("columns", "outputs", "labels")
    }
    whole = replace(parts[0], rows=np.concatenate([part.rows for part in parts]), **tables)
    return whole.warned(*(warning for part in parts for warning in part.warnings))


def complete_rows(binding: Binding, needs_outputs: bool) -> Binding:
    """The complete rows of a steady table, where a row without a reading tells nothing."""

    def gaps(name: str, values: Array) -> Array:
        reading = binding.outputs.get(sensor_of(name), 0.0)
        return np.asarray(np.isnan(values) & np.isfinite(reading))

    empty = {name: gaps(name, values) for name, values in binding.columns.items()}
    empty = {name: gap for name, gap in empty.items() if name not in binding.chain.raws}
    empty |= {name: labels == "" for name, labels in binding.labels.items()}
    unread = np.isnan([*binding.outputs.values()]).all(axis=0) if needs_outputs else False
    usable = ~(np.any([np.zeros(len(binding.rows), bool), *empty.values()], axis=0) | unread)
    if not usable.any():
        raise InputError("every row has an empty cell that the fit needs. Check the columns.")
    warnings = mostly_empty({name: gap & ~np.asarray(unread) for name, gap in empty.items()})
    complete = binding.take(usable)
    outputs = {n: x for n, x in complete.outputs.items() if np.isfinite(x).any()}
    return replace(
        complete,
        outputs=outputs,
        left_out=int((~usable).sum()),
        warnings=(*binding.warnings, *warnings),
    )


def mostly_empty(empty: Mapping[str, Array]) -> Iterator[Caution]:
    for name in (name for name, gap in empty.items() if gap.mean() >= 0.5):
        yield Caution(
            f"'{name}' is empty in most rows, which were left out.",
            "If its cells were merged, list its heading under fill_down.",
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


def averaged(binding: Binding, size: int) -> Binding:
    runs = len(binding.rows) // size
    if not runs:
        raise InputError(f"average = {size} is more than the {len(binding.rows)} rows. Lower it.")

    def mean(values: Array) -> Array:
        grouped = values[: runs * size].reshape(runs, size)
        if values.dtype == object and (grouped != grouped[:, :1]).any():
            raise InputError("average would mix rows of different labels. Part them with keep.")
        return np.asarray(grouped.mean(axis=1) if values.dtype.kind == "f" else grouped[:, 0])

    return replace(binding.mapped(mean), left_out=binding.left_out + len(binding.rows) % size)
