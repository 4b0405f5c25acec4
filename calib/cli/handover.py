"""Handing a result over: predictions, tables, exports and the schemas."""

import sys
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from calib.cli.options import (
    ModelAgain,
    SetPath,
    SetPaths,
    UnitChoices,
    load_set,
    load_sets,
    named_once,
    pairs,
)
from calib.cli.printing import emit, warn
from calib.errors import InputError, counted, located, suggestion

Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")
]


def _many(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def predict(
    path: SetPath,
    conditions: Annotated[
        Path | None, typer.Argument(help="A table with a column for each input; or use --over.")
    ] = None,
    over: Annotated[
        list[str] | None,
        _many(
            "--over",
            "NAME=VALUES",
            'An input, parameter or label, as in "head=0.1..0.5 m:9", "head=1, 2 m" or "size=1in". '
            "A grid may have 50,000 rows, or 2,000 with --solve.",
        ),
    ] = None,
    solve: Annotated[
        str | None,
        typer.Option(
            metavar="NAME[=LOW..HIGH]", help="Find the value that gives what --for wants."
        ),
    ] = None,
    wanted: Annotated[
        str | None,
        typer.Option("--for", metavar="RESULT=VALUES", help='As in "flow=2 L/s", or a column.'),
    ] = None,
    matrix: Annotated[
        list[str] | None,
        _many("--matrix", "RESULT", "Lay it out over two inputs, as a catalogue does."),
    ] = None,
    show: Annotated[list[str] | None, _many("--show", "RESULT", "Give only this.")] = None,
    landmarks: Annotated[
        bool, typer.Option("--landmarks", help="Give each curve's peak, shut-off point and so on.")
    ] = False,
    noise: Annotated[
        bool, typer.Option("--noise", help="Add the scatter of a reading to the band.")
    ] = False,
    form: Annotated[
        str | None,
        typer.Option(
            "--format", metavar="csv|md|latex|xlsx|svg|png|pdf", help="csv, unless --out tells."
        ),
    ] = None,
    out: Out = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as svg, png or pdf.")
    ] = None,
    units: UnitChoices = None,
    model: ModelAgain = None,
) -> None:
    """Give each output and derived quantity with its 95 % band, or the setting for a result."""
    from calib.present.display import Units
    from calib.present.predictions.files import PICTURES, form_of, prediction_file
    from calib.results.stored_model import model_of
    from calib.uses.as_fitted import read_file
    from calib.uses.questions import Question, answer

    named_once(units, "--unit")
    form, chosen = _checked_form(form_of(form, out, "csv"), out), Units.chosen(units or [])
    if chart and chart.suffix.lower()[1:] not in PICTURES:
        raise InputError(f"--chart {chart}: end its name in .svg, .png or .pdf.")
    if not (conditions or over or solve or landmarks):
        raise InputError(
            'there are no conditions. Name a table, or add --over "NAME=LOW..HIGH UNIT".'
        )
    target, _, values = (part.strip() for part in (wanted or "").partition("="))
    stored = load_set(path)
    record, fitted_block = read_file(stored, conditions) if conditions else (None, None)
    question = Question(
        record or None,
        pairs(over, "--over", '"head=0.1..0.5 m:9"'),
        solve,
        {target: values or None} if wanted else {},
        show or (),
        matrix or (),
        landmarks,
        noise,
        assume_si=False,
        fitted_block=fitted_block,
    )
    physics = model_of(stored, model)
    with located(conditions or "the grid"):
        found = answer(stored, physics, question)
    content = prediction_file(found, chosen, form)
    if chart:
        emit(prediction_file(found, chosen, chart.suffix.lower()[1:]), chart)
    for warning in found.warnings:
        warn(f"Warning: {warning}")
    if outside := int(found.found.outside_range.sum()):
        where = "; see outside_range" * (form == "csv")
        warn(f"Warning: {counted(outside, 'row')} outside the calibrated range{where}.")
    emit(content, out)


def table(
    paths: SetPaths,
    form: Annotated[
        str | None,
        typer.Option("--format", metavar="md|csv|xlsx|latex", help="md, unless --out tells."),
    ] = None,
    units: UnitChoices = None,
    out: Out = None,
    design: Annotated[
        bool, typer.Option("--design", help="The device's own design tables, not its coefficients.")
    ] = False,
    model: ModelAgain = None,
) -> None:
    """Make one coefficient table of several sets, or their design tables."""
    from calib.present.display import Units
    from calib.present.predictions.files import design_file, form_of
    from calib.present.table import TABLE_FORMATS, table_file
    from calib.results.stored_model import model_of
    from calib.uses.design import design_tables

    named_once(units, "--unit")
    form = _checked_form(form_of(form, out, "md", TABLE_FORMATS), out)
    sets = load_sets(paths, with_marks=False)
    if not design:
        emit(table_file(sets, Units.chosen(units or []), form), out)
        return
    tables: list[Any] = []
    for name, stored in sets.items():
        with located(name):
            tables += design_tables(stored, model_of(stored, model), units or (), name)
    emit(design_file(tables, form), out)


ENDINGS = {
    ".c": "c", ".h": "c", ".f90": "fortran", ".mo": "modelica", ".m": "matlab", ".py": "python",
    ".fmu": "fmu", ".xlsx": "xlsx", ".csv": "csv", ".json": "json",
}  # fmt: skip


def _checked_form(form: str, out: Path | None) -> str:
    if form in ("xlsx", "png", "pdf", "fmu") and not out and sys.stdout.isatty():
        raise InputError(f"that cannot be shown here. Add --out table.{form}.")
    return form


def export(
    path: SetPath,
    form: Annotated[
        str, typer.Option("--format", metavar="c|fortran|modelica|matlab|python|fmu|xlsx")
    ],
    force: Annotated[bool, typer.Option("--force", help="Export even a set that failed.")] = False,
    out: Out = None,
    runnable: Annotated[
        bool, typer.Option("--runnable", help="Add the model itself; fmu and xlsx always have it.")
    ] = False,
) -> None:
    """Give the parameters, or a model that runs without calib, to another program."""
    stored = load_set(path)
    if out and (told := ENDINGS.get(out.suffix.lower(), form)) != form:
        warn(f"Warning: {out.name} will hold {form}, though its ending says {told}.")
    with located(path):
        content = stored.export(
            cast(Any, _checked_form(form, out)), force=force, runnable=runnable, out=out
        )
    if not out:
        emit(content.encode() if isinstance(content, str) else content)


def schema(name: Annotated[str, typer.Argument(metavar="fit-file|parameter-set")]) -> None:
    """Print the JSON Schema of a file format."""
    import json

    from calib.formats.schemas import FORMATS, json_schema

    _check_choice("schema", name, FORMATS)
    emit(f"{json.dumps(json_schema(name), indent=2)}\n".encode())


def _check_choice(option: str, choice: str, choices: dict[str, Any]) -> None:
    if choice not in choices:
        raise InputError(f"{option}: there is no '{choice}'. {suggestion(choice, choices)}")
