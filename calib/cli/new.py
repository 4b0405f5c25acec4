"""A first fit file to edit."""

from inspect import getfile
from pathlib import Path
from typing import Annotated

import typer

from calib.cli.printing import say
from calib.errors import InputError, listing

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="See `calib models`.")]


def new(model: ModelName, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a working example to edit: DIR/fit.toml and a synthetic record."""
    from calib.files import write_files
    from calib.model.built_in import built_in_model

    example = Path(getfile(built_in_model(model).evaluate)).with_name("example")
    files = {file.name: file.read_bytes() for file in sorted(example.glob("*.*"))}
    if not files:
        raise InputError(f"{model} has no example. Put a fit.toml and a record in {example}.")
    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(f"{taken[0]} is there already, and is left as it is. Name another folder.")
    write_files(folder, files)
    say(f"Wrote {listing(folder / name for name in files)}. Next: calib fit {folder / 'fit.toml'}")
