"""A user's function as a model: units from how values are written, outputs from one trial call."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import FitFile, Free
from calib.formats.parameter_set import StoredSet, read_set, split_name
from calib.models.base import Model, ModelError, Quantity
from calib.models.user import function_model
from calib.problem.binding import bind
from calib.problem.building import build_problem
from calib.problem.columns import Table
from calib.problem.free_entries import FreeEntries
from calib.problem.sources import users_function
from calib.units import is_unit, parse_unit, si_unit, split_value


def users_model(spec: FitFile, folder: Path, tables: list[Table]) -> Model:
    function = users_function(spec.model, folder)
    name = spec.model if isinstance(spec.model, str) else f":{getattr(function, '__name__', '')}"
    arguments = function_model(function, name, dict.fromkeys(spec.parameters, "1"), {}).arguments()
    for key in set(spec.parameters) - set(arguments):
        raise InputError(f"parameters.{key}: unknown name. {suggestion(key, arguments)}")

    def column_units(names: Collection[str]) -> dict[str, str]:
        named = [replace(table, names=frozenset({*arguments, *names})) for table in tables]
        for name in names:
            units = {unit for t in named if t.find(name) and (unit := t.written_unit(name))}
            if {"gauge", "absolute"} <= {parse_unit(unit).datum for unit in units if is_unit(unit)}:
                raise InputError(f"{name} is gauge in one record and absolute in another. Use one.")
        return {n: table.si_unit(n) for table in reversed(named) for n in names if table.find(n)}

    entries = {
        key: entry for data in spec.data for key, entry in data.set.items()
    } | spec.parameters
    parameters = {key: _unit(key, entries[key], folder) for key in arguments if key in entries}
    model = function_model(function, name, parameters, column_units(arguments))
    outputs = _outputs(model, spec.model_copy(update={"noise": {}}), folder, tables[0])
    units = column_units(outputs)
    return replace(model, outputs=tuple(Quantity(n, units.get(n, "1"), "") for n in outputs))


def _unit(name: str, entry: Any, folder: Path) -> str:
    written = [] if entry == "fit" else [entry]
    if isinstance(entry, Free) and entry.prior and entry.prior.source:
        with located(entry.prior.source):
            earlier = read_set(folder / entry.prior.source, StoredSet).parameters
        wanted = entry.prior.name or name
        return next((p.unit for n, p in earlier.items() if wanted in (n, split_name(n)[0])), "1")
    if isinstance(entry, Free):
        prior = entry.prior and (entry.prior.normal or entry.prior.lognormal)
        written = [entry.start, *(entry.range or ()), *(prior or ())]
    with located(f"parameters.{name}"):
        units = (split_value(x)[1] for x in written if x not in (None, -np.inf, np.inf))
        return si_unit(next(filter(None, units), None))


def _outputs(model: Model, spec: FitFile, folder: Path, table: Table) -> list[str]:
    binding = bind(model, spec, table, "", needs_outputs=False)
    trial = build_problem(model, spec, [binding], FreeEntries(folder), to_fit=False)
    start = trial.coordinates.values(trial.coordinates.start[None])
    try:
        return list(model.run(trial.blocks[0].values(start, trial.index)))
    except ModelError as error:
        raise InputError(
            f"the model failed at its start ({error}). Mend it or the start."
        ) from None
