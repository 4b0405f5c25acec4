"""Getting started: the models, and how a file is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.cli.options import pairs
from calib.cli.printing import emit, say, warn
from calib.errors import counted, listing, located

if TYPE_CHECKING:
    from calib.records import Column, Record


def models(model: Annotated[str | None, typer.Argument(metavar="[MODEL]")] = None) -> None:
    """List the models, or one model's quantities; your own is named as in mine.py:MODEL."""
    from calib.devices import DEVICES
    from calib.present.sheets import aligned
    from calib.setup.models.model_file import whole_model

    if model is None:
        say(aligned([[name, entry.summary] for name, entry in DEVICES.items()]))
        return
    chosen = whole_model(model)
    groups = {
        "INPUTS": chosen.inputs,
        "PARAMETERS": (*chosen.parameters, *chosen.repeated(chosen.repeated_example)),
        "OUTPUTS": chosen.outputs,
        "DERIVED": chosen.derived,
    }
    rows = []
    for title, quantities in groups.items():
        is_given = title in ("INPUTS", "PARAMETERS")
        rows += [[""] * 4, [title, "unit", "default" * is_given, "meaning"]] if quantities else []
        for q in quantities:
            is_number = isinstance(q.default, int | float)
            default = f"{q.default:g}" if is_number else str(q.default or q.if_absent or "")
            remark = f" ({q.datum or ', '.join(q.choices)})" if q.datum or q.choices else ""
            rows.append([q.name, q.unit, (default or "none") * is_given, q.meaning + remark])
    rows += [[""] * 4, ["STAND-INS", "unit", "in place of", "meaning"]] if chosen.stand_ins else []
    rows += [
        [s.quantity.name, s.quantity.unit, s.replaces, s.quantity.meaning] for s in chosen.stand_ins
    ]
    say(f"{chosen.name}: {chosen.summary}\n{aligned(rows)}")


def inspect(
    file: Path,
    csv: Annotated[bool, typer.Option("--csv", help="Print the table as clean UTF-8 CSV.")] = False,
    use: Annotated[
        list[str] | None,
        typer.Option(
            "--with",
            metavar="KEY=VALUE",
            help="Override a guess, as in a [[data]] block. Repeatable.",
        ),
    ] = None,
) -> None:
    """Show how a file is read."""

    from calib.formats.documents import validate
    from calib.formats.fit_file import Layout
    from calib.present.sheets import aligned
    from calib.present.sheets.csv_file import as_csv
    from calib.records import read
    from calib.units.meanings import two_meanings

    overrides = {key: _toml_value(text) for key, text in pairs(use, "--with", "decimal=,").items()}
    with located("--with"):
        layout = validate(Layout, overrides)
    record = read(file, layout)
    for warning in record.warnings:
        warn(f"Warning: {warning}")
    if csv:
        emit(as_csv(record.to_frame()))
        return

    say(f"{file}: {counted(len(record), 'row')}\n")
    say(aligned([[*pair] for pair in record.guesses.items()]) + "\n")
    rows = [_described(column, record) for column in record.columns]
    say(aligned([["column", "name", "unit", "holds", "empty", "unit understood as"], *rows]))
    for column in record.columns:
        if two := column.unit and two_meanings(column.unit):
            say(f"{column.unit} is read as {two.taken}. It may also mean {two.other}.")
    if record.notes:
        say(f"Noted above the table, for use under columns: {listing(map(str, record.notes), 12)}")
    for what, numbers in record.skipped.items():
        say(f"Skipped ({what}): row{'s' * (len(numbers) > 1)} {listing(numbers)}")


def _described(column: "Column", record: "Record") -> list[str]:
    import numpy as np

    from calib.units import is_unit
    from calib.units.meanings import understood

    holds = "nothing"
    if column.is_label:
        holds = f"labels: {listing(dict.fromkeys(filter(None, column.labels())), 3)}"[:60]
    elif np.isfinite(column.values).any():
        holds = f"{np.nanmin(column.values):.6g} to {np.nanmax(column.values):.6g}"
        if column.is_text.any():
            holds += f"; TEXT in rows {listing(record.rows[column.is_text], 3)}"
    empty = (np.isnan(column.values) & ~column.is_text).sum()
    unit = column.unit
    meaning = "" if not unit else understood(unit) if is_unit(unit) else "NOT KNOWN"
    return [str(column.position or ""), column.name, unit or "none", holds, str(empty), meaning]


def _toml_value(text: str) -> object:
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
