"""A table with units, as read from a file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calib.arrays import Array
from calib.errors import Caution, InputError, listing, suggestion
from calib.records.cells import NUMBER, as_text, kind_of
from calib.records.headings import key
from calib.records.notes import Note
from calib.records.zero import Zero


class StepsBack(Caution):
    """A warning that is withdrawn if the record turns out to hold several runs."""


class SkippedHour(Caution):
    """A warning that is withdrawn if the clock is stated."""


class EmptyColumns(Caution):
    """A warning that is withdrawn if the table is a matrix."""


@dataclass(frozen=True)
class Written:
    """A long file's numbers as they were spelt. Only labels need that, so it is fetched late."""

    fetch: Callable[[], Array]
    rows: Array  # of those fetched


@dataclass(frozen=True)
class Column:
    name: str
    unit: str | None
    position: int | None  # in the file, from 1; None for a column that was made
    values: NDArray[np.float64]  # in the file's unit; NaN for a gap or text
    is_text: NDArray[np.bool_]
    cells: Array  # as written
    spellings: tuple[str, ...] = ()
    is_clock: bool = False
    zero: Zero | None = None  # of stamps: the moment that its values count from
    is_percent: bool = False  # its cells are fractions that a workbook shows in per cent
    has_typed_unit: bool = False  # its cells are such as "25 %", which may serve as labels
    written: Written | None = field(default=None, repr=False)

    @property
    def heading(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    @property
    def is_label(self) -> bool:
        return bool(self.is_text.sum() > np.isfinite(self.values).sum())

    def take(self, rows: Any) -> "Column":
        parts = {name: getattr(self, name)[rows] for name in ("values", "is_text", "cells")}
        written = self._written and replace(self._written, rows=self._written.rows[rows])
        return replace(self, written=written, **parts)

    @property
    def _written(self) -> Written | None:
        """The cells as written; None once the column has been given other rows than its file's."""
        return self.written if self.written and len(self.written.rows) == len(self.cells) else None

    def labels(self) -> Array:
        """The cells as text, with "" for a gap.

        Numbers get one spelling, unless 1.1 would join 1.10.
        """
        as_written = self.is_text | (
            (self.is_clock or self.has_typed_unit) & np.isfinite(self.values)
        )
        numbers = np.isfinite(self.values)
        cells = self._written.fetch()[self._written.rows] if self._written else self.cells
        spellings = {as_text(cell) for cell in set(cells[numbers])}
        if self.is_label or len(spellings) > len(set(self.values[numbers])):
            as_written = as_written | numbers
        cells = np.where(as_written, cells.astype(object), self.values)
        return np.array([as_text(cell) for cell in cells], dtype=object)


@dataclass(frozen=True)
class Record:
    """A table as it was read. `record[heading]` is a column in the file's own unit.

    It also has `units`, `rows`, `guesses`, `skipped`, `warnings` and `to_frame()`.
    """

    columns: tuple[Column, ...]
    rows: NDArray[np.int64]  # each row's number in the file
    guesses: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, list[int]] = field(default_factory=dict)  # what: row numbers
    warnings: tuple[Caution, ...] = ()
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, heading: str | int) -> NDArray[np.float64]:
        """A column's numbers, in the file's own unit."""
        return self.numbers(self.column(heading))

    @property
    def units(self) -> dict[str, str | None]:
        return {column.name: column.unit for column in self.columns}

    def to_frame(self) -> pd.DataFrame:
        """Headings as `name [unit]`, values in the file's own units."""

        def content(column: Column) -> Any:
            if column.is_label:
                return column.labels()
            if column.is_text.any():
                return np.where(column.is_text, column.cells.astype(object), column.values)
            return column.values

        return pd.DataFrame({column.heading: content(column) for column in self.columns})

    def take(self, rows: Any) -> "Record":
        return replace(
            self, columns=tuple(c.take(rows) for c in self.columns), rows=self.rows[rows]
        )

    def find(self, heading: str | int) -> Column | None:
        """The column at a position from 1, or of a name: exactly, or else whatever the case and
        spacing.
        """
        if isinstance(heading, int):
            return next((c for c in self.columns if c.position == heading), None)
        for matches in (
            [c for c in self.columns if heading in (c.heading, *c.spellings[:1])],
            [c for c in self.columns if heading == c.name],
            [c for c in self.columns if key(heading) in map(key, (c.name, c.heading))],
            [c for c in self.columns if key(heading) in map(key, c.spellings)],
        ):
            # A second column of the same name is numbered, but is as good a match.
            twins = [c for c in self.columns if matches and c.name.startswith(f"{heading} #")]
            if len(matches + twins) > 1:
                positions = listing(sorted({c.position or 0 for c in matches + twins}))
                raise InputError(
                    f"'{heading}' could be any of the columns {positions}. "
                    "Choose one by its position, under columns."
                )
            if matches:
                return matches[0]
        return None

    def column(self, heading: str | int) -> Column:
        """One that is asked for outright may also be a note above the table."""
        if found := self.find(heading) or self._noted(str(heading)):
            return found
        names = [*(c.name for c in self.columns), *(note.name for note in self.notes)]
        raise InputError(f"there is no column '{heading}'. {suggestion(str(heading), names)}")

    def _noted(self, heading: str) -> Column | None:
        notes = {note for note in self.notes if key(note.name) == key(heading)}
        if len(notes) > 1:
            raise InputError(f"'{heading}' is noted twice above the table. Give it under set.")
        for name, unit, value in notes:
            values = np.full(len(self), value)
            return Column(name, unit, None, values, np.zeros(len(self), dtype=bool), values)
        return None

    def numbers(self, column: Column) -> NDArray[np.float64]:
        if column.is_text.any():
            at = int(column.is_text.argmax())
            cure = "Mend the cell, or list it under missing if it marks a gap."
            if kind_of(column.cells[at]) == NUMBER:
                cure = "It would be one with the other decimal mark, so check the key decimal."
            elif column.is_label:
                cure = "Nor is most of the column. If it holds times, give time_step in its place."
            raise InputError(
                f"row {self.rows[at]}, column '{column.name}': '{as_text(column.cells[at])[:40]}' "
                f"is not a number. {cure}"
            )
        return column.values
