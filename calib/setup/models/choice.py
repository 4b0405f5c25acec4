"""The model that a fit file asks for."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from calib.devices import built_in_model
from calib.errors import InputError, located
from calib.formats.fit_file import FitFile, Formulas
from calib.formulas.tracing import traced
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity
from calib.model.own_laws import with_own_laws
from calib.model.solved_ties import taking_results, with_solved_ties
from calib.setup.models.formula_model import fixed_numbers, formula_model, given_entries
from calib.setup.models.model_file import is_users_model
from calib.setup.models.users_model import users_model
from calib.setup.naming.all_records import Records
from calib.setup.naming.stand_ins import measuring, with_stand_ins
from calib.setup.naming.tied_values import Tied, with_computed_columns
from calib.setup.naming.ties import Tie, checked_units, is_tied, ordered, refuse_unused, tie
from calib.setup.reading.table import Table
from calib.setup.reading.written_units import (
    column_unit,
    entry_unit,
    states_a_unit,
    with_written_marks,
)


def model_and_records(
    spec: FitFile, folder: Path, records: Records
) -> tuple[Model, FitFile, Records]:
    """The model, what it leaves of the fit file, and the records with their computed columns."""
    model, tables = _with_laws(_named(spec, folder, records), spec, folder), {}
    model, records = _with_landmarks(model, records)
    model, spec = _with_solved_ties(model, spec, folder, records)
    for name, table in records.tables.items():
        with located(records.place(name)):
            tables[name] = with_stand_ins(table, spec, model) if model.stand_ins else table
    model, tables = measuring(model, tables)
    return model, spec, _computed(spec, replace(records, tables=tables), model)


def _named(spec: FitFile, folder: Path, records: Records) -> Model:
    if isinstance(spec.model, str) and not is_users_model(spec.model):
        return built_in_model(spec.model)
    # These take their units from the columns and the entries, so what is tied needs one too.
    spec, records = _with_units_of_ties(spec, records), _computed(spec, records, None)
    if isinstance(spec.model, Formulas):
        model = formula_model(spec.model, spec, folder, records)
        return with_written_marks(model, spec, records.tables.values())
    return users_model(spec, folder, records)


def _with_landmarks(model: Model, records: Records) -> tuple[Model, Records]:
    """Records with no time may be tables of what whole runs showed, such as their frequency.

    If all are, the model itself is steady. Beside runs in time, each table is marked as one.
    """
    if not (model.is_time_series and (marks := model.landmarks)):
        return model, records
    results = [q.name for q in marks.quantities if q.name not in model.arguments()]
    usual, read = {}, {}
    for name, table in records.tables.items():
        with located(records.place(name)):
            if not (any(table.find(q.name) for q in model.outputs) and table.find("time")):
                usual[name] = marks.columns(partial(_has, table))
                whole = _with_columns(table, usual[name])
                read[name] = [n for n in results if n in table.data.compute or whole.find(n)]
    if not (read := {name: found for name, found in read.items() if found}):
        return model, records
    steady, tables = model.tabulating({*chain(*read.values())}), dict(records.tables)
    for name in read:
        columns = {n: x for n, x in usual[name].items() if n in steady.quantities()}
        tables[name] = _with_columns(tables[name], columns)
    if len(read) == len(tables):
        return steady, replace(records, tables=tables)
    held = dict.fromkeys(read, tuple(q.name for q in steady.outputs))
    return model, replace(records, tables=tables, landmarks=held)


def _has(table: Table, column: str) -> bool:
    return bool(table.find(column))


def _with_columns(table: Table, usual: Mapping[str, str | bool]) -> Table:
    """What the fit file says of a column comes first."""
    columns = {**usual, **table.data.columns}
    return replace(table, data=table.data.model_copy(update={"columns": columns}))


def _computed(spec: FitFile, records: Records, model: Model | None) -> Records:
    tables = {}
    for name, table in records.tables.items():
        with located(records.place(name)):
            tables[name] = with_computed_columns(table, spec, model)
    return replace(records, tables=tables)


def _with_units_of_ties(spec: FitFile, records: Records) -> FitFile:
    def marked(entries: dict[str, Any], table: Table) -> dict[str, Any]:
        with suppress(InputError):  # told when the record is bound, if the model does not help
            units = Tied(table, spec, None).units
            return {
                name: entry.model_copy(update={"start": f"1 {units[name]}"})
                if is_tied(entry) and units.get(name, "1") != "1"
                else entry
                for name, entry in entries.items()
            }
        return entries

    tables = list(records.tables.values())
    data = [t.data.model_copy(update={"set": marked(t.data.set, t)}) for t in tables]
    return spec.model_copy(update={"parameters": marked(spec.parameters, tables[0]), "data": data})


def _with_laws(model: Model, spec: FitFile, folder: Path) -> Model:
    if not spec.laws:
        return model
    entries, own = given_entries(spec), model.arguments(given_entries(spec))
    known = {*entries, *own, *(n for law in model.replaceable.values() for n in law.variables)}
    texts = {name: _as_text(name, law, known) for name, law in spec.laws.items()}
    given = {n: entry_unit(n, e, folder) for n, e in entries.items() if n not in own}
    return with_own_laws(model, texts, given)


def _with_solved_ties(
    model: Model, spec: FitFile, folder: Path, records: Records
) -> tuple[Model, FitFile]:
    """The ties that take the model's results become part of it, and leave the fit file."""

    def solved_among(section: str, entries: dict[str, Any]) -> dict[str, Tie]:
        found = {
            n: tie(f"{section}.{n}.equals", e.equals) for n, e in entries.items() if is_tied(e)
        }
        names = taking_results(model, {name: each.formula.text for name, each in found.items()})
        return ordered({name: found[name] for name in names})

    for data in spec.data:
        for key, _ in solved_among("set", data.set).values():
            raise InputError(f"{key}: it takes a result of the model. Give it under [parameters].")
    if not (ties := solved_among("parameters", spec.parameters)):
        return model, spec
    entries = given_entries(spec)
    own = model.quantities([each.quantity.name for each in model.stand_ins])
    others = dict.fromkeys(
        n for t in ties.values() for n in t.formula.names if n not in {*own, *ties}
    )
    parameters = [Quantity(n, entry_unit(n, entries[n], folder)) for n in others if n in entries]
    inputs = [
        Quantity(name, column_unit(name, having))
        for name in others
        if name not in {*entries, *CONSTANTS}
        and (having := [table for table in records.tables.values() if table.find(name)])
    ]
    units: dict[str, str | None] = {q.name: q.unit for q in (*own.values(), *parameters, *inputs)}
    bare = (q.name for q in parameters if q.unit == "1" and not states_a_unit(entries[q.name]))
    refuse_unused(ties, own)
    checked_units(ties, units | dict.fromkeys(bare), fixed_numbers(spec))
    texts = {name: each.formula.text for name, each in ties.items()}
    left = {name: entry for name, entry in spec.parameters.items() if name not in ties}
    model = with_solved_ties(model, texts, parameters, inputs)
    return model, spec.model_copy(update={"parameters": left})


def _as_text(name: str, law: object, known: Collection[str]) -> str:
    with located(f"laws.{name}"):
        text = traced(law, known) if callable(law) else law
        if not isinstance(text, str):
            raise InputError("it should be a formula in quotes, or a function that gives a value.")
    return text
