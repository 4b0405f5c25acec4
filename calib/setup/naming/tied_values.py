"""One record's tied quantities: their formulas, what those take, and their first values."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib.errors import Caution, InputError, listing, located
from calib.formats.fit_file import FitFile, Free
from calib.formulas.parser import Formula
from calib.formulas.values import CONSTANTS, evaluate
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import PLACE, term_of
from calib.records import Column
from calib.setup.naming import ties
from calib.setup.naming.free_entries import UnknownCollector
from calib.setup.naming.ties import Tie
from calib.setup.reading.entries import converter, fixed_value, is_free, plain_numbers
from calib.setup.reading.table import AIR, Table
from calib.setup.reading.written_units import entry_unit, is_of_the_air, states_a_unit
from calib.units import is_unit, parse_unit

_COMPUTED = "{} (computed)"
_INSIDE = 0.02  # a start is moved this far within its limits


def with_computed_columns(table: Table, spec: FitFile, model: Model | None) -> Table:
    """The table with its computed columns at the constants' first values, to be read as any other
    column is.

    A function or a formula takes its units from the columns, so there is no `model` yet.
    """
    if not table.data.compute:
        return table
    for key in ("columns", "convert"):
        for name in table.data.compute.keys() & getattr(table.data, key).keys():
            raise InputError(f"{name} is given twice: under {key} and under compute. Remove one.")
    # Rows with text may yet be left out by `keep`. Binding tells of those that are not.
    lenient = tuple(replace(c, is_text=np.zeros_like(c.is_text)) for c in table.record.columns)
    readable = replace(table, record=replace(table.record, columns=lenient))
    tied = Tied(readable.with_atmosphere(), spec, model)
    made = []
    for name in table.data.compute:
        values = np.broadcast_to(tied.values[name], len(table.record))
        values = np.where(np.isfinite(values), values, np.nan)
        is_text = np.zeros(len(values), dtype=bool)
        made.append(Column(_COMPUTED.format(name), tied.units[name], None, values, is_text, values))
    named = table.data.columns | {name: _COMPUTED.format(name) for name in table.data.compute}
    return replace(
        table,
        record=replace(table.record, columns=(*table.record.columns, *made)),
        data=table.data.model_copy(update={"columns": named}),
    )


def computed_anew(table: Table, spec: FitFile, model: Model) -> Table:
    """The table with its columns computed again, after one that the formulas may
    take has changed.
    """
    made = {_COMPUTED.format(name) for name in table.data.compute}
    columns = tuple(c for c in table.record.columns if c.name not in made)
    named = {name: heading for name, heading in table.data.columns.items() if heading not in made}
    data = table.data.model_copy(update={"columns": named})
    plain = replace(table, record=replace(table.record, columns=columns), data=data)
    return with_computed_columns(plain, spec, model)


@dataclass(frozen=True)
class Tied:
    table: Table
    spec: FitFile
    model: Model | None

    @cached_property
    def entries(self) -> dict[str, Any]:
        return self.spec.parameters | self.table.data.set

    @cached_property
    def of_model(self) -> dict[str, Quantity]:
        given = [*self.entries, *(name for name, c in self.table.data.columns.items() if c)]
        if not self.model:
            return {}
        return self.model.arguments(given) | {q.name: q for q in self.model.outputs}

    @cached_property
    def constants(self) -> dict[str, Quantity]:
        """The parameters that only formulas take."""
        taken = ties.names_in_formulas(self.spec)
        if not self.model:  # then it is not yet known which are the model's
            taken |= {n for n, e in self.entries.items() if ties.is_tied(e) or ties.is_limited(e)}
        return {
            name: Quantity(name, entry_unit(name, entry, self.table.folder))
            for name, entry in self.entries.items()
            if name in taken and name not in self.of_model
        }

    @cached_property
    def stated(self) -> dict[str, Tie]:
        """The ties of the fit file and of the device, in topological order."""
        found = {n: ties.tie(f"compute.{n}", text) for n, text in self.table.data.compute.items()}
        for name, entry in self.entries.items():
            key = f"{'set' if name in self.table.data.set else 'parameters'}.{name}"
            if name in found:
                raise InputError(f"{name} is given twice: by {key} and under compute. Remove one.")
            if ties.is_tied(entry):
                found[name] = ties.tie(f"{key}.equals", entry.equals)
            elif ties.is_limited(entry):
                ends = [end for end in (entry.at_least, entry.at_most) if end is not None]
                found[name] = ties.tie(key, f"min({', '.join(ends)})" if ends[1:] else ends[0])
        for name, text in self.model.ties(self.of_model).items() if self.model else ():
            found[name] = ties.tie(name, text)
        return ties.ordered(found)

    @cached_property
    def columns(self) -> dict[str, Quantity]:
        """The columns that the formulas take. A heading never stands for pi or g."""
        names = dict.fromkeys(name for tie in self.stated.values() for name in tie.formula.names)
        table = replace(self.table, names=frozenset({*names, *self.of_model}))
        return {
            name: self.of_model.get(name) or Quantity(name, table.si_unit(name))
            for name in names
            if name not in (*self.entries, *self.stated)
            and (name in table.data.columns or name not in CONSTANTS)
            and table.find(name)
        }

    @cached_property
    def raws(self) -> dict[str, Quantity]:
        """The columns that are no part of the model, as it will be used."""
        inputs = {q.name for q in self.model.inputs} if self.model else ()
        stand_ins = self.model.stand_ins if self.model else ()
        for_inputs = {s.quantity.name for s in stand_ins if s.formula and s.replaces in inputs}
        return {n: q for n, q in self.columns.items() if n not in self.of_model.keys() - for_inputs}

    @cached_property
    def units(self) -> dict[str, str]:
        return self._units[0]

    @property
    def warnings(self) -> list[Caution]:
        return [*self._units[1], *self._on_datums()]

    def _on_datums(self) -> Iterator[Caution]:
        """A formula takes each pressure as it is written, be it gauge or absolute."""
        units = {name: self.table.written_unit(name) for name in self.columns}
        marks = {name: parse_unit(u).datum for name, u in units.items() if u and is_unit(u)}
        marks |= {name: q.datum for name, q in self.of_model.items()}
        computed = {n: each for n, each in self.stated.items() if n in self.table.data.compute}
        for name, (key, formula) in ties.written_out(computed, self.of_model).items():
            by_mark = {marks[n]: n for n in (*formula.names, name) if marks.get(n)}
            if len(by_mark) > 1 and not any(map(is_of_the_air, formula.names)):
                yield Caution(
                    f"{key}: {by_mark['gauge']} is gauge and {by_mark['absolute']} is absolute, "
                    "and the formula takes each as it is.",
                    f"Unless it allows for that, add or subtract {AIR.name} in it.",
                )

    @cached_property
    def _units(self) -> tuple[dict[str, str], list[Caution]]:
        """A bare number is in SI, whatever its dimension. More often, though, it has none."""
        quantities = self.of_model | self.constants | self.columns
        known: dict[str, str | None] = {
            name: q.unit
            for name, q in quantities.items()
            if not (q.choices or is_verbatim(q) or self._takes_its_unit(name))
        }
        for name, unit in self.table.data.units.items():
            if name in self.table.data.compute:
                if parse_unit(unit).factor != 1 or parse_unit(unit).offset:
                    raise InputError(f"units.{name}: a formula gives SI. Remove this line.")
                known.setdefault(name, unit)
        bare = [n for n in self.constants if n in known and not states_a_unit(self.entries[n])]
        bare = [name for name in bare if known[name] == "1"]
        fixed = plain_numbers(self.entries)
        try:
            units, warnings = ties.checked_units(self.stated, known, fixed), []
        except InputError as error:
            units = ties.checked_units(self.stated, known | dict.fromkeys(bare), fixed)
            warnings = [
                Caution(
                    f"The dimensions fit only if one of {listing(bare)} has a unit, and it was "
                    "taken in SI.",
                    f"Write its unit. As pure numbers: {str(error).splitlines()[0]}",
                )
            ]
        return {name: unit or "1" for name, unit in units.items()}, warnings

    @cached_property
    def _evaluated(self) -> tuple[dict[str, Any], dict[str, tuple[Formula, Quantity, Free]]]:
        values: dict[str, Any] = {name: self.table.si(q) for name, q in self.columns.items()}
        places = {}
        for name, (key, formula) in (self.stated if self.units else {}).items():
            for taken in (n for n in formula.names if n not in values):
                if (value := self._first_value(taken, key)) is not None:
                    values[taken] = value
            with np.errstate(all="ignore"):
                values[name] = evaluate(formula.root, values)
            if ties.is_limited(self.entries.get(name)):
                with located(key):
                    places[name], values[name] = self._placed(name, values)
        return values, places

    @property
    def values(self) -> dict[str, Any]:
        """The starting values of the tied quantities, and of all that they take."""
        return self._evaluated[0]

    @property
    def places(self) -> dict[str, tuple[Formula, Quantity, Free]]:
        """For each limited quantity: its formula, and its place between the limits."""
        return self._evaluated[1]

    def formulas(self, wanted: Collection[str]) -> dict[str, Formula]:
        """The formulas of the `wanted` quantities and the parameters.

        Other steps are written into them.
        """
        ties.refuse_unused(self.stated, [*wanted, *self.constants])
        found = ties.written_out(self.stated, {*wanted, *self.entries})
        return {n: self.places[n][0] if n in self.places else t.formula for n, t in found.items()}

    def check_rows(self) -> None:
        """A row that has all its readings must get a value, or it would be lost in silence."""
        for name, (key, formula) in self.stated.items():
            taken = [self.values[n] for n in formula.names if n in self.values]
            is_lost = ~np.isfinite(self.values[name]) & np.isfinite(sum(taken, 0.0))
            if np.any(is_lost):
                rows = self.table.record.rows[is_lost] if np.ndim(is_lost) else ()
                raise InputError(
                    f"{key}: it has no value{f' in rows {listing(rows)}' if len(rows) else ''}, as "
                    "with a zero divisor or a power of a negative number. Check the readings and "
                    "the starts, leave rows out with keep, or write max(…, 0)."
                )

    def quantity(self, name: str) -> Quantity:
        quantity = self.of_model.get(name) or self.constants[name]
        return replace(quantity, unit=self.units[name]) if self._takes_its_unit(name) else quantity

    def _takes_its_unit(self, name: str) -> bool:
        """Whether a quantity gets its unit from its formula, since it has no other."""
        return name in self.constants and ties.is_tied(self.entries[name])

    def _first_value(self, name: str, key: str) -> Any:
        """A quantity's fixed value or start; None for pi and g."""
        if name not in self.entries:
            quantity = self.of_model.get(name)
            if name in CONSTANTS and not quantity:
                return None
            if quantity is None or quantity.default is None:
                raise InputError(f"{key}: it takes {name}, which has no value here. Give it.")
            return quantity.default
        quantity, entry = self.quantity(name), self.entries[name]
        to_si = converter(quantity, self.table.atmosphere)
        with located(f"parameters.{name}"):
            if not is_free(entry):
                return fixed_value(quantity, entry, to_si)
            alone = Free() if entry == "fit" else entry.model_copy(update={"scatter": None})
            scratch = UnknownCollector(self.table.folder)
            return scratch.by_name[scratch.add(quantity, alone, to_si, None)].start

    def _placed(
        self, name: str, values: Mapping[str, Any]
    ) -> tuple[tuple[Formula, Quantity, Free], float]:
        if np.ndim(values[name]):
            raise InputError("a limit cannot vary from row to row. Name parameters alone.")
        quantity, entry = self.quantity(name), self.entries[name]
        to_si = converter(quantity, self.table.atmosphere)
        text, place, free = ties.between_limits(quantity, entry, to_si)
        formula = ties.with_place(ties.tie(name, text).formula, name)

        def at(position: Any) -> Any:
            return evaluate(formula.root, {**values, term_of(name, PLACE): position})

        if entry.start is not None and at(1.0) != at(0.0):
            wanted = (to_si(entry.start) - at(0.0)) / (at(1.0) - at(0.0))
            if place.range:
                place = replace(place, start=float(np.clip(wanted, _INSIDE, 1 - _INSIDE)))
            elif wanted > 0:
                place = replace(place, start=float(wanted))
        return (formula, place, free), float(at(place.start))
