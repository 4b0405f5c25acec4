"""Judging a stored set on new records."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calib.cli.options import ModelAgain, SetPath, expanded, load_set, named_once, pairs
from calib.cli.printing import FAILED, say, warn


def check(
    path: SetPath,
    records: Annotated[
        list[Path], typer.Argument(metavar="RECORD...", help="Laid out as the set's own were.")
    ],
    tolerance: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[OUTPUT=]VALUE", help='In place of the set\'s, as in "5 % of reading".'
        ),
    ] = None,
    like: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The set's record that the new ones are read like."),
    ] = None,
    entries: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="A label or a value of the new records, or 'fit'."
        ),
    ] = None,
    model: ModelAgain = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the pictures and tables here.")
    ] = None,
) -> None:
    """Judge a set on records that it has not seen. Exits with 3 if it fails."""
    from calib.runs.workers import one_blas_thread
    from calib.uses.check import judging

    stored, limits = load_set(path), dict[str, Any]()
    named_once(tolerance, "--tolerance")
    for name, _, value in (text.rpartition("=") for text in tolerance or ()):
        limits |= dict.fromkeys([name.strip()] if name else stored.noise_laws, value.strip())
    given = pairs(entries, "--set", "size=1in")
    with one_blas_thread():
        found = judging.check(
            stored, expanded(records), model, tolerance=limits, like=like, set=given
        )
    for warning in found.warnings:
        warn(f"Warning: {warning}")
    say(found.summary())
    if out:
        found.save(out)
    say(f"Pictures and tables: {out}" if out else "For pictures and tables, add --out DIR.")
    if found.verdict == "failed":
        raise typer.Exit(FAILED)
