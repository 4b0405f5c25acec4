"""Arguments that several commands share, and what they stand for."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.cli.printing import warn
from calib.errors import InputError

if TYPE_CHECKING:
    from calib.results.parameter_set import ParameterSet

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
