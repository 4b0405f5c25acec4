"""Arguments that several commands share, and what they stand for."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calib.cli.printing import warn
from calib.errors import InputError, listing, located

if TYPE_CHECKING:
    from calib.runs.parameter_set import ParameterSet

_LAST_COUNTS = ("--only", "--limit", "--unit")  # released so, and scripts may rely on it

SetPath = Annotated[Path, typer.Argument(metavar="SET", help="A parameters.json, or its folder.")]
SetPaths = Annotated[
    list[Path],
    typer.Argument(metavar="SET...", help="Each a parameters.json, its folder or a campaign's."),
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
        "--model", metavar="FILE.py:NAME", help="Your own model, for a set made with one."
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option("--only", metavar="LABEL=VALUE", help="One group alone, as in size=1in."),
]


def expanded(paths: Sequence[Path]) -> list[Path]:
    """The paths with patterns such as units/*.csv filled in, which some shells do not do."""
    found: list[Path] = []
    for path in paths:
        matches = [path] if path.exists() else _in_order(map(Path, glob(str(path))))  # noqa: PTH207
        if not matches and "*" in str(path):
            raise InputError(f"{path}: no file matches. Check the path.")
        found += matches or [path]
    return list(dict.fromkeys(found))


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """u2 comes before u10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def _sets_in(path: Path) -> list[Path]:
    """A campaign's folder stands for all the finished fits in it."""
    if not path.is_dir() or (path / "parameters.json").exists():
        return [path]
    inner = _in_order(folder for folder in path.glob("[!.]*") if folder.is_dir())
    finished = [folder for folder in inner if (folder / "parameters.json").exists()]
    unfinished = [folder.name for folder in inner if folder not in finished]
    if finished and unfinished:
        warn(f"Warning: left out {listing(unfinished)} in {path}, for want of a finished fit.")
    return finished or [path]


def load_sets(paths: Sequence[Path], with_marks: bool = True) -> dict[str, "ParameterSet"]:
    """The sets, under the shortest names that tell them apart.

    Warns if one is not to be relied on.
    """
    from calib.present.summary import marks
    from calib.runs.parameter_set import load

    paths = [one for path in expanded(paths) for one in _sets_in(path)]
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
    first, *others = (sets := load_sets([path])).values()
    if others:
        raise InputError(f"{path} holds several sets: {listing(sets)}. Name one.")
    return first


def named_once(options: Sequence[str] | None, flag: str) -> None:
    """Refuse a name that stands in two of the options, which are NAME=VALUE."""
    names = Counter(o.partition("=")[0].strip() for o in options or () if "=" in o)
    for name in (name for name, uses in names.items() if uses > 1):
        if flag not in _LAST_COUNTS:
            cure = "List its values, with commas between." if flag == "--over" else "Keep one."
            raise InputError(f"{flag} {name} is given twice. {cure}")
        warn(f"Warning: {flag} {name} is given twice, and only the last counts.")


def pairs(options: Sequence[str] | None, flag: str, example: str) -> dict[str, str]:
    for option in options or ():
        if "=" not in option:
            raise InputError(f"{flag} {option}: write it as in {flag} {example}.")
    named_once(options, flag)
    return {
        name.strip(): value.strip() for name, _, value in (o.partition("=") for o in options or ())
    }


def amount(example: str, meaning: str) -> Any:
    return typer.Option(metavar="VALUE", help=f'{meaning}, as in "{example}".')


def si_option(
    option: str, text: str, unit: str, positive: bool = False, of: "ParameterSet | None" = None
) -> float:
    """A pressure is gauge, under the atmosphere `of` a set."""
    from calib.results.cases import atmosphere_of
    from calib.units import si_value, split_value

    with located(f"--{option}"):
        number, written = split_value(text)
        if number and not written:
            raise InputError(f"'{text}' has no unit. Write one, as in \"{text} {unit}\".")
        if positive and number <= 0:
            raise InputError("it must be positive.")
        return si_value(text, unit, "gauge", atmosphere_of(of)) if of else si_value(text, unit)
