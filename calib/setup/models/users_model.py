"""A user's code as a model. A function's units and outputs come from the fit file and a trial."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain, combinations, islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from calib.errors import InputError, suggestion
from calib.formats.fit_file import FitFile
from calib.model.base import Model
from calib.model.failures import NoSolution
from calib.model.function import Argument, Function, arguments_of, function_model
from calib.model.users_code import UsersCode
from calib.setup.building.problem import build_problem
from calib.setup.models.model_file import load_model, name_of
from calib.setup.naming.all_records import Records, bind_for_trial
from calib.setup.naming.free_entries import UnknownCollector
from calib.setup.naming.ties import names_in_formulas
from calib.setup.reading.entries import is_free
from calib.setup.reading.table import Table
from calib.setup.reading.written_units import column_unit, entry_unit, with_written_marks
from calib.units import si_unit, split_value

MOST_TRIALS = 32  # every way to give up to five constant columns as numbers or as arrays
OTHER_POINTS = 24  # tried if it fails at its start, before it is said to fail everywhere
_BEGINS_WITH_A_NUMBER = re.compile(r"\s*[+\-−]?\.?\d")


def users_model(spec: FitFile, folder: Path, records: Records) -> Model:
    code = load_model(cast(Any, spec.model), folder)
    return code if isinstance(code, Model) else _of_function(code, spec, folder, records)


def _of_function(code: UsersCode, spec: FitFile, folder: Path, records: Records) -> Model:
    name, arguments = name_of(cast(Any, spec.model)), arguments_of(code, spec.parameters)
    for key in set(spec.parameters) - {*arguments, *names_in_formulas(spec)}:
        raise InputError(f"parameters.{key}: unknown name. {suggestion(key, arguments)}")
    sections = [spec.parameters, *(data.set for data in reversed(spec.data))]
    entries = {key: [s[key] for s in sections if key in s] for key in arguments}
    parameters = [key for key in arguments if entries[key]]
    tables = _tables(records, arguments)
    arguments = {key: _as_given(q, entries[key], tables, folder) for key, q in arguments.items()}

    def is_measured(output: str) -> bool:
        return any(table.find(output) for table in tables)

    plain = spec.model_copy(update={"noise": {}})
    as_columns = function_model(code, name, arguments, parameters, {})
    ways = [*islice(_as_numbers(as_columns, plain, records), MOST_TRIALS)]
    failures = []
    for is_at_start, numbers in ((at_start, way) for at_start in (True, False) for way in ways):
        trial = function_model(code, name, arguments, [*parameters, *numbers], {})
        for values in _trial_points(trial, plain, folder, records, is_at_start):
            try:
                outputs = cast(Function, trial.evaluate).tried(values, is_measured)
            except NoSolution as error:
                failures.append(error)
                continue
            named = _tables(records, [*arguments, *outputs])
            units = {name: _output_unit(name, named) for name in outputs}
            model = function_model(code, name, arguments, [*parameters, *numbers], units)
            return with_written_marks(model, spec, named)
    raise InputError(
        f"the model failed at its start ({failures[0]}), and at every other point tried. "
        "Mend it or the start."
    )


def _output_unit(name: str, tables: list[Table]) -> str:
    """One that was not measured has a unit only if `units` gives it."""
    if having := [table for table in tables if table.find(name)]:
        return column_unit(name, having)
    return si_unit(next((t.data.units[name] for t in tables if name in t.data.units), None))


def _tables(records: Records, names: Collection[str]) -> list[Table]:
    return [replace(table, names=frozenset(names)) for table in records.tables.values()]


def _as_given(
    argument: Argument, entries: list[Any], tables: list[Table], folder: Path
) -> Argument:
    """The argument with the form and the unit in which the fit file and the records give it."""
    name = argument.name
    columns = {k: column for k, table in enumerate(tables) if (column := table.supplying(argument))}
    words = [entry for entry in entries if _is_word(argument, entry)]
    if any(isinstance(entry, bool | list) for entry in entries) or 0 < len(words) < len(entries):
        return replace(argument, form="json")
    is_text = argument.hint is str or any(column.is_label for column in columns.values())
    if words or (is_text and not entries and name != "time" and argument.hint in (str, None)):
        return replace(argument, form="word")
    if not entries:
        return replace(argument, unit=column_unit(name, [tables[k] for k in columns]))
    if argument.hint is int and argument.is_annotated:
        for entry in entries:
            if is_free(entry) or split_value(entry)[0] % 1:
                raise InputError(
                    f"parameters.{name}: the function wants an int. Fix it at a whole number, or "
                    "annotate it as float."
                )
    return replace(argument, unit=entry_unit(name, entries[0], folder))


def _is_word(argument: Argument, entry: object) -> bool:
    if not isinstance(entry, str) or entry == "fit":
        return False
    return argument.hint is str or not _BEGINS_WITH_A_NUMBER.match(entry)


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


def _trial_points(
    model: Model, spec: FitFile, folder: Path, records: Records, is_at_start: bool
) -> Iterator[Mapping[str, object]]:
    """What the function would be called with for the first record: its start, or other points."""
    binding = bind_for_trial(model, spec, records)
    trial = build_problem(model, spec, [binding], UnknownCollector(folder), to_fit=False)
    coordinates, block = trial.coordinates, trial.blocks[0]
    if is_at_start:
        points = coordinates.start[None]
    else:
        count = OTHER_POINTS if len(trial.fitted) else 0
        points = coordinates.scattered(np.random.default_rng(0), count, 1.0, trial.fitted)
    for point in points:
        yield block.instants.once(block.values(coordinates.values(point[None]), trial.index))
