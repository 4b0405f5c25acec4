"""One record against the model: which column or entry gives each quantity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.dynamics.inputs import BetweenRows, option_of
from calib.errors import InputError, listing, located, suggestion
from calib.formats.fit_file import FitFile, Free
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.records.cells import NUMBER, as_text, kind_of
from calib.setup.naming.instruments import process_entries
from calib.setup.naming.stated_values import with_entries, with_sensors, with_ties
from calib.setup.naming.tied_values import Tied
from calib.setup.naming.ties import names_in_formulas, tie
from calib.setup.reading.censored import with_limits_as_readings
from calib.setup.reading.column_warnings import record_warnings, replaced_defaults
from calib.setup.reading.table import AIR, Table
from calib.setup.reading.written_units import units_in
from calib.setup.rows.binding import Binding, averaged, check_columns, complete_rows
from calib.setup.rows.drivers import Driver, bind_driver, inputs_in
from calib.setup.rows.time_rows import time_rows
from calib.units import parse_unit

MOST_SPARE = 20
_AS_MATRIX = ' If it runs across the top, give matrix = {{ across = "{}", cells = "…" }}.'
_AS_DRIVER = ' If it holds the inputs of another record, give it inputs_for = "that record".'
_FROM_DRIVER = " If it is logged in another file, give that a [[data]] block with inputs_for."


def label_names(spec: FitFile) -> list[str]:
    """The columns that `per` names anywhere in the fit file."""
    entries = [*spec.parameters.values(), *(e for data in spec.data for e in data.set.values())]
    entries += [entry for law in spec.noise.values() for _, entry in law]
    return list(dict.fromkeys(e.per for e in entries if isinstance(e, Free) and e.per))


def bind(
    model: Model,
    spec: FitFile,
    table: Table,
    record: str,
    needs_outputs: bool,
    drivers: Sequence[Driver] = (),
) -> Binding:
    """Find each quantity in a column or in the fit file, and then arrange the rows."""
    parted_by = tuple(dict.fromkeys(filter(None, [*label_names(spec), table.data.run])))
    labels = [*parted_by, *([spec.validation.hold_out] if spec.validation.hold_out else [])]
    table = _selected(model, spec, table, labels)
    tied = Tied(table, spec, model)
    binding, table = _of_columns(model, tied, record, parted_by, drivers)
    if needs_outputs and not binding.outputs:
        raise InputError(_no_output(model, table))

    entries = spec.parameters | {n: e for n, e in table.data.set.items() if n in binding.own}
    binding = with_entries(binding, {n: e for n, e in entries.items() if n not in tied.stated})
    binding = with_ties(binding, tied, model)
    logged_in = {
        name: replace(driver.table, atmosphere=table.atmosphere).with_atmosphere()
        for driver in drivers
        for name in inputs_in(model, driver.table)
    }
    sensors = [*binding.outputs] if needs_outputs else [q.name for q in model.outputs]
    binding = with_sensors(binding, spec, table, sensors, logged_in)
    for term, entry in process_entries(model, spec):
        binding = with_entries(binding, {term.name: entry}, term)

    known = binding.fixed | binding.columns
    found = {name: _labels(table, name, record, known, spec) for name in labels}
    binding = replace(binding, labels=binding.labels | found)
    if model.is_time_series:
        return time_rows(binding, model, spec, table.data, needs_outputs)
    binding = complete_rows(replace(binding, settings=_spare_settings(table)), needs_outputs)
    check_columns(binding, spec.noise)
    return averaged(binding, table.data.average) if table.data.average > 1 else binding


def _selected(model: Model, spec: FitFile, table: Table, labels: list[str]) -> Table:
    """The rows that the fit file keeps, once every name in its block has been checked."""
    data = table.data
    table = replace(table, fixed=spec.parameters | data.set).with_atmosphere()
    whole = Tied(table, spec, model)
    quantities = whole.of_model | whole.constants
    if model.outputs:  # a user's model has none until it has been tried
        others = [*(each.quantity.name for each in model.stand_ins), *whole.raws, *data.compute]
        others += [*names_in_formulas(spec), *(quantity.name for quantity in model.derived)]
        table.check_names([*quantities, *others, *labels, *data.keep, "time"])
    settable = [*_without_outputs(model, quantities), *labels]
    for name in data.set.keys() - settable:
        raise InputError(f"set.{name}: unknown name. {suggestion(name, settable)}")
    table = replace(table, names=frozenset(quantities)).selected(quantities)
    table = table.with_atmosphere()  # of the rows that are left
    _check_marked_values(table, spec, quantities)
    return table


def _of_columns(
    model: Model, tied: Tied, record: str, parted_by: tuple[str, ...], drivers: Sequence[Driver]
) -> tuple[Binding, Table]:
    """The binding of all that the record and its drivers give as columns.

    In the table that comes with it, a reading such as "< 0.5" stands at its limit.
    """
    table, outputs = tied.table, {quantity.name: quantity for quantity in model.outputs}
    arguments = _without_outputs(model, tied.of_model)
    arguments |= {name: tied.quantity(name) for name in tied.constants}
    own = table.data.set.keys() & arguments
    entries = {*tied.spec.parameters, *own}
    arguments |= _of_derived(tied.spec, table, arguments | outputs | tied.raws)
    quantities = arguments | outputs | tied.raws

    driving = _driving(model, drivers, table, parted_by, entries)
    driven = [name for driver in driving for name in driver.columns if name != "time"]
    elsewhere = {*driven, *model.ties(arguments)}
    sought = {name: q for name, q in arguments.items() if name not in elsewhere}
    supplied = _supplied(model, sought, entries, table)
    # Columns of words go with the labels, which follow their rows and are never interpolated.
    texts = {name: table.labels(name) for name in supplied if is_verbatim(arguments[name])}
    columns = {name: table.si(arguments[name]) for name in supplied if name not in texts}
    columns |= {name: np.full(len(table.record), np.nan) for name in driven}
    censored, measured = {}, {}
    for name in filter(table.find, outputs):
        table, censored[name] = with_limits_as_readings(table, name)
        measured[name] = table.si(outputs[name])

    used = {name: quantities[name] for name in (*supplied, *measured, *tied.raws)}
    unused = {n: quantities[n] for n in sorted(quantities.keys() - {*used, *entries, *elsewhere})}
    units = table.shown_units(q for name, q in used.items() if name not in texts)
    warnings = [*record_warnings(table, used, unused), *tied.warnings]
    for driver, bound in zip(drivers, driving, strict=True):
        units |= bound.units
        # A file that is given for its inputs, and has only one, is surely meant for that one.
        if len(logged := sorted(inputs_in(model, driver.table))) > 1:
            warnings += replaced_defaults(driver.table, [arguments[name] for name in logged])
        warnings += (warning.at(bound.record) for warning in bound.warnings)
    binding = Binding(
        record=record,
        quantities=quantities,
        fixed={},
        own=own,
        free={},
        columns=columns,
        outputs=measured,
        labels=texts,
        rows=table.record.rows,
        units=units,
        atmosphere=table.atmosphere,
        warnings=tuple(warnings),
        parted_by=parted_by,
        drivers=tuple(driving),
        between_rows=_between_rows(model, [table, *(d.table for d in drivers)], columns),
        censored=censored,
        is_averaged="average" in table.data.model_fields_set,
    )
    return binding, table


def _without_outputs(model: Model, quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    outputs = {quantity.name for quantity in model.outputs}
    return {name: quantity for name, quantity in quantities.items() if name not in outputs}


def _spare_settings(table: Table) -> dict[str, pd.Series]:
    """Unused columns that look set, not worked out from readings: they repeat, or go one way."""
    found = {}
    for column in table.unused()[:MOST_SPARE] if not table.data.matrix else ():
        x, steps = column.values, np.diff(column.values)
        if column.name.isidentifier() and np.isfinite(x).all() and not column.is_clock:
            goes_one_way = ((steps >= 0).all() or (steps <= 0).all()) and (steps != 1).any()
            if (levels := len(np.unique(x))) > 2 and (levels <= len(x) / 2 or goes_one_way):
                found[column.name] = pd.Series(x, table.record.rows)
    return found


def _between_rows(
    model: Model, tables: list[Table], columns: Collection[str]
) -> dict[str, BetweenRows]:
    """The stated options, of a record and of its drivers."""
    logged = [q.name for q in model.inputs if q.name in columns and q.name != "time"]
    stated = {name: how for table in tables for name, how in table.data.between_rows.items()}
    for name in stated:
        if name not in logged or not model.dynamics:
            cure = suggestion(name, logged) if logged and model.dynamics else "Remove it."
            raise InputError(
                f"between_rows.{name}: this is no logged input of equations in time. {cure}"
            )
    return {option_of(name): how for name, how in stated.items()}


def _of_derived(spec: FitFile, table: Table, known: Collection[str]) -> dict[str, Quantity]:
    """The columns that only [derived] takes."""
    texts = spec.derived.items()
    names = [name for key, text in texts for name in tie(f"derived.{key}", text).formula.names]
    return {
        name: Quantity(name, table.si_unit(name))
        for name in names
        if name not in (*known, *spec.derived, *CONSTANTS) and name in table.data.columns
    }


def _driving(
    model: Model,
    drivers: Sequence[Driver],
    table: Table,
    parted_by: Collection[str],
    entries: Collection[str],
) -> list[Binding]:
    givers = dict.fromkeys(entries, "the fit file")
    givers |= dict.fromkeys(inputs_in(model, table) if drivers else (), "this record")
    bound = []
    for driver in drivers:
        table.require("time")
        with located(driver.file):
            bound.append(bind_driver(model, driver, table, parted_by))
        for name in (log.name for log in bound[-1].logs()):
            if name in givers:
                raise InputError(
                    f"{name} is given twice: by {driver.file} and by {givers[name]}. Remove one."
                )
            givers[name] = driver.file
    return bound


def _check_marked_values(table: Table, spec: FitFile, quantities: Mapping[str, Quantity]) -> None:
    """One value goes between gauge and absolute only by one known atmosphere."""
    values = [*table.entries.items()]
    values += [
        (n, x) for n, law in spec.noise.items() for x in (law.clipped_below, law.clipped_above)
    ]
    for name, entry in values:
        if (q := quantities.get(name)) and q.datum and name != AIR.name:
            marks = {parse_unit(unit).datum for unit in units_in(entry)} - {None, q.datum}
            with located(name):
                if marks and (np.abs(table.air(q) - table.atmosphere) > 1e-6).any():
                    raise InputError(
                        f"{AIR.name} varies from row to row, so it cannot convert this value. "
                        f"Give it as {q.datum}."
                    )


def _supplied(
    model: Model, arguments: Mapping[str, Quantity], entries: Collection[str], table: Table
) -> list[str]:
    """The arguments that the record gives as columns."""
    names = []
    for name, quantity in arguments.items():
        if column := table.supplying(quantity):
            if name in entries:
                raise InputError(
                    f"{name} is given twice: by the column '{column.name}' and in the fit file. "
                    "Remove one."
                )
            names.append(name)
        elif quantity.required and name not in entries:
            raise InputError(_not_given(model, quantity, table))
    return names


def _no_output(model: Model, table: Table) -> str:
    outputs = [quantity.name for quantity in model.outputs]
    return (
        f"no column holds an output of the model ({listing(outputs)}). Its columns are "
        f"{listing(table.record.units, 20)}. Name one, as in columns = {{ {outputs[0]} = 2 }}."
        + (_AS_DRIVER if model.is_time_series and inputs_in(model, table) else "")
    )


def _not_given(model: Model, quantity: Quantity, table: Table) -> str:
    name = quantity.name
    if quantity in model.inputs:
        return (
            f"there is no column '{name}'. {suggestion(name, table.record.units)} "
            f'Name it with columns = {{ {name} = "heading" }}, or fix it under [parameters].'
            + (_FROM_DRIVER if model.is_time_series and name != "time" else "")
            + (_AS_MATRIX.format(name) if _has_numbers_on_top(table) else "")
        )
    return (
        f"{name} ({quantity.meaning}) has no value and no default. Give it under [parameters], "
        "or as a column."
    )


def _labels(
    table: Table, name: str, record: str, known: Mapping[str, object], spec: FitFile
) -> Array:
    rows = len(table.record)
    if name in table.data.set or name in spec.parameters:
        if name not in known and table.find(name):
            raise InputError(f"{name} is given twice: by a column and under set. Remove one.")
        entry = table.data.set.get(name, spec.parameters.get(name))
        if isinstance(entry, Free):
            raise InputError(f"{name} is fitted, so it cannot label rows. Use a column.")
        return np.full(rows, as_text(entry), dtype=object)
    if name == "record" and not table.find(name):
        return np.full(rows, record, dtype=object)
    keys = {spec.validation.hold_out: "validation.hold_out", table.data.run: "run"}
    with located(keys.get(name, "per")):
        return table.labels(name)


def _has_numbers_on_top(table: Table) -> bool:
    return sum(kind_of(column.name) == NUMBER for column in table.record.columns) > 1
