"""The model that a fit file asks for."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import InputError, located
from calib.formats.fit_file import FitFile, Formulas
from calib.formulas.tracing import traced
from calib.model.base import Model
from calib.model.built_in import built_in_model
from calib.model.own_laws import with_own_laws
from calib.setup.computing import Tied, with_computed_columns
from calib.setup.formula_model import formula_model, given_entries
from calib.setup.model_file import is_users_model
from calib.setup.record_set import Records
from calib.setup.stand_ins import measuring, with_stand_ins
from calib.setup.table import Table
from calib.setup.ties import is_tied
from calib.setup.users_model import users_model
from calib.setup.written_units import entry_unit, with_written_marks


def model_and_records(spec: FitFile, folder: Path, records: Records) -> tuple[Model, Records]:
    """The model, and the records with the columns that are computed or stand in for others."""
    model, tables = _with_laws(_named(spec, folder, records), spec, folder), {}
    model = _as_tabulated(model, records)
    for name, table in records.tables.items():
        with located(records.place(name)):
            tables[name] = with_stand_ins(table, spec, model) if model.stand_ins else table
    model, tables = measuring(model, tables)
    return model, _computed(spec, replace(records, tables=tables), model)


def _named(spec: FitFile, folder: Path, records: Records) -> Model:
    if isinstance(spec.model, str) and not is_users_model(spec.model):
        return built_in_model(spec.model)
    # These take their units from the columns and the entries, so what is tied needs one too.
    spec, records = _with_units_of_ties(spec, records), _computed(spec, records, None)
    if isinstance(spec.model, Formulas):
        model = formula_model(spec.model, spec, folder, records)
        return with_written_marks(model, spec, records.tables.values())
    return users_model(spec, folder, records)


def _as_tabulated(model: Model, records: Records) -> Model:
    """Records with no time may be tables of what whole runs showed, such as their frequency."""
    if not (model.is_time_series and model.landmarks):
        return model
    results = [q for q in model.landmarks.quantities if q.name not in model.arguments()]
    read = {}
    for name, table in records.tables.items():
        with located(records.place(name)):
            is_run = any(table.find(q.name) for q in model.outputs) and table.find("time")
            found = [q for q in results if q.name in table.data.compute or table.find(q.name)]
            read[name] = [] if is_run else found
    if not any(read.values()):
        return model
    if runs := [name for name, found in read.items() if not found]:
        raise InputError(
            f"{records.place(runs[0])} is a run in time, and another record is a table. Fit the "
            'table first, and carry its result over with prior = { from = "…" }.'
        )
    outputs = tuple(q for q in results if any(q in found for found in read.values()))
    return replace(model.of_landmarks(), outputs=outputs, landmarks=None)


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


def _as_text(name: str, law: object, known: Collection[str]) -> str:
    with located(f"laws.{name}"):
        text = traced(law, known) if callable(law) else law
        if not isinstance(text, str):
            raise InputError("it should be a formula in quotes, or a function that gives a value.")
    return text
