"""A record's rows and columns, as a fit file's [[data]] block asks for them."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import Between, Data, Free
from calib.model.base import Quantity
from calib.model.function import Argument
from calib.records import Column, Record
from calib.records.cells import as_text
from calib.records.headings import ends_in_its_unit, key, unknown_unit
from calib.records.stamps import DATE_NAMES, TIME_NAMES
from calib.records.traces import seconds_in
from calib.setup.reading import weighing
from calib.setup.reading.entries import is_free
from calib.setup.reading.raw_signals import Signal, signal_of
from calib.units import (
    STANDARD_ATMOSPHERE,
    si_unit,
    si_value,
)
from calib.units.conversions import counted_as
from calib.units.readings import share_in

AIR = Quantity("atmospheric_pressure", "Pa", datum="absolute")
_OPERATOR = re.compile(r"[-+*/^]")
_MULTIPLIER = re.compile(r"(?:[×·*]|(?<![^\W\d])[xх])\s*(?:10(?:00+|\^|\*\*|[⁻²³⁴-⁹]|-\d)|1e)")


@dataclass(frozen=True)
class Table:
    record: Record
    data: Data
    atmosphere: float = STANDARD_ATMOSPHERE
    names: frozenset[str] = frozenset()  # of the model, so that its q does not take the column Q
    fixed: Mapping[str, Any] = field(default_factory=dict)  # the fit file's entries, as written
    folder: Path = Path()  # the fit file's
    consulted: set[str] = field(default_factory=set)  # the columns whose cells were taken, by name

    @property
    def entries(self) -> dict[str, Any]:
        return {**self.fixed, **self.data.set}

    def unused(self) -> list[Column]:
        """The file's own columns that nothing has read. Dates go with a clock."""
        has_stamps = any(column.zero for column in self.record.columns)
        return [
            column
            for column in self.record.columns
            if column.position and column.name not in self.consulted
            if not (has_stamps and key(column.name) in DATE_NAMES)
        ]

    def numbers(self, column: Column) -> Array:
        self.consulted.add(column.name)
        return self.record.numbers(column)

    def find(self, name: str) -> Column | None:
        if name in self.data.columns:
            heading = self.data.columns[name]
            with located(f"columns.{name}"):
                return None if heading is False else self._named(heading)
        # A column that the fit file gives to one name is not found under another.
        taken = {column.position for other in self.data.columns if (column := self.find(other))}
        free = [
            column
            for column in self.record.columns
            if column.position not in taken - {None} and column.name not in self.names - {name}
        ]
        column = replace(self.record, columns=tuple(free)).find(name)
        column = column or (self._time(free) if name == "time" else None)
        return column or self._with_unknown_unit(name, free)

    def _named(self, heading: str | int) -> Column:
        try:
            return self.record.column(heading)
        except InputError as error:
            terms = _OPERATOR.split(str(heading))
            if terms[1:] and any(term.strip() in self.record.units for term in terms):
                raise InputError(f"{error} A formula of columns goes under compute.") from None
            raise

    def _with_unknown_unit(self, name: str, free: list[Column]) -> Column | None:
        """Found, so that its unit is refused and no default takes its place."""
        for column in free if name not in self.entries else ():
            if not column.unit and (unit := unknown_unit(column.name, name)):
                return None if column.is_label else replace(column, unit=unit)
        return None

    def _time(self, free: list[Column]) -> Column | None:
        timed = [c for c in free if seconds_in(c.unit)]
        named = [
            c
            for c in free
            if key(c.name) in TIME_NAMES and (seconds_in(c.unit) or not (c.unit or c.is_label))
        ]
        elapsed = [c for c in named if c.zero is None]  # a logger may write its stamps beside it
        return next((found[0] for found in (named, elapsed, timed) if len(found) == 1), None)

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

    def written_unit(self, name: str, wanted: str | None = None) -> str | None:
        """The unit that a column's values are in, after `convert`."""
        return self.signal(name, wanted).unit

    def shown_units(self, quantities: Iterable[Quantity]) -> dict[str, str]:
        """The units as written.

        A pressure that a barometer's column shifted is in kPa, since a set cannot shift it back.
        """
        return {
            q.name: "kPa" if self.shift_of(q) and np.ndim(self.air(q)) else unit
            for q in quantities
            if (unit := self.written_unit(q.name, q.unit))
        }

    def si_unit(self, name: str) -> str:
        unit = self.written_unit(name)
        with located(f"column '{self.require(name).name}'"):
            self._check_known(name, unit)
            return si_unit(unit)

    def _check_known(self, name: str, unit: str | None) -> None:
        try:
            si_unit(unit)
        except InputError as error:
            raise InputError(
                f'{error} Mend the heading, or give units = {{ {name} = "…" }}. If the column is '
                f"not {name}, give columns = {{ {name} = false }}."
            ) from None

    def si(self, quantity: Quantity) -> Array:
        """The quantity's column in SI, with NaN for gaps."""
        column, values = self.require(quantity.name), self._si(quantity)
        if sign := self.shift_of(quantity):
            with located(f"column '{column.name}'"):
                values = values + sign * (self.air(quantity) - self.atmosphere)
        if (beyond := np.isnan(values) & np.isfinite(column.values)).any():
            signal, at = self.signal(quantity.name, quantity.unit), int(beyond.argmax())
            if signal.curve and not signal.curve.covers(column.values[at]):
                raise InputError(
                    f"row {self.record.rows[at]}, column '{column.name}': {column.values[at]:g} is "
                    f"outside its calibration table ({signal.curve.span}). Extend the table, or "
                    "leave the row out with keep."
                )
        return values

    def with_atmosphere(self) -> "Table":
        """The one that is stated, or the mean of a barometer's column."""
        air: Any = self.entries.get(AIR.name, "fit")
        if not is_free(air := air.start if isinstance(air, Free) and air.sd else air):
            with located(AIR.name):
                return replace(self, atmosphere=si_value(air, "Pa"))
        with suppress(InputError):  # told if a pressure needs it
            if self.find(AIR.name) and np.isfinite(read := self.si(AIR)).any():
                return replace(self, atmosphere=float(np.nanmean(read)))
        return self

    def shift_of(self, quantity: Quantity) -> int:
        """1 if the atmosphere is added to its column, -1 if it is taken off, and else 0."""
        if not quantity.datum or quantity.name == AIR.name:
            return 0
        signal = replace(self.signal(quantity.name, quantity.unit), curve=None)
        without, with_one = (signal.si(np.zeros(1), quantity, air)[0] for air in (0.0, 1.0))
        return round(float(with_one - without))

    def air(self, quantity: Quantity) -> Array | float:
        """The atmosphere that takes a pressure to this quantity's datum: by row, if it was read."""
        entry = self.entries.get(AIR.name)
        if is_free(entry) and not getattr(entry, "sd", None):
            raise InputError(
                f"{AIR.name} is fitted or tied, so it cannot convert between gauge and absolute. "
                f"Fix it, or give {quantity.name} as {quantity.datum}."
            )
        return self.si(AIR) if entry is None and self.find(AIR.name) else self.atmosphere

    def density(self, quantity: Quantity) -> weighing.Density | None:
        """What a flow is divided by, if it was weighed and the model wants its volume."""
        if not weighing.is_weighed(self.written_unit(quantity.name, quantity.unit), quantity.unit):
            return None

        def given(other: Quantity) -> Any:
            if other.name in self.entries or other.name not in self.names:
                return self.entries.get(other.name) if other.name in self.names else None
            return self.si(other) if self.find(other.name) else None

        return weighing.density_for(quantity, given)

    def _si(self, quantity: Quantity) -> Array:
        name, column = quantity.name, self.require(quantity.name)
        values, signal = self.numbers(column), self.signal(name, quantity.unit)
        with located(f"column '{column.name}'"):
            if _MULTIPLIER.search(column.name) and not (
                signal.is_scaled or name in self.data.units
            ):
                raise InputError(
                    "its heading has a multiplier, which could be meant either way. State the true "
                    f"unit under units, or give convert = {{ {name} = {{ gain = 0.001 }} }}."
                )
            if signal.unit is None and quantity.unit != "1" and not signal.is_scaled:
                raise InputError(
                    f"it has no unit. Write one in its heading, as in '{column.name} "
                    f'[{quantity.unit}]\', or give units = {{ {name} = "{quantity.unit}" }}.'
                )
            self._check_known(name, signal.unit)
            if density := self.density(quantity):
                mass = signal.si(values, replace(quantity, unit="kg/s"), self.atmosphere)
                return np.asarray(mass / density.value)
            return signal.si(values, quantity, self.atmosphere)

    def signal(self, name: str, wanted: str | None) -> Signal:
        raw = self.stated_unit(name)
        with located(f"convert.{name}"):
            return signal_of(raw, self.data.convert.get(name), wanted, self.folder)

    def labels(self, name: str) -> Array:
        self.consulted.add((column := self.require(name)).name)
        return column.labels()

    def selected(self, quantities: dict[str, Quantity]) -> "Table":
        """The rows that `keep` and `window` ask for."""
        table = self
        choices = [(f"keep.{name}", name, choice) for name, choice in self.data.keep.items()]
        if window := self.data.window:
            choices.append(("window", "time", Between(min=window[0], max=window[1])))
        for place, name, choice in choices:
            with located(place):
                matches = table._matches(name, choice, quantities)
                table = replace(table, record=table.record.take(matches))
                if not len(table.record):
                    raise InputError("no row is left. Check the value and its unit.")
        return table

    def check_names(self, known: Collection[str]) -> None:
        for section in ("columns", "units", "convert"):
            for name in getattr(self.data, section):
                if name not in known:
                    raise InputError(f"{section}.{name}: unknown name. {suggestion(name, known)}")

    def stated_unit(self, name: str) -> str | None:
        """The unit of a column as it stands in the file."""
        column = self.require(name)
        if column.is_percent and ((stated := self.data.units.get(name)) == "1" or share_in(stated)):
            return column.unit or "1"  # a workbook's percentages are fractions, whichever is stated
        # A model that itself takes p_kPa is written for the numbers as they are.
        is_in_name = key(name) != key(column.name) and key(name) in map(key, column.spellings[:1])
        is_in_name = is_in_name and ends_in_its_unit(column.spellings[0])
        return self.data.units.get(name, None if is_in_name else column.unit)

    def _matches(self, name: str, choice: Any, quantities: dict[str, Quantity]) -> Array:
        column = self.require(name)
        if column.is_label and not isinstance(choice, Between):
            wanted = choice if isinstance(choice, list) else [choice]
            labels = self.labels(name)
            for label in set(map(as_text, wanted)) - set(labels):
                raise InputError(f"no row has '{label}'. {suggestion(label, set(labels))}")
            return np.isin(labels, [as_text(label) for label in wanted])
        quantity = quantities.get(name) or Quantity(name, self.si_unit(name), "")
        # Text is in no range, which lets a filter drop the rows that a logger marked as bad.
        readable = replace(self, record=self.record.take(~column.is_text))
        values = np.full(len(self.record), np.nan)
        values[~column.is_text] = readable._si(quantity)
        unit = counted_as(quantity.unit, self.written_unit(name, quantity.unit))

        def si(amount: Any) -> float:
            return si_value(amount, unit, quantity.datum, self.atmosphere)

        def near(amount: object) -> Array:
            return np.isclose(values, si(amount), rtol=1e-12, atol=0)

        if not isinstance(choice, Between):
            return np.asarray(np.any([near(x) for x in np.ravel(np.array(choice, object))], axis=0))
        above = True if choice.min is None else (values > si(choice.min)) | near(choice.min)
        below = True if choice.max is None else (values < si(choice.max)) | near(choice.max)
        return np.asarray(np.isfinite(values) & above & below)
