"""A user's function as a model: units from how values are written, outputs from one trial call."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, combinations, islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from calib.errors import InputError, located, suggestion
from calib.formats.fit_file import FitFile, Free
from calib.formats.parameter_set import StoredSet, read_set, split_name
from calib.model.base import Model, ModelError, Quantity
from calib.model.function import function_model
from calib.setup.building import build_problem
from calib.setup.collector import UnknownCollector
from calib.setup.record_set import Records, bind_for_trial
from calib.setup.sources import users_function
from calib.units import is_unit, parse_unit, si_unit, split_value

MOST_TRIALS = 32  # every way to give up to five constant columns as numbers or as arrays


def users_model(spec: FitFile, folder: Path, records: Records) -> Model:
    function = users_function(cast(Any, spec.model), folder)
    name = spec.model if isinstance(spec.model, str) else f":{getattr(function, '__name__', '')}"
    arguments = function_model(function, name, dict.fromkeys(spec.parameters, "1"), {}).arguments()
    for key in set(spec.parameters) - set(arguments):
        raise InputError(f"parameters.{key}: unknown name. {suggestion(key, arguments)}")

    def column_units(names: Collection[str]) -> dict[str, str]:
        named = [
            replace(table, names=frozenset({*arguments, *names}))
            for table in records.tables.values()
        ]
        for name in names:
            units = {unit for t in named if t.find(name) and (unit := t.written_unit(name))}
            if {"gauge", "absolute"} <= {parse_unit(unit).datum for unit in units if is_unit(unit)}:
                raise InputError(f"{name} is gauge in one record and absolute in another. Use one.")
        return {n: table.si_unit(n) for table in reversed(named) for n in names if table.find(n)}

    entries = {
        key: entry for data in spec.data for key, entry in data.set.items()
    } | spec.parameters
    parameters = {key: _unit(key, entries[key], folder) for key in arguments if key in entries}
    units, plain = column_units(arguments), spec.model_copy(update={"noise": {}})
    as_columns = function_model(function, name, parameters, units)
    failures = []
    for numbers in islice(_as_numbers(as_columns, plain, records), MOST_TRIALS):
        model = function_model(function, name, parameters | {n: units[n] for n in numbers}, units)
        if not isinstance(outputs := _outputs(model, plain, folder, records), ModelError):
            units = column_units(outputs)
            return replace(
                model, outputs=tuple(Quantity(n, units.get(n, "1"), "") for n in outputs)
            )
        failures.append(outputs)
    raise InputError(f"the model failed at its start ({failures[0]}). Mend it or the start.")


def _as_numbers(model: Model, spec: FitFile, records: Records) -> Iterator[tuple[str, ...]]:
    """The columns to give as numbers: at first none.

    One that is constant in each run, such as a starting level, may be meant as a number, and only
    the function's failing on an array shows it.
    """
    yield ()
    if model.is_time_series:
        runs = bind_for_trial(model, spec, records).runs()
        names = [log.name for log in runs[0].logs()]
        constant = [name for name in names if not any(np.ptp(run.columns[name]) for run in runs)]
        yield from chain(*(combinations(constant, k + 1) for k in range(len(constant))))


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


def _outputs(model: Model, spec: FitFile, folder: Path, records: Records) -> list[str] | ModelError:
    binding = bind_for_trial(model, spec, records)
    trial = build_problem(model, spec, [binding], UnknownCollector(folder), to_fit=False)
    start = trial.coordinates.values(trial.coordinates.start[None])
    block = trial.blocks[0]
    try:
        return list(block.run(model, block.values(start, trial.index)))
    except ModelError as error:
        return error
