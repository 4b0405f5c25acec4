"""Drivers: files that hold another record's inputs, on a grid of times of their own."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib.errors import Caution, InputError, listing, located, suggestion
from calib.formats.fit_file import FitFile
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity
from calib.setup.reading.column_warnings import column_warnings
from calib.setup.reading.entries import is_free
from calib.setup.reading.table import Table
from calib.setup.rows.binding import Binding, averaged, check_columns, joined
from calib.setup.rows.repeats import without_copies
from calib.setup.rows.time_order import in_time_order


@dataclass(frozen=True)
class Driver:
    file: str  # as messages name it
    table: Table


def inputs_in(model: Model, table: Table) -> set[str]:
    return {q.name for q in model.inputs if q.name != "time" and table.supplying(q)}


def inputs_lacking(model: Model, spec: FitFile, name: str, tables: Mapping[str, Table]) -> set[str]:
    """What a record needs, and neither it, its drivers nor the fit file give."""
    given = {"time", *spec.parameters, *tables[name].data.set, *inputs_in(model, tables[name])}
    for table in tables.values():
        given |= inputs_in(model, table) if table.data.inputs_for == name else set()
    return {quantity.name for quantity in model.inputs if quantity.required} - given


def check_targets(tables: Mapping[str, Table]) -> None:
    records = [name for name, table in tables.items() if table.data.inputs_for is None]
    for name, table in tables.items():
        if (target := table.data.inputs_for) is not None and target not in records:
            raise InputError(
                f"{name}: inputs_for: there is no record '{target}' with readings. "
                f"{suggestion(target, records)}"
            )


def with_implied_drivers(
    model: Model, spec: FitFile, tables: Mapping[str, Table]
) -> dict[str, Table]:
    """A file with no readings drives the one record that lacks just the inputs that it has."""
    found = dict(tables)
    records = [name for name, table in tables.items() if table.data.inputs_for is None]
    read = [name for name in records if any(tables[name].find(q.name) for q in model.outputs)]
    for name in (name for name in records if name not in read):
        table, inputs = tables[name], inputs_in(model, tables[name])
        served = [other for other in read if inputs_lacking(model, spec, other, found) == inputs]
        if inputs and len(served) == 1:
            warning = Caution(
                f"{name} holds no readings, so it was taken as the {listing(sorted(inputs))} of "
                f"{served[0]}.",
                f'To say so, give it inputs_for = "{served[0]}".',
            )
            found[name] = replace(
                table,
                data=table.data.model_copy(update={"inputs_for": served[0]}),
                record=replace(table.record, warnings=(*table.record.warnings, warning)),
            )
    return found


def bind_driver(model: Model, driver: Driver, driven: Table, labels: Collection[str]) -> Binding:
    """A driver's inputs in the order of time, with those of the record's `labels` that it has."""
    table, data = replace(driver.table, atmosphere=driven.atmosphere), driver.table.data
    table = replace(table, fixed=driven.entries).with_atmosphere()
    for key in (key for key in ("set", "score_from") if getattr(data, key) not in (None, {})):
        raise InputError(f"{key} has no meaning beside inputs_for. Move it to {data.inputs_for}.")
    quantities = {quantity.name: quantity for quantity in model.inputs}
    headings = {name: name for name in labels if table.find(name)}
    if data.run:
        if not (label := driven.data.run or (data.run if data.run in labels else None)):
            raise InputError(f"run: {data.inputs_for} has no runs. Give it run too.")
        headings[label] = data.run
    taken = {name for text in data.compute.values() for name in parse(text).names}
    for name in (name for name in sorted(taken) if is_free(driven.fixed.get(name))):
        raise InputError(
            f"compute: {name} is free or has a ±, which a file of inputs cannot carry. Give it a "
            "plain value, and state the input's accuracy under [noise]."
        )
    table.check_names([*quantities, *headings.values(), *data.keep, *data.compute, *taken])
    table = table.selected(quantities)
    inputs = [name for name in quantities if name in inputs_in(model, table)]
    if not inputs:
        raise InputError(
            f"inputs_for: no column holds an input of the model. Its columns are "
            f"{listing(table.record.units, 20)}. Name one under columns."
        )
    for name, line in data.convert.items():
        if name not in inputs and (line.gain_sd or line.offset_sd):
            raise InputError(
                f"convert.{name}: it has a ±, which a file of inputs cannot carry but on an input "
                "itself. Give plain values, and state the input's accuracy under [noise]."
            )
    used = {name: quantities[name] for name in ("time", *inputs)}
    columns = {name: table.si(quantity) for name, quantity in used.items()}
    raws = [
        n for n in sorted(taken) if n not in (*used, *CONSTANTS, *table.entries) and table.find(n)
    ]
    used |= {name: Quantity(name, table.si_unit(name)) for name in raws}
    elsewhere = {*used, *driven.entries, *inputs_in(model, driven)}
    unused = {name: q for name, q in quantities.items() if name not in elsewhere}
    with located("run"):
        found = {label: table.labels(heading) for label, heading in headings.items()}
    whole = Binding(
        record=driver.file,
        quantities=quantities,
        fixed={},
        own=set(),
        free={},
        columns=columns,
        outputs={},
        labels=found,
        rows=table.record.rows,
        units=table.shown_units(quantities[name] for name in inputs),
        atmosphere=table.atmosphere,
        warnings=tuple(column_warnings(table, used, unused)),
        parted_by=tuple(found),
    )
    if (table.require("time").zero is None) != (driven.require("time").zero is None):
        whole = whole.warned(
            Caution(
                "Only one of this file and its record has time stamps, so the first stamp was "
                "taken as 0 s of the other."
            )
        )
    return _tidied(whole, driver.table)


def _tidied(whole: Binding, table: Table) -> Binding:
    is_placed = np.all([np.isfinite(whole.times), *(x != "" for x in whole.labels.values())], 0)
    if not is_placed.any():
        raise InputError("every row lacks its time or its label. Check the columns.")
    binding = replace(whole.take(is_placed), left_out=int((~is_placed).sum()))
    check_columns(binding, {})
    binding = without_copies(in_time_order(binding), table.data.repeats)
    if table.data.average == 1:
        return binding
    means = joined([averaged(run, table.data.average) for run in binding.runs()])
    spare = len(binding.rows) - table.data.average * len(means.rows)
    return replace(means, left_out=binding.left_out + spare)
