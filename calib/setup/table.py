"""A record's rows and columns, as a fit file's [[data]] block asks for them."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import Between, Data
from calib.model.base import Quantity
from calib.model.function import Argument
from calib.records import Column, Record
from calib.records.cells import as_text
from calib.units import (
    STANDARD_ATMOSPHERE,
    Conversion,
    conversion,
    is_unit,
    parse_unit,
    si_unit,
    si_value,
    split_value,
)

TIME_HEADINGS = ("t", "timestamp", "час", "время")
_MULTIPLIER = re.compile(r"(?:[×·*]|(?<![^\W\d])[xх])\s*(?:10(?:00+|\^|\*\*|[⁻²³⁴-⁹]|-\d)|1e)")


@dataclass(frozen=True)
class Table:
    record: Record
    data: Data
    atmosphere: float = STANDARD_ATMOSPHERE
    names: frozenset[str] = frozenset()  # of the model, so that its q does not take the column Q
    fixed: Mapping[str, Any] = field(default_factory=dict)  # the fit file's entries, as written
    folder: Path = Path()  # the fit file's

    def find(self, name: str) -> Column | None:
        if name in self.data.columns:
            heading = self.data.columns[name]
            with located(f"columns.{name}"):
                return None if heading is False else self.record.column(heading)
        # A column that the fit file gives to one name is not found under another.
        taken = {column.position for other in self.data.columns if (column := self.find(other))}
        free = [
            column
            for column in self.record.columns
            if column.position not in taken - {None} and column.name not in self.names - {name}
        ]
        column = replace(self.record, columns=tuple(free)).find(name)
        if column or name != "time":
            return column
        timed = [c for c in free if c.unit and is_unit(c.unit) and si_unit(c.unit) == "s"]
        named = [
            c
            for c in free
            if c.name.lower() in TIME_HEADINGS
            and (c.unit is None or c.name in [t.name for t in timed])
        ]
        return next((found[0] for found in (named, timed) if len(found) == 1), None)

    def supplying(self, quantity: Quantity) -> Column | None:
        """The column that gives an input or a parameter row by row."""
        name = quantity.name
        column = None if quantity.choices else self.find(name)
        # A function has no units to show that G is not g, so there a default yields only to g.
        is_guarded = isinstance(quantity, Argument) and not quantity.required and len(name) == 1
        if column and is_guarded and column.name != name and name not in self.data.columns:
            return None
        return column

    def require(self, name: str) -> Column:
        if column := self.find(name):
            return column
        if name in self.data.columns:
            raise InputError(f"columns.{name} is false, but it is needed. Name its column.")
        raise InputError(f"there is no column '{name}'. {suggestion(name, self.record.units)}")

    def written_unit(self, name: str) -> str | None:
        """The unit that a column's values are in, after any linear conversion."""
        if name in self.data.convert:
            gain = self.data.convert[name].gain
            unit, raw = split_value(gain)[1] or "", self._stated_unit(name)
            if not unit:  # a plain factor corrects a reading, and leaves it its unit
                return raw
            top, _, bottom = unit.rpartition("/")
            per_reading = top and parse_unit(bottom).powers[-1] and not parse_unit(top).powers[-1]
            return (top if per_reading or (top and bottom == raw) else unit) or None
        return self._stated_unit(name)

    def si_unit(self, name: str) -> str:
        with located(f"column '{self.require(name).name}'"):
            return si_unit(self.written_unit(name))

    def si(self, quantity: Quantity) -> Array:
        """The quantity's column in SI, with NaN for gaps."""
        name, column = quantity.name, self.require(quantity.name)
        values, unit = self.record.numbers(column), self.written_unit(name)
        with located(f"column '{column.name}'"):
            is_explained = name in self.data.convert or name in self.data.units
            if _MULTIPLIER.search(column.name) and not is_explained:
                raise InputError(
                    "its heading has a multiplier, which could be meant either way. State the true "
                    f"unit under units, or give convert = {{ {name} = {{ gain = 0.001 }} }}."
                )
            if unit is None and quantity.unit != "1" and name not in self.data.convert:
                raise InputError(
                    f"it has no unit. Write one in its heading, as in '{column.name} "
                    f'[{quantity.unit}]\', or give units = {{ {name} = "{quantity.unit}" }}.'
                )
            to_si = conversion(
                unit or quantity.unit, quantity.unit, quantity.datum, self.atmosphere
            )
            if name not in self.data.convert:
                return np.asarray(to_si.to_si(values))
            return np.asarray(self._line(quantity, to_si).to_si(values))

    def _line(self, quantity: Quantity, to_si: Conversion) -> Conversion:
        """From a raw sensor's reading to SI. `to_si` converts the unit of its gain."""
        name, line = quantity.name, self.data.convert[quantity.name]
        gain, gain_unit = split_value(line.gain)
        per = (gain_unit or "").removeprefix(self.written_unit(name) or "").lstrip("/")
        if per and (raw := self._stated_unit(name)):
            gain *= conversion(raw, per).factor / parse_unit(per).factor
        # The offset alone says where zero is; without one, the gain's unit does.
        zero = to_si.offset
        if split_value(line.offset) != (0, None):
            zero = si_value(line.offset, quantity.unit, quantity.datum, self.atmosphere)
            zero += to_si.offset if not _says_datum(line.offset) and quantity.datum else 0
        return Conversion(gain * to_si.factor, zero)

    def labels(self, name: str) -> Array:
        return self.require(name).labels()

    def selected(self, quantities: dict[str, Quantity]) -> "Table":
        """The rows that `keep` and `window` ask for."""
        table = self
        choices: dict[str, Any] = dict(self.data.keep)
        if self.data.window:
            choices["time"] = Between(min=self.data.window[0], max=self.data.window[1])
        for name, choice in choices.items():
            with located("window" if name == "time" and self.data.window else f"keep.{name}"):
                matches = table._matches(name, choice, quantities)
                table = replace(table, record=table.record.take(matches))
                if not len(table.record):
                    raise InputError("no row is left. Check the value and its unit.")
        return table

    def check_names(self, known: Collection[str]) -> None:
        for key in ("columns", "units", "convert"):
            for name in getattr(self.data, key):
                if name not in known:
                    raise InputError(f"{key}.{name}: unknown name. {suggestion(name, known)}")

    def _stated_unit(self, name: str) -> str | None:
        return self.data.units.get(name, self.require(name).unit)

    def _matches(self, name: str, choice: Any, quantities: dict[str, Quantity]) -> Array:
        column = self.require(name)
        if column.is_label and not isinstance(choice, Between):
            wanted = choice if isinstance(choice, list) else [choice]
            labels = column.labels()
            for label in set(map(as_text, wanted)) - set(labels):
                raise InputError(f"no row has '{label}'. {suggestion(label, set(labels))}")
            return np.isin(labels, [as_text(label) for label in wanted])
        quantity = quantities.get(name) or Quantity(name, self.si_unit(name), "")
        # Text is in no range, which lets a filter drop the rows that a logger marked as bad.
        readable = replace(self, record=self.record.take(~column.is_text))
        values = np.full(len(self.record), np.nan)
        values[~column.is_text] = readable.si(quantity)

        def si(amount: Any) -> float:
            return si_value(amount, quantity.unit, quantity.datum, self.atmosphere)

        def near(amount: Any) -> Array:
            return np.isclose(values, si(amount), rtol=1e-12, atol=0)

        if not isinstance(choice, Between):
            return np.asarray(np.any([near(x) for x in np.ravel(np.array(choice, object))], axis=0))
        above = True if choice.min is None else (values > si(choice.min)) | near(choice.min)
        below = True if choice.max is None else (values < si(choice.max)) | near(choice.max)
        return np.asarray(np.isfinite(values) & above & below)


def _says_datum(amount: float | str) -> bool:
    return parse_unit(split_value(amount)[1] or "1").datum is not None
