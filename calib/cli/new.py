"""A first fit file to edit."""

from pathlib import Path
from typing import Annotated

import typer

from calib.cli.printing import say
from calib.errors import listing

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="See `calib models`.")]
OwnRecord = Annotated[
    Path | None,
    typer.Option("--from", metavar="FILE", help="Your own record, in place of the example's."),
]


def new(
    model: ModelName,
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    record: OwnRecord = None,
) -> None:
    """Write DIR/fit.toml to edit: a working example with a synthetic record, or one for yours."""
    from calib.formats.fit_file import read_fit_file
    from calib.setup.drafting import first_fit
    from calib.setup.reading.blanks import BLANK, blanks

    written, fit_file = first_fit.new(model, folder, record), folder / first_fit.FIT_FILE
    check = ""
    if record:
        left = listing(blanks(read_fit_file(fit_file)), 40)
        check = "Check its columns" + (f', and replace "{BLANK}" for {left}. ' if left else ". ")
    say(f"Wrote {listing(written)}. {check}Next: calib fit {fit_file}")
