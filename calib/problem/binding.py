"""One record against the model: what gives each quantity, and the rows that are fit to use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError, counted, listing, located, suggestion
from calib.formats.fit_file import FitFile, Free, FromColumn, Noise
from calib.models.base import Array, Model, Quantity
from calib.problem.columns import Table
from calib.problem.entries import check_limits, converter, fixed_value
from calib.problem.sensors import noise_entries
from calib.records.cells import as_text
from calib.units import conversion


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


def label_names(spec: FitFile) -> list[str]:
    """The columns that `per` names anywhere in the fit file."""
    entries = [*spec.parameters.values(), *(e for data in spec.data for e in data.set.values())]
    entries += [entry for law in spec.noise.values() for _, entry in law]
    return list(dict.fromkeys(e.per for e in entries if isinstance(e, Free) and e.per))


def bind(model: Model, spec: FitFile, table: Table, record: str, needs_outputs: bool) -> Binding:
    data = table.data
    outputs = {quantity.name: quantity for quantity in model.outputs}
    arguments = model.arguments([*spec.parameters, *data.set])
    hold_out = [spec.validation.hold_out] if spec.validation.hold_out else []
    labels = [*label_names(spec), *hold_out]
    if outputs:  # a user's model has none until it has been tried
        table.check_names([*arguments, *outputs, *labels, *data.keep, "time"])
    for name in set(data.set) - {*arguments, *labels}:
        raise InputError(f"set.{name}: unknown name. {suggestion(name, [*arguments, *labels])}")

    entries: dict[str, Any] = spec.parameters | {
        n: e for n, e in data.set.items() if n in arguments
    }
    air = entries.get("atmospheric_pressure", Free())
    if not isinstance(air, Free) and air != "fit":
        with located("atmospheric_pressure"):
            table = replace(table, atmosphere=converter(arguments["atmospheric_pressure"], 0)(air))
    table = table.selected(arguments | outputs)

    columns = {}
    for name, quantity in arguments.items():
        if column := None if quantity.choices else table.find(name):
            if name in entries:
                raise InputError(
                    f"{name} is given twice: by the column '{column.name}' and in the fit file. "
                    "Remove one."
                )
            columns[name] = table.si(quantity)
        elif quantity.required and name not in entries:
            raise InputError(_not_given(quantity, quantity in model.inputs, table))
    measured = {name: table.si(quantity) for name, quantity in outputs.items() if table.find(name)}
    if needs_outputs and not measured:
        raise InputError(
            f"no column holds an output of the model ({listing(outputs)}). Its columns are "
            f"{listing(table.record.units, 20)}. "
            f"Name one, as in columns = {{ {next(iter(outputs))} = 2 }}."
        )
    units = {name: unit for name in (*columns, *measured) if (unit := table.written_unit(name))}

    quantities = arguments | outputs
    for name in (
        *(measured if needs_outputs else outputs),
        *(n for n in columns if n in spec.noise),
    ):
        with located(f"noise.{name}"):
            law = spec.noise.get(name, Noise())
            for term, entry in noise_entries(quantities[name], law, name in outputs):
                quantities[term.name] = term
                if (values := _noise_column(table, term, entry, law)) is None:
                    entries[term.name] = entry
                else:
                    columns[term.name] = values

    fixed, free = {}, {}
    for name, entry in entries.items():
        if entry == "fit" or isinstance(entry, Free):
            free[name] = Free() if entry == "fit" else entry
        else:
            with located(f"{section_of(name, data.set)}.{name}"):
                to_si = converter(quantities[name], table.atmosphere)
                fixed[name] = fixed_value(quantities[name], entry, to_si)

    binding = Binding(
        record,
        quantities,
        fixed,
        set(data.set) & set(arguments),
        free,
        columns,
        measured,
        {name: _labels(table, name, record, fixed | columns, spec) for name in labels},
        table.record.rows,
        units,
        table.atmosphere,
        warnings=table.record.warnings,
    )
    binding = _complete_rows(binding, needs_outputs)
    _check_columns(binding, spec.noise)
    if model.is_time_series:
        binding = _in_time_order(binding, label_names(spec))
    return _averaged(binding, data.average) if data.average > 1 else binding


def section_of(name: str, own: Any) -> str:
    return "set" if name in own else "noise" if "." in name else "parameters"


def _not_given(quantity: Quantity, is_input: bool, table: Table) -> str:
    name = quantity.name
    if is_input:
        return (
            f"there is no column '{name}'. {suggestion(name, table.record.units)} "
            f'Name it with columns = {{ {name} = "heading" }}, or fix it under [parameters].'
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
    elif getattr(law, term.name.rpartition(".")[2], True) is not None:
        raise InputError(
            f"{term.name} is given twice: by a column and in the fit file. Remove one."
        )
    column = table.require(term.name)
    sensor = term.name.rpartition(".")[0]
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
    with located("validation.hold_out" if name == spec.validation.hold_out else "per"):
        return table.labels(name)


def _complete_rows(binding: Binding, needs_outputs: bool) -> Binding:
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


def _check_columns(binding: Binding, noise: Mapping[str, Noise]) -> None:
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


def _in_time_order(binding: Binding, per: list[str]) -> Binding:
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


def _averaged(binding: Binding, size: int) -> Binding:
    runs = len(binding.rows) // size
    if not runs:
        raise InputError(f"average = {size} is more than the {len(binding.rows)} rows. Lower it.")

    def mean(values: Array) -> Array:
        grouped = values[: runs * size].reshape(runs, size)
        if values.dtype == object and (grouped != grouped[:, :1]).any():
            raise InputError("average would mix rows of different labels. Part them with keep.")
        return np.asarray(grouped.mean(axis=1) if values.dtype.kind == "f" else grouped[:, 0])

    return binding.mapped(mean)
