"""What a fit file adds to a record's columns: values, ties, and the terms of its sensors."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError, located
from calib.formats.fit_file import FitFile, Free, FromColumn, Noise
from calib.model.base import NON_NEGATIVE, Model, Quantity
from calib.noise.terms import PLACE, SPREADS, is_term, kind_of, sensor_of, term_of
from calib.problem.chain import READ, STEEPNESS, Chain, steepness
from calib.records import Column
from calib.records.headings import key
from calib.setup.naming.accuracy import accuracy_terms, conversion_terms
from calib.setup.naming.sensors import noise_entries
from calib.setup.naming.tied_values import Tied
from calib.setup.naming.ties import resting_on
from calib.setup.reading.entries import check_limits, converter, fixed_value, is_free
from calib.setup.reading.table import Table
from calib.setup.rows.binding import Binding
from calib.units import conversion, converts
from calib.units.readings import is_per_cent

_WORDS_OF_TERMS = {
    "sigma": "sigma σ sd std stdev stddev se err error unc uncertainty u ±",
    "relative": "relative rsd cv",
    "offset": "offset",
    "gain": "gain",
}


def with_entries(binding: Binding, entries: Mapping[str, Any], *new: Quantity) -> Binding:
    """The binding with each entry added, as a fixed value or as a free one."""
    quantities = binding.quantities | {quantity.name: quantity for quantity in new}
    fixed, free = dict(binding.fixed), dict(binding.free)
    for name, entry in entries.items():
        if is_free(entry):
            free[name] = Free() if entry == "fit" else entry
            continue
        with located(f"{section_of(name, binding.own)}.{name}"):
            to_si = converter(quantities[name], binding.atmosphere)
            fixed[name] = fixed_value(quantities[name], entry, to_si)
    return replace(binding, quantities=quantities, fixed=fixed, free=free)


def with_ties(binding: Binding, tied: Tied, model: Model) -> Binding:
    """The binding with each tied quantity's first value, and the chain that finds
    its later ones.
    """
    if not tied.stated:
        return binding
    tied.check_rows()
    outputs = {quantity.name for quantity in model.outputs} or tied.stated.keys()
    formulas = tied.formulas({*binding.quantities, *outputs})
    for name, (_, place, entry) in tied.places.items():
        binding = with_entries(binding, {place.name: entry}, place)
        binding = replace(
            binding, own=binding.own | ({place.name} if name in binding.own else set())
        )
    if model.is_time_series:  # where a column that cannot change is better left a plain one
        moving = resting_on(formulas, {*binding.free, *tied.spec.noise, *tied.table.data.convert})
        computed = tied.table.data.compute
        formulas = {n: f for n, f in formulas.items() if n in moving or n not in computed}

    taken = {name for formula in formulas.values() for name in formula.names}
    raws = frozenset(taken & tied.raws.keys())
    columns, fixed = binding.columns | {n: tied.values[n] for n in raws}, dict(binding.fixed)
    for name in formulas.keys() - tied.table.data.compute.keys():
        if np.ndim(value := tied.values[name]):
            columns[name] = value
        else:
            with located(tied.stated[name].key):
                check_limits(binding.quantities[name], value)
            fixed[name] = float(value)
    terms = {}
    for name in (name for name in binding.outputs if name in {*formulas, *taken}):
        terms[term_of(name, READ)] = binding.outputs[name]
        if name in formulas:
            with np.errstate(all="ignore"):
                slope = steepness(formulas[name], tied.values, raws)
            terms[term_of(name, STEEPNESS)] = np.nan_to_num(slope + np.zeros(len(binding.rows)))
    return replace(
        binding,
        quantities=binding.quantities | {name: Quantity(name, "1") for name in terms},
        columns=columns | terms,
        fixed=fixed,
        chain=Chain(ties=formulas, raws=raws),
    )


def with_sensors(
    binding: Binding, spec: FitFile, own: Table, outputs: list[str], drivers: Mapping[str, Table]
) -> Binding:
    """The binding with the terms of each sensor's noise, and the errors that its readings share.

    `drivers` has the table of each input that is logged in another file.
    """
    errors, stated = [], {*spec.noise, *own.data.convert}
    stated |= {name for name, table in drivers.items() if name in table.data.convert}
    for name in (*outputs, *(name for name in binding.columns if name in stated)):
        sensor, law = binding.quantities[name], spec.noise.get(name, Noise())
        table = drivers.get(name, own)
        with located(f"noise.{name}"):
            terms = list(noise_entries(sensor, law, name in outputs))
            if name in outputs and (beside := sigma_beside_relative(table, sensor, law)):
                terms.append((beside, None))
            found = {term.name: _noise_column(table, term, entry, law) for term, entry in terms}
            shared = list(accuracy_terms(sensor, law, table))
        with located(f"convert.{name}"):
            shared += conversion_terms(sensor, table)
        errors += [each.error for each in shared]
        terms += [(each.quantity, each.entry) for each in shared]
        columns = {term: values for term, values in found.items() if values is not None}
        entries = {term.name: entry for term, entry in terms if term.name not in columns}
        binding = with_entries(binding, entries, *(term for term, _ in terms))
        binding = replace(binding, columns=binding.columns | columns)
    # Blocks that convert alike have one sensor. Others each have their own.
    ways = {n: {data.convert[n] for data in spec.data if n in data.convert} for n in stated}
    apart = {e.term for e in errors if ".convert_" in e.term and len(ways[sensor_of(e.term)]) > 1}
    chain = replace(binding.chain, errors=tuple(errors))
    binding = replace(binding, chain=chain, own=binding.own | apart)
    return binding.warned(*_unread_terms(binding, own))


def sigma_beside_relative(table: Table, output: Quantity, law: Noise) -> Quantity | None:
    """The term that a column such as suction_flow_sigma adds to a relative noise. It may be 0."""
    term = Quantity(term_of(output.name, "sigma"), output.unit, "", NON_NEGATIVE)
    column = table.find(term.name) if law.sigma is None and law.relative is not None else None
    return term if column and converts(column.unit or term.unit, term.unit) else None


def _unread_terms(binding: Binding, table: Table) -> Iterator[Caution]:
    """Warn of unused columns that look like a sensor's terms.

    Only a sigma is taken by its heading: a pump_gain may be anything.
    """
    for column in table.unused():
        for name in (name for name in (*binding.outputs, *binding.columns) if name != "time"):
            own = None if is_term(name) else table.find(name)
            stems = {key(name), key(own.name if own else name)}
            kinds = (
                kind
                for kind, words in _WORDS_OF_TERMS.items()
                for word, stem in product(words.split(), stems)
                if key(column.name) in (stem + word, word + stem, f"{word}({stem})")
            )
            if (kind := next(kinds, None)) and term_of(name, kind) not in binding.columns:
                kind = "relative" if kind == "sigma" and _is_a_share(column, own) else kind
                cure = f'{{ {kind} = {{ column = "{column.name}" }} }} for {name} under [noise]'
                cure = cure if kind in SPREADS else "its formula under compute"
                yield Caution(
                    f"The column '{column.name}' was not used.",
                    f"If it is of that sensor, give {cure}.",
                )


def _is_a_share(spread: Column, reading: Column | None) -> bool:
    return is_per_cent(spread.unit) and not (reading and is_per_cent(reading.unit))


def _noise_column(table: Table, term: Quantity, entry: object, law: Noise) -> Array | None:
    """A term from the column that its entry names, or from one such as suction_flow_sigma."""
    if isinstance(entry, FromColumn):
        named = table.data.columns | {term.name: entry.column}
        table = replace(table, data=table.data.model_copy(update={"columns": named}))
    elif (
        not (found := table.find(term.name)) or FromColumn(column=found.name) in dict(law).values()
    ):
        return None
    elif getattr(law, kind_of(term.name), True) is not None:
        raise InputError(
            f"{term.name} is given twice: by a column and in the fit file. Remove one."
        )
    column = table.require(term.name)
    sensor = sensor_of(term.name)
    if term.unit != "1" and _is_a_share(column, table.find(sensor)):
        raise InputError(
            f"the column '{column.name}' is a share of the reading. Give "
            f'{sensor} = {{ relative = {{ column = "{column.name}" }} }} under [noise].'
        )
    unit = column.unit or (table.written_unit(sensor) if term.unit != "1" else None) or "1"
    return np.asarray(table.numbers(column) * conversion(unit, term.unit).factor)


def section_of(name: str, own: Any) -> str:
    if name.startswith("process."):
        return "process.noise"
    return (
        "set"
        if name in own
        else "noise"
        if is_term(name) and kind_of(name) != PLACE
        else "parameters"
    )
