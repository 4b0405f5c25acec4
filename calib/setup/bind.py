"""One record against the model: which column or entry gives each quantity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, located, suggestion
from calib.formats.fit_file import FitFile, Free, FromColumn, Noise
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import is_term, kind_of, sensor_of
from calib.records.cells import as_text
from calib.setup.binding import Binding, averaged, check_columns, complete_rows
from calib.setup.doubts import doubts, replaced_defaults
from calib.setup.drivers import Driver, bind_driver, inputs_in
from calib.setup.entries import converter, fixed_value
from calib.setup.instruments import process_entries
from calib.setup.sensors import noise_entries
from calib.setup.table import Table
from calib.setup.time_rows import time_rows
from calib.units import conversion, si_value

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
    data = table.data
    outputs = {quantity.name: quantity for quantity in model.outputs}
    arguments = model.arguments([*spec.parameters, *data.set])
    parted_by = tuple(dict.fromkeys(filter(None, [*label_names(spec), data.run])))
    labels = [*parted_by, *([spec.validation.hold_out] if spec.validation.hold_out else [])]
    if outputs:  # a user's model has none until it has been tried
        table.check_names([*arguments, *outputs, *labels, *data.keep, "time"])
    for name in set(data.set) - {*arguments, *labels}:
        raise InputError(f"set.{name}: unknown name. {suggestion(name, [*arguments, *labels])}")

    own = {name: entry for name, entry in data.set.items() if name in arguments}
    entries: dict[str, Any] = spec.parameters | own
    table = replace(table, names=frozenset({*arguments, *outputs}))
    table = _with_atmosphere(table, entries).selected(arguments | outputs)
    driving = _driving(model, drivers, table, parted_by, entries)
    driven = [name for driver in driving for name in driver.columns if name != "time"]
    own_arguments = {name: q for name, q in arguments.items() if name not in driven}
    supplied = _supplied(model, own_arguments, entries, table)
    # Columns of words go with the labels, which follow their rows and are never interpolated.
    texts = {name: table.labels(name) for name in supplied if is_verbatim(arguments[name])}
    columns = {name: table.si(arguments[name]) for name in supplied if name not in texts}
    measured = _output_columns(model, table, needs_outputs)
    units = {name: unit for name in (*columns, *measured) if (unit := table.written_unit(name))}
    unused = (arguments | outputs).keys() - {*supplied, *measured, *entries, *driven}
    quantities = arguments | outputs
    used = {name: quantities[name] for name in (*supplied, *measured)}
    warnings = tuple(doubts(table, used, {name: quantities[name] for name in sorted(unused)}))
    for each in drivers:
        # A file that is given for its inputs, and has only one, is surely meant for that one.
        if len(logged := sorted(inputs_in(model, each.table))) > 1:
            warnings += tuple(replaced_defaults(each.table, [arguments[name] for name in logged]))
    columns |= {name: np.full(len(table.record), np.nan) for name in driven}
    for driver in driving:
        units |= driver.units
        warnings += tuple(f"{driver.record}: {warning}" for warning in driver.warnings)

    sensors = [*(measured if needs_outputs else outputs), *(n for n in columns if n in spec.noise)]
    for name in sensors:
        with located(f"noise.{name}"):
            law = spec.noise.get(name, Noise())
            for term, entry in noise_entries(quantities[name], law, name in outputs):
                quantities[term.name] = term
                if (values := _noise_column(table, term, entry, law)) is None:
                    entries[term.name] = entry
                else:
                    columns[term.name] = values

    for term, entry in process_entries(model, spec):
        quantities[term.name], entries[term.name] = term, entry

    free = {n: Free() if e == "fit" else e for n, e in entries.items() if _is_free(e)}
    fixed = {}
    for name in (name for name in entries if name not in free):
        with located(f"{section_of(name, own)}.{name}"):
            to_si = converter(quantities[name], table.atmosphere)
            fixed[name] = fixed_value(quantities[name], entries[name], to_si)

    binding = Binding(
        record=record,
        quantities=quantities,
        fixed=fixed,
        own=set(own),
        free=free,
        columns=columns,
        outputs=measured,
        labels=texts | {n: _labels(table, n, record, fixed | columns, spec) for n in labels},
        rows=table.record.rows,
        units=units,
        atmosphere=table.atmosphere,
        warnings=warnings,
        parted_by=parted_by,
        drivers=tuple(driving),
        is_averaged="average" in data.model_fields_set,
    )
    if model.is_time_series:
        return time_rows(binding, model, spec, data, needs_outputs)
    binding = complete_rows(binding, needs_outputs)
    check_columns(binding, spec.noise)
    return averaged(binding, data.average) if data.average > 1 else binding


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


def _is_free(entry: Any) -> bool:
    return entry == "fit" or isinstance(entry, Free)


def _with_atmosphere(table: Table, entries: Mapping[str, Any]) -> Table:
    if _is_free(air := entries.get("atmospheric_pressure", "fit")):
        return table
    with located("atmospheric_pressure"):
        return replace(table, atmosphere=si_value(air, "Pa"))


def _supplied(
    model: Model, arguments: Mapping[str, Quantity], entries: Mapping[str, Any], table: Table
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


def _output_columns(model: Model, table: Table, needed: bool) -> dict[str, Array]:
    outputs = {quantity.name: quantity for quantity in model.outputs}
    measured = {name: table.si(quantity) for name, quantity in outputs.items() if table.find(name)}
    if needed and not measured:
        raise InputError(
            f"no column holds an output of the model ({listing(outputs)}). Its columns are "
            f"{listing(table.record.units, 20)}. "
            f"Name one, as in columns = {{ {next(iter(outputs))} = 2 }}."
            + (_AS_DRIVER if model.is_time_series and inputs_in(model, table) else "")
        )
    return measured


def section_of(name: str, own: Any) -> str:
    if name.startswith("process."):
        return "process.noise"
    return "set" if name in own else "noise" if is_term(name) else "parameters"


def _not_given(model: Model, quantity: Quantity, table: Table) -> str:
    name = quantity.name
    if quantity in model.inputs:
        return (
            f"there is no column '{name}'. {suggestion(name, table.record.units)} "
            f'Name it with columns = {{ {name} = "heading" }}, or fix it under [parameters].'
            + (_FROM_DRIVER if model.is_time_series and name != "time" else "")
        )
    return (
        f"{name} ({quantity.meaning}) has no value and no default. Give it under [parameters], "
        "or as a column."
    )


def _noise_column(table: Table, term: Quantity, entry: Any, law: Noise) -> Array | None:
    """A term from the column that its entry names, or from one such as suction_flow_sigma."""
    if isinstance(entry, FromColumn):
        named = table.data.model_copy(update={"columns": {term.name: entry.column}})
        table = replace(table, data=named)
    elif not table.find(term.name):
        return None
    elif getattr(law, kind_of(term.name), True) is not None:
        raise InputError(
            f"{term.name} is given twice: by a column and in the fit file. Remove one."
        )
    column = table.require(term.name)
    sensor = sensor_of(term.name)
    unit = column.unit or (table.written_unit(sensor) if term.unit != "1" else None) or "1"
    return np.asarray(table.record.numbers(column) * conversion(unit, term.unit).factor)


def _labels(table: Table, name: str, record: str, known: Mapping[str, Any], spec: FitFile) -> Array:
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
