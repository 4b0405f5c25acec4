"""calib stability and calib linearise."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from calib.cli.options import Labels, SetPath, load_set, pairs
from calib.cli.printing import figure_table, say
from calib.errors import InputError, located

if TYPE_CHECKING:
    from calib.formats.parameter_set import StoredSet

Changes = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help='As in "steady_pressure=60 kPa". Repeatable.'),
]


def stability(
    path: SetPath,
    only: Labels = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the table and the pictures; beside the set by default."
        ),
    ] = None,
    at: Changes = None,
) -> None:
    """Find where a feed system oscillates, and what sets off its large cycle."""
    from calib.files import write_files
    from calib.present.display import Units
    from calib.present.report.figures import chart_picture
    from calib.present.sheets.csv_file import as_csv
    from calib.results.cases import cases
    from calib.uses.pump.stability import DRAWS
    from calib.uses.pump.stability import stability as study

    changes = _changes(stored := load_set(path), at)
    units, note = Units(by_dimension=("kPa",)), "synthetic data" * stored.provenance.synthetic
    folder = out or (path if path.is_dir() else path.parent)
    chosen = cases(stored, DRAWS, pairs(only, "--only", "record=long-line"))
    for number, case in enumerate(chosen, 1):
        found = study(case, changes)
        say(f"{case.name or 'The bench'} at {found.pressure / 1e3:.4g} kPa (inlet, absolute):\n")
        say(figure_table(found.figures, units) + "\n\n" + "\n".join(found.remarks))
        suffix = f"-{number}" * (len(chosen) > 1)
        pictures = {
            f"{n}{suffix}.png": chart_picture(c, units, note, "png")
            for n, c in found.charts.items()
        }
        pictures[f"stability{suffix}.csv"] = as_csv(found.table())
        write_files(folder, pictures)
        say(f"Written: {', '.join(str(folder / name) for name in pictures)}\n")


def linearise(
    path: SetPath,
    frequencies: Annotated[
        str | None,
        typer.Option(metavar="LOW..HIGH:N", help='As in "1..200 Hz:100", evenly in the logarithm.'),
    ] = None,
    at: Changes = None,
    only: Labels = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="linear/ beside the set by default.")
    ] = None,
) -> None:
    """Write a feed system's transfer matrix and state-space matrices, as CSV and for MATLAB."""
    from calib.uses.pump.linear_model import linearise as linear_model

    changes = _changes(stored := load_set(path), at)
    found = linear_model(
        stored,
        _frequencies(frequencies) if frequencies else None,
        at=changes,
        only=pairs(only, "--only", "record=long-line"),
    )
    found.save(folder := out or (path if path.is_dir() else path.parent) / "linear")
    say(f"{found}\nIn {folder}: transfer-matrix.csv, A.csv to D.csv, and linear-model.mat.")


def _changes(stored: "StoredSet", at: list[str] | None) -> dict[str, str]:
    from calib.devices.feed.model import FEED_SYSTEM
    from calib.results.cases import require_model
    from calib.results.stored_model import model_of
    from calib.uses.limits import without_units

    changes = pairs(at, "--at", '"steady_pressure=60 kPa"')
    require_model(stored, FEED_SYSTEM)
    numbers = {name: text for name, text in changes.items() if not text.isalpha()}
    for name, unit in without_units(stored, model_of(stored), numbers).items():
        raise InputError(
            f'--at {name}: it has no unit. Write one, as in "{name}={changes[name]} {unit}".'
        )
    return changes


def _frequencies(text: str) -> list[float]:
    import numpy as np

    from calib.units import si_value
    from calib.uses.grid import split_values
    from calib.uses.pump.linear_model import MOST_FREQUENCIES

    with located("--frequencies"):
        ends, count = split_values(text)
        hertz = [si_value(f"{x} {unit or 'Hz'}", "Hz") for x, unit in ends]
        is_list, count = count is None, count or "200"
        if min(hertz) <= 0 or not (count.isdecimal() and 0 < float(count) <= MOST_FREQUENCIES):
            raise InputError(
                f'give positive ends and 1 to {MOST_FREQUENCIES} values, as in "1..200 Hz:100".'
            )
    return hertz if is_list else list(np.geomspace(hertz[0], hertz[-1], int(count)))
