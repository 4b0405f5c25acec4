"""A fit file's formulas as a model: which names are columns, which parameters, and their units."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from calib.errors import InputError, listing, located, suggestion
from calib.formats.fit_file import FitFile, Formulas, Free
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.graph import CONSTANT_UNITS
from calib.formulas.names import refuse_unknown
from calib.formulas.parser import Formula, parse
from calib.formulas.values import CONSTANTS
from calib.model.base import Model
from calib.model.differential import ACCURACY
from calib.model.written import INITIAL, Written, written_model
from calib.setup.naming.all_records import Records
from calib.setup.naming.ties import names_in_formulas, ordered, resting_on, tie
from calib.setup.reading.entries import plain_numbers
from calib.setup.reading.table import Table
from calib.setup.reading.written_units import column_unit, entry_unit, states_a_unit
from calib.units import parse_unit, unit_with


def formula_model(formulas: Formulas, spec: FitFile, folder: Path, records: Records) -> Model:
    written, entries = Written(formulas), given_entries(spec)
    names = frozenset({*written.names, *written.outputs})
    tables = [replace(table, names=names) for table in records.tables.values()]
    for name in written.rates.keys() & entries.keys():
        raise InputError(
            f"parameters.{name}: this is a state. Give its first value as {INITIAL}{name}."
        )
    for name in written.own_names & entries.keys():
        raise InputError(f"parameters.{name}: the model has a formula for it too. Rename one.")
    # A heading never stands for pi or g; only the fit file's own word does.
    shadowed = CONSTANTS.keys() - {name for data in spec.data for name in data.columns}
    parameters = {n: entry_unit(n, entries[n], folder) for n in written.names if n in entries}
    columns = {
        name: column_unit(name, having)
        for name in (*written.names, *written.outputs)
        if name not in {*parameters, *(shadowed - written.outputs.keys())}
        and (having := [table for table in tables if table.find(name)])
    }
    inputs = {name: columns[name] for name in written.names if name in columns}
    if "time" in written.names:
        inputs["time"] = "s"
    _check_names(written, {*inputs, *parameters}, entries, tables)

    zeros = {name for name, number in fixed_numbers(spec).items() if not number}  # these fit any

    def scope(unknown: Collection[str]) -> Scope:
        units = {
            n: None if n in {*unknown, *zeros} else u for n, u in (inputs | parameters).items()
        }
        return Scope(units | {s: units[INITIAL + s] for s in written.rates}, fixed_numbers(spec))

    # A bare number is in SI, whatever its dimension. More often, though, it has none.
    bare = [
        name for name in parameters if parameters[name] == "1" and not states_a_unit(entries[name])
    ]
    outputs = _checked_outputs(written, scope(bare), columns)
    for name in spec.parameters.keys() - {*written.names, *names_in_formulas(spec), ACCURACY}:
        raise InputError(
            f"parameters.{name}: no formula uses it. {suggestion(name, written.names)}"
        )
    try:
        outputs, remarks = _checked_outputs(written, scope(()), columns), []
    except InputError as error:
        remarks = [
            f"The dimensions fit only if one of {listing(bare)} has a unit; write it, so that they "
            f"can be checked. As pure numbers: {str(error).splitlines()[0]}"
        ]
    return replace(written_model(written, inputs, parameters, outputs), remarks=tuple(remarks))


def with_traced_defaults(spec: FitFile, records: Records) -> FitFile:
    """The defaults of functions that became formulas, where nothing else gives those names."""
    if not (isinstance(spec.model, Formulas) and spec.model.defaults()):
        return spec
    written = Written(spec.model)
    names = frozenset({*written.names, *written.outputs})
    tables = [replace(table, names=names) for table in records.tables.values()]

    def is_read(name: str) -> bool:
        having = [t for t in tables if name not in CONSTANTS or name in t.data.columns]
        return any(name in t.data.compute for t in tables) or any(t.find(name) for t in having)

    defaults = {
        name: value if CONSTANT_UNITS.get(name, "1") == "1" else f"{value!r} {CONSTANT_UNITS[name]}"
        for name, value in spec.model.defaults().items()
        if name in written.names and name != "time" and not is_read(name)
    }
    return spec.model_copy(update={"parameters": defaults | spec.parameters})


def with_steps_written_out(spec: FitFile) -> FitFile:
    """The fit file with the model's named steps put into the ties, curves and derived formulas."""
    if not (isinstance(spec.model, Formulas) and spec.model.let):
        return spec
    steps: dict[str, Formula] = {}
    for name, formula in Written(spec.model).steps.items():
        if name in spec.model.let:
            with suppress(InputError):  # too long to write out
                steps[name] = parse(formula.text_with(steps))

    def written_out(key: str, text: str) -> str:
        return tie(key, text).formula.text_with(steps)

    parameters = dict(spec.parameters)
    for name, entry in spec.parameters.items():
        for key in ("equals", "curve"):
            if isinstance(entry, Free) and (text := getattr(entry, key)):
                change = {key: written_out(f"parameters.{name}.{key}", text)}
                parameters[name] = entry.model_copy(update=change)
    derived = {name: written_out(f"derived.{name}", text) for name, text in spec.derived.items()}
    return spec.model_copy(update={"parameters": parameters, "derived": derived})


def with_varying_ties_as_steps(spec: FitFile) -> FitFile:
    """The fit file with each tie that varies within a run moved into the differential equations.

    It may vary if it takes the time, a state, an output or a column, or another such tie.
    """
    if not (isinstance(spec.model, Formulas) and spec.model.rates):
        return spec
    tied = {n: e for n, e in spec.parameters.items() if isinstance(e, Free) and e.equals}
    formulas = {n: tie(f"parameters.{n}.equals", str(e.equals)) for n, e in tied.items()}
    taken = {name for each in formulas.values() for name in each.formula.names}
    in_order = {name: each.formula for name, each in ordered(formulas).items()}
    varying = resting_on(in_order, taken - {*given_entries(spec), *CONSTANTS})
    steps = {n: f.text for n, f in in_order.items() if n in varying and not n.startswith(INITIAL)}
    if not steps:
        return spec
    model = spec.model.model_copy(update={"let": spec.model.let | steps})
    parameters = {name: entry for name, entry in spec.parameters.items() if name not in steps}
    return spec.model_copy(update={"model": model, "parameters": parameters})


def given_entries(spec: FitFile) -> dict[str, Any]:
    return {name: entry for data in spec.data for name, entry in data.set.items()} | spec.parameters


def fixed_numbers(spec: FitFile) -> dict[str, float]:
    """The pure numbers that every record shares."""
    varying = {name for data in spec.data for name in data.set}
    return plain_numbers({n: e for n, e in spec.parameters.items() if n not in varying})


def _check_names(
    written: Written, known: Collection[str], entries: Collection[str], tables: list[Table]
) -> None:
    headings = ["_".join(name.split()) for table in tables for name in table.record.units]
    others = [*CONSTANTS, *entries, *filter(str.isidentifier, headings)]
    for place, formula in written.placed:
        with located(place):
            refuse_unknown(formula, [*known, *written.own_names], others=others, may_delay=True)
    for state in (state for state in written.rates if INITIAL + state not in known):
        raise InputError(
            f"model.rates.{state}: its first value is missing. Give or free {INITIAL}{state} under "
            "[parameters]."
        )


def _checked_outputs(written: Written, scope: Scope, columns: dict[str, str]) -> dict[str, str]:
    """Each output's unit: its column's, or else its formula's."""
    units = {**scope.units, **dict.fromkeys(written.implicit)}
    scope = scope._replace(units=units)
    for name, formula in written.steps.items():
        with located(written.key_of(name)):
            units[name] = unit_of(formula, scope)
    for name, (residual, bracket) in written.implicit.items():
        with located(f"model.solve.{name}"):
            for part in (residual, *bracket):
                unit_of(part, scope)
    for state, formula in written.rates.items():
        unit = scope.units[state]
        with located(f"model.rates.{state}"):
            unit_of(
                formula,
                scope,
                unit and unit_with(parse_unit(unit).times(parse_unit("s"), -1).powers),
            )
        for end in filter(None, written.limits.get(state, ())):
            with located(f"model.limits.{state}"):  # a bare number is SI
                unit_of(end, scope, unit if end.names else None)
    outputs = {}
    for name, formula in written.outputs.items():
        with located(f"model.outputs.{name}"):
            found = unit_of(formula, scope, None if columns.get(name) == "1" else columns.get(name))
        outputs[name] = columns[name] if columns.get(name, "1") != "1" else found or "1"
    return outputs
