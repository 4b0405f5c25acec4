"""A fit file, read and checked: the problem, and where all its parts came from."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from calib.devices import DEVICES, built_in_model
from calib.errors import Caution, InputError, located
from calib.formats.documents import validate
from calib.formats.fit_file import FitFile, Free, read_fit_file
from calib.formats.parameter_set import Curve, RecordSource, StoredSet
from calib.model.base import Model, ModelError, Quantity
from calib.problem.parts import separate_parts
from calib.problem.problem import Problem
from calib.setup.building.problem import build_problem, check_enough_readings
from calib.setup.models import curves
from calib.setup.models.choice import model_and_records
from calib.setup.models.formula_model import (
    with_steps_written_out,
    with_traced_defaults,
    with_varying_ties_as_steps,
)
from calib.setup.models.from_lmfit import without_lmfit
from calib.setup.models.model_file import digest_of, is_users_model, source_of
from calib.setup.naming.all_records import Records, bind_records
from calib.setup.naming.free_entries import UnknownCollector
from calib.setup.naming.ties import names_in_formulas
from calib.setup.naming.unknown_names import check_names
from calib.setup.reading.calibration_table import tables_content
from calib.setup.reading.expansion import expanded
from calib.setup.reading.sources import read_records
from calib.setup.reading.table import Table
from calib.setup.rows.binding import Binding
from calib.units import si_difference, split_value

FitSource = str | PathLike[str] | Mapping[str, object]
_SHARE = re.compile(r"%\s*(of\s+(the\s+)?((?P<each>readings?)|largest))?", re.IGNORECASE)


@dataclass(frozen=True)
class Study:
    name: str  # of the fit file; empty for a dict
    spec: FitFile
    problem: Problem
    bindings: list[Binding]
    records: list[RecordSource]
    earlier: dict[str, StoredSet]  # the sets that priors come from
    model_code: bytes  # of a user's file and its neighbours, and of the sensors' tables
    # Of the records that are kept for validation. `problem` and `bindings` leave them out.
    unseen: "Study | None" = None
    model_digest: str | None = None
    curves: Mapping[str, Curve] = field(default_factory=dict)

    @property
    def users_model(self) -> Model | None:
        """The model, if it is Python code of the user's."""
        return self.problem.model if is_users_model(self.spec.model) else None

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {name: q for binding in self.bindings for name, q in binding.quantities.items()}

    def tolerance(self, output: str, largest: float) -> tuple[float, float | None] | None:
        """The held-out RMS error allowed: in SI, and as a share of each reading if stated so."""
        stated = self.spec.validation.tolerance.get(output)
        if stated is None:
            return None
        number, unit = split_value(stated)
        with located(f"validation.tolerance.{output}"):
            if number <= 0:
                raise InputError("it must be positive.")
            if unit and unit.startswith("%"):
                if not (whole := _SHARE.fullmatch(unit)):
                    raise InputError(
                        f"'{stated}' is not understood. Write \"5 %\" for a share of the largest "
                        'reading, "5 % of reading" for a share of each, or a size with its unit.'
                    )
                return number / 100 * largest, number / 100 if whole["each"] else None
            return si_difference(stated, self.quantities[output].unit), None


def read_study(source: FitSource, record: Path | None = None, to_fit: bool = True) -> Study:
    """`record` takes the place of the fit file's own. Unless `to_fit`, no readings are needed."""
    if isinstance(source, Mapping):
        return _study("", validate(FitFile, without_lmfit(source)), Path(), to_fit)
    path = Path(source)
    with located(path):
        spec = read_fit_file(path)
        if record:
            if len({str(data.file) for data in spec.data}) > 1:
                raise InputError("it names several files, so one record cannot stand for them.")
            data = [d.model_copy(update={"file": record.absolute()}) for d in spec.data]
            spec = spec.model_copy(update={"data": data})
        return _study(path.name, spec, path.parent, to_fit)


def unseen_study(spec: FitFile, fitted_outputs: Iterable[str]) -> Study:
    """A study of records that are to be predicted and judged, however few their readings."""
    spec, records = _read(spec, Path())
    model, spec, records = model_and_records(spec, Path(), records)
    check_names(spec, model, fitted_outputs)
    return _unseen(model, spec, records, Path())


def _study(name: str, spec: FitFile, folder: Path, to_fit: bool) -> Study:
    spec, found = with_steps_written_out(spec), dict[str, Curve]()
    if stated := curves.curves_in(spec):
        device = DEVICES.get(spec.model) if isinstance(spec.model, str) else None
        usual = (device.arguments(stated) if device else {}).get
        level = _assembled(name, curves.as_ties(spec, {}, usual), folder, to_fit)
        found = curves.ranges_of(stated, level.problem, level.quantities)
        spec = curves.as_ties(spec, found, usual)
    study = _assembled(name, spec, folder, to_fit)
    if found:
        study = replace(study, problem=curves.penalised(study.problem, found), curves=found)
    if to_fit:
        for part in separate_parts(study.problem):
            check_enough_readings(part)
        _check_use(study)
        study.bindings[0] = study.bindings[0].warned(*_empty_tolerances(study))
    return study


def _assembled(name: str, spec: FitFile, folder: Path, to_fit: bool) -> Study:
    """The study as it is written, or if that is refused, with its varying ties as steps.

    So a tie stays one wherever it can, as where the columns that it takes are constant in each run.
    """
    try:
        return _as_written(name, spec, folder, to_fit)
    except InputError:
        if (moved := with_varying_ties_as_steps(spec)) is spec:
            raise
    return _as_written(name, moved, folder, to_fit)


def _as_written(name: str, spec: FitFile, folder: Path, to_fit: bool) -> Study:
    users = is_users_model(spec.model)
    if isinstance(spec.model, str) and not users:
        built_in_model(spec.model)  # a misspelt name is told before any file is read
    whole, records = _read(spec, folder)
    model, spec, records = model_and_records(whole, folder, records)
    check_names(spec, model, chain(*records.landmarks.values()))
    fitted, records_fitted = _for("fit", spec, records)
    if not fitted.data:
        raise InputError(
            'every record has use = "validation", so there is nothing to fit. To judge a stored '
            "set, run calib check."
        )

    study = _bound(model, fitted, records_fitted, collected := UnknownCollector(folder), to_fit)
    kept_back = _for("validation", spec, records)
    unseen = _unseen(model, *kept_back, folder) if to_fit and kept_back[0].data else None
    used = {source.name: source for source in (*study.records, *(unseen.records if unseen else ()))}
    code = source_of(spec.model, folder) if users and isinstance(spec.model, str) else b""
    return replace(
        study,
        name=name,
        spec=whole,
        records=list((dict(records.sources) | used).values()),
        earlier={f"{path.parent.name}/{path.name}": s for path, s in collected.sources.items()},
        model_code=code + tables_content(spec.data, folder),
        model_digest=digest_of(spec.model, folder),
        unseen=unseen,
    )


def _read(spec: FitFile, folder: Path) -> tuple[FitFile, Records]:
    spec = expanded(spec, folder)
    read = list(zip(read_records(spec.data, folder), spec.data, strict=True))
    records = Records(
        {
            source.name: Table(record, data, fixed=spec.parameters, folder=folder)
            for (record, source), data in read
        },
        {source.name: source for (_, source), _ in read},
    )
    return with_traced_defaults(spec, records), records


def _for(use: str, spec: FitFile, records: Records) -> tuple[FitFile, Records]:
    """The fit file and the records of this use alone.

    A file of inputs goes with the record that it drives.
    """
    blocks = dict(zip(records.tables, spec.data, strict=True))
    names = [n for n, data in blocks.items() if blocks.get(data.inputs_for or n, data).use == use]
    return spec.model_copy(update={"data": [blocks[name] for name in names]}), replace(
        records,
        tables={name: records.tables[name] for name in names},
        sources={name: records.sources[name] for name in names},
    )


def _bound(
    model: Model, spec: FitFile, records: Records, collected: UnknownCollector, to_fit: bool
) -> Study:
    bindings, sources = bind_records(model, spec, records, to_fit)
    try:
        problem = build_problem(model, spec, bindings, collected, to_fit)
        _check_switches(problem)
    except ModelError as error:
        raise InputError(str(error)) from None
    bindings[0] = bindings[0].warned(*collected.counted_twice())
    return Study("", spec, problem, bindings, sources, {}, b"")


def _check_switches(problem: Problem) -> None:
    """A switch that chatters at the start is told at once. A search would only blame the record."""
    if problem.model.dynamics and problem.model.dynamics.filter_misses_switches:
        start = problem.coordinates.values(problem.coordinates.start[None])
        for block in problem.blocks.values():
            block.run(problem.model, block.values(start, problem.index))


def _unseen(model: Model, spec: FitFile, records: Records, folder: Path) -> Study:
    """A set will supply the coefficients, so nothing need limit them or tie units to their type."""

    def plain(entries: dict[str, Any], unused: set[str]) -> dict[str, Any]:
        bare = dict.fromkeys(("scatter", "at_least", "at_most"))
        return {
            name: entry.model_copy(update=bare) if isinstance(entry, Free) else entry
            for name, entry in entries.items()
            if name not in unused
        }

    def without(unused: set[str]) -> FitFile:
        data = [data.model_copy(update={"set": plain(data.set, unused)}) for data in spec.data]
        whole = spec.validation.model_copy(update={"hold_out": False})
        parameters = plain(spec.parameters, unused)
        return spec.model_copy(update={"data": data, "parameters": parameters, "validation": whole})

    only_in_limits = names_in_formulas(spec) - names_in_formulas(without(set()))
    spec = without(only_in_limits - model.arguments(only_in_limits).keys())
    tables = {
        name: replace(table, data=table.data.model_copy(update={"set": data.set}))
        for (name, table), data in zip(records.tables.items(), spec.data, strict=True)
    }
    return _bound(model, spec, replace(records, tables=tables), UnknownCollector(folder), True)


def _empty_tolerances(study: Study) -> Iterator[Caution]:
    readings = study.problem.readings
    for output, stated in study.spec.validation.tolerance.items():
        largest = np.abs(readings.value[readings.output == output]).max(initial=0)
        if largest and (allowed := study.tolerance(output, largest)) and allowed[0] >= largest:
            number, unit = split_value(stated)
            yield Caution(
                f"The tolerance of {output} exceeds every reading, so it tests nothing.",
                "" if unit else f'For a share, write "{number:g} %".',
            )


def _check_use(study: Study) -> None:
    """What the fit file says about a column that no record has would be lost without a word."""
    spec, bindings = study.spec, study.bindings
    every = [*bindings, *(study.unseen.bindings if study.unseen else ())]
    present = {name for b in every for name in (*b.outputs, *b.columns)}
    for section, names in (
        ("noise", spec.noise),
        ("validation.tolerance", spec.validation.tolerance),
    ):
        for name in names:
            if name not in present:
                raise InputError(
                    f"{section}.{name}: no record has readings of {name}. Name its column, as in "
                    f'columns = {{ {name} = "heading" }}, or remove this line.'
                )
    for output in spec.validation.tolerance:
        study.tolerance(output, 1.0)
    if column := spec.validation.hold_out:
        values = {label for binding in bindings for label in binding.labels[column]} - {""}
        if len(values) < 2:
            raise InputError(
                f"validation.hold_out: {column} has one value only. Name another column."
            )
