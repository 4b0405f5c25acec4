"""Handing a result over: predictions, tables, exports and the schemas."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from calib.cli.options import ModelAgain, SetPath, SetPaths, UnitChoices, load_set, load_sets
from calib.cli.printing import emit, warn
from calib.errors import InputError, counted, located, suggestion

Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")
]


def predict(
    path: SetPath,
    conditions: Annotated[Path, typer.Argument(help="A table with a column for each input.")],
    noise: Annotated[
        bool, typer.Option("--noise", help="Add the scatter of a reading to the band.")
    ] = False,
    units: UnitChoices = None,
    model: ModelAgain = None,
) -> None:
    """Print each output with its 95 % band, as CSV."""
    import pandas as pd

    from calib.formats.fit_file import Layout
    from calib.present.display import Units
    from calib.present.table_formats import as_csv
    from calib.records import read
    from calib.results.stored_model import model_of
    from calib.uses import prediction
    from calib.uses.stamped import on_stored_clock

    stored, record, chosen = load_set(path), read(conditions, Layout()), Units.chosen(units or [])
    physics = model_of(stored, model)
    with located(conditions):
        record, doubts = on_stored_clock(stored, physics, record)
        given = prediction.read_conditions(stored, physics, record, assume_si=False)
        found = prediction.predict(stored, physics, given, noise)
    for output in physics.outputs:
        shown = chosen.within(stored).of(output.name, output.unit)
        names = [f"{output.name}{end}" for end in ("", "_low", "_high")]
        found[names] = shown.scale.from_si(found[names])
        found = found.rename(columns={name: f"{name} [{shown.unit}]" for name in names})
    for warning in (*record.warnings, *doubts):
        warn(f"Warning: {warning}")
    if outside := int(found.outside_range.sum()):
        warn(f"Warning: {counted(outside, 'row')} outside the calibrated range; see outside_range.")
    outputs = {output.name for output in physics.outputs}
    headings = {
        c.heading: c.heading.replace(c.name, f"{c.name}_given", 1)
        for c in record.columns
        if c.name in outputs
    }
    emit(as_csv(pd.concat([record.to_frame().rename(columns=headings), found], axis=1)))


def table(
    paths: SetPaths,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="md|csv|xlsx|latex", help="md, unless --out tells."),
    ] = None,
    units: UnitChoices = None,
    out: Out = None,
) -> None:
    """Make one coefficient table of several sets."""
    from calib.present.display import Units
    from calib.present.table import coefficient_table
    from calib.present.table_formats import TABLE_FORMATS

    by_suffix = {".csv": "csv", ".xlsx": "xlsx", ".tex": "latex"}
    form = form or by_suffix.get(out.suffix.lower() if out else "", "md")
    _check_choice("--format", form, TABLE_FORMATS)
    if form == "xlsx" and not out and sys.stdout.isatty():
        raise InputError("a workbook cannot be shown here. Add --out table.xlsx.")
    rows = coefficient_table(load_sets(paths, with_marks=False), Units.chosen(units or []))
    emit(TABLE_FORMATS[form](rows), out)


def export(
    path: SetPath,
    form: Annotated[str, typer.Option("--format", metavar="c|fortran|modelica|matlab|python")],
    force: Annotated[bool, typer.Option("--force", help="Export even a set that failed.")] = False,
    out: Out = None,
) -> None:
    """Print the parameters as another solver's input."""
    from calib.present import export as exports

    _check_choice("--format", form, exports.EXPORT_FORMATS)
    stored = load_set(path)
    if stored.validation.verdict == "failed" and not force:
        reasons = " ".join(stored.validation.reasons[:1])
        raise InputError(f"{path} failed its checks. {reasons} To export it anyway, add --force.")
    emit(exports.export(stored, form).encode(), out)


def schema(name: Annotated[str, typer.Argument(metavar="fit-file|parameter-set")]) -> None:
    """Print the JSON Schema of a file format."""
    import json

    from calib.formats.fit_file import FitFile
    from calib.formats.parameter_set import StoredSet

    schemas: dict[str, Any] = {"fit-file": FitFile, "parameter-set": StoredSet}
    _check_choice("schema", name, schemas)
    document = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    emit(f"{json.dumps(document | schemas[name].model_json_schema(), indent=2)}\n".encode())


def _check_choice(option: str, choice: str, choices: dict[str, Any]) -> None:
    if choice not in choices:
        raise InputError(f"{option}: there is no '{choice}'. {suggestion(choice, choices)}")
