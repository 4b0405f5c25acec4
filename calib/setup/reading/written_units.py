"""The SI unit of a quantity that declares none, from how its column or its value is written."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError, located
from calib.formats.fit_file import FitFile, Free
from calib.formats.parameter_set import StoredSet, read_set, split_name
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.setup.reading.table import Table
from calib.units import is_unit, parse_unit, si_unit, split_value
from calib.units.conversions import counted_as, unit_of_value
from calib.units.unit import Datum

_OF_THE_AIR = re.compile(r"(?:^p?|_)(?:atm(?:o[a-z]*)?|baro[a-z]*)(?:_|$)", re.IGNORECASE)


def is_of_the_air(name: str) -> bool:
    """The air's own pressure is rightly absolute beside gauge ones."""
    return bool(_OF_THE_AIR.search(name))


def column_unit(name: str, tables: list[Table]) -> str:
    units = {unit for table in tables if (unit := table.written_unit(name))}
    if {"gauge", "absolute"} <= {parse_unit(unit).datum for unit in units if is_unit(unit)}:
        raise InputError(f"{name} is gauge in one record and absolute in another. Use one.")
    return tables[0].si_unit(name) if tables else "1"


def with_written_marks(model: Model, spec: FitFile, tables: Iterable[Table]) -> Model:
    """A function or formulas, with what SI alone would lose: each pressure's datum."""
    quantities = {q.name: q for q in (*model.inputs, *model.parameters, *model.outputs)}
    written = [
        (name, unit)
        for table in (replace(table, names=frozenset(quantities)) for table in tables)
        for name, q in quantities.items()
        if not is_verbatim(q)
        for unit in (
            *units_in(table.data.set.get(name, spec.parameters.get(name))),
            q.unit != "1" and table.find(name) and table.written_unit(name),
        )
        if unit and is_unit(unit)
    ]
    _refuse_mixed_speeds(written)
    datums = {n: datum for n, unit in reversed(written) if (datum := parse_unit(unit).datum)}
    by_datum = {datum: name for name, datum in datums.items() if not is_of_the_air(name)}
    remarks = model.remarks
    if len(by_datum) > 1:
        remarks += (
            f"{by_datum['gauge']} is gauge and {by_datum['absolute']} is absolute, and the model "
            "gets each as it is. If it compares them, write both in one way.",
        )
    return replace(with_marks(model, datums, {}), remarks=remarks)


def with_marks(model: Model, datums: Mapping[str, Datum], written: Mapping[str, str]) -> Model:
    """A speed that was `written` in rpm or in Hz takes any other speed in the same way."""

    def marked(quantities: Iterable[Quantity], units: Mapping[str, str]) -> tuple[Quantity, ...]:
        return tuple(
            replace(q, datum=datums.get(q.name), unit=counted_as(q.unit, units.get(q.name)))
            for q in quantities
        )

    return replace(
        model,
        inputs=marked(model.inputs, written),
        parameters=marked(model.parameters, written),
        outputs=marked(model.outputs, {}),
    )


def _refuse_mixed_speeds(written: list[tuple[str, str]]) -> None:
    """rad/s may stand beside Hz, as an angular frequency does, but not for one quantity."""
    counting = [(name, unit, parse_unit(unit).counts) for name, unit in written]
    mixed = (
        (turning, turns, cycling, cycles)
        for cycling, cycles, kind in counting
        if kind == "cycles"
        for turning, turns, other in counting
        if other == "revolutions" or (other == "radians" and turning == cycling)
    )
    for turning, turns, cycling, cycles in mixed:
        raise InputError(
            f"{turning} is in {turns}, which counts a revolution as 2π radians, and {cycling} is "
            f"in {cycles}, which counts it as 1. Write both in one way: in rpm for a model that "
            "takes rad/s, or in 1/min or Hz for one that takes revolutions a second. A column's "
            "unit can be restated under units, and a rate that is no speed can be written in 1/s."
        )


def entry_unit(name: str, entry: object, folder: Path) -> str:
    if isinstance(entry, Free) and entry.prior and entry.prior.source:
        with located(entry.prior.source):
            earlier = read_set(folder / entry.prior.source, StoredSet).parameters
        wanted = entry.prior.name or name
        return next((p.unit for n, p in earlier.items() if wanted in (n, split_name(n)[0])), "1")
    with located(f"parameters.{name}"):
        return si_unit(_written_unit(entry))


def states_a_unit(entry: object) -> bool:
    return _written_unit(entry) is not None


def _written_unit(entry: object) -> str | None:
    units = (split_value(x)[1] for x in _amounts(entry) if x not in (None, -np.inf, np.inf))
    return next(filter(None, units), None)


def units_in(entry: object) -> list[str]:
    """Every unit in a fit file's entry, whatever else it holds."""
    return [unit for amount in _amounts(entry) if (unit := unit_of_value(amount))]


def _amounts(entry: object) -> list[Any]:
    if not isinstance(entry, Free):
        return [] if entry == "fit" else [entry]
    prior = entry.prior and (entry.prior.normal or entry.prior.lognormal)
    return [entry.start, *(entry.range or ()), *(prior or ())]
