"""Results go to standard output; progress, warnings and errors to standard error."""

import re
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.errors import InputError

if TYPE_CHECKING:
    from calib.formats.parameter_set import Estimate
    from calib.results.display import Units
    from calib.results.parameter_set import ParameterSet

CRASHED, BAD_INPUT, FAILED = 1, 2, 3

SetPath = Annotated[Path, typer.Argument(metavar="SET", help="A parameters.json, or its folder.")]
SetPaths = Annotated[
    list[Path], typer.Argument(metavar="SET...", help="Each a parameters.json, or its folder.")
]
UnitChoices = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="UNIT", help="A unit to show, NAME=UNIT, or 'technical'. Repeatable."
    ),
]
ModelAgain = Annotated[
    str | None,
    typer.Option(
        "--model", metavar="FILE.py:FUNCTION", help="Your own model, for a set made with one."
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--only", metavar="LABEL=VALUE", help="One group alone, as in size=1in."),
]


def say(text: str = "") -> None:
    print(_harmless(text))


def warn(text: str) -> None:
    print(_harmless(text), file=sys.stderr)


def emit(content: bytes, out: Path | None = None) -> None:
    if out:
        from calib.files import write_files

        write_files(out.parent, {out.name: content})
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(content)


def explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return f"Error: {error}"
    if isinstance(error, OSError):
        place, cause = error.filename or "the output", error.strerror or error
        return (
            f"Error: {place} could not be written ({cause}). "
            "Free some space or choose another place, and run the same command again."
        )
    return f"Error: a fault in calib itself ({type(error).__name__}: {error}). Please report it."


def load_sets(paths: Sequence[Path], with_marks: bool = True) -> dict[str, "ParameterSet"]:
    """By the shortest names that tell them apart. Says so if one is not to be relied on."""
    from calib.results.parameter_set import load
    from calib.results.summary import marks

    short = [
        p.absolute().parent.name if p.name == "parameters.json" else p.name.removesuffix(".json")
        for p in paths
    ]
    uses = Counter(short)
    sets = {
        name if uses[name] == 1 else str(p): load(p) for name, p in zip(short, paths, strict=True)
    }
    for name, stored in sets.items():
        if with_marks and marks(stored):
            warn(f"Warning: the set {name} is marked {' and '.join(marks(stored))}.")
    return sets


def load_set(path: Path) -> "ParameterSet":
    return load_sets([path]).popitem()[1]


def pairs(options: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    for option in options or ():
        if "=" not in option:
            raise InputError(f"{flag} {option}: write it as in {flag} {example}.")
    return {
        name.strip(): value.strip() for name, _, value in (o.partition("=") for o in options or ())
    }


def figure_table(figures: dict[str, "Estimate"], units: "Units") -> str:
    from calib.results.display import rounded
    from calib.results.summary import aligned

    rows = [["", "value", "95 % interval", "unit"]]
    for name, figure in figures.items():
        shown = units.of(name, figure.unit)
        number = rounded(figure, shown.scale)
        rows.append([name, number.value, number.interval, shown.label])
    return aligned(rows)


def _harmless(text: str) -> str:
    """A label cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
