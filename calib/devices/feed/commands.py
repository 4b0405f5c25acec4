"""calib stability and calib linearise."""

from pathlib import Path
from typing import Annotated

import typer

from calib.cli.options import Labels, SetPath, load_set, pairs
from calib.cli.printing import figure_table, say
from calib.errors import InputError, located


def stability(
    path: SetPath,
    only: Labels = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the pictures; beside the set by default."),
    ] = None,
) -> None:
    """Find where a feed system oscillates, and what sets off its large cycle."""
    from calib.devices.feed.stability import stability as study
    from calib.files import write_files
    from calib.present.display import Units
    from calib.present.report.figures import chart_picture
    from calib.results.cases import cases

    stored = load_set(path)
    units, note = Units(by_dimension=("kPa",)), "synthetic data" * stored.provenance.synthetic
    folder = out or (path if path.is_dir() else path.parent)
    chosen = cases(stored, 400, pairs(only, "--only", "record=long-line"))
    for number, case in enumerate(chosen, 1):
        found = study(case)
        say(f"{case.name or 'The bench'} at {found.pressure / 1e3:.4g} kPa (inlet, absolute):\n")
        say(figure_table(found.figures, units) + "\n\n" + "\n".join(found.remarks))
        suffix = f"-{number}" * (len(chosen) > 1)
        pictures = {
            f"{n}{suffix}.png": chart_picture(c, units, note, "png")
            for n, c in found.charts.items()
        }
        write_files(folder, pictures)
        say(f"Pictures: {', '.join(str(folder / name) for name in pictures)}\n")


def linearise(
    path: SetPath,
    frequencies: Annotated[
        str | None,
        typer.Option(metavar="LOW..HIGH:N", help='As in "1..200 Hz:100", evenly in the logarithm.'),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help='As in "steady_pressure=60 kPa". Repeatable.'),
    ] = None,
    only: Labels = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="linear/ beside the set by default.")
    ] = None,
) -> None:
    """Write a feed system's transfer matrix and state-space matrices, as CSV and for MATLAB."""
    from calib.devices.feed.transfer import linearise as linear_model

    found = linear_model(
        load_set(path),
        _frequencies(frequencies) if frequencies else None,
        at=pairs(at, "--at", '"steady_pressure=60 kPa"'),
        only=pairs(only, "--only", "record=long-line"),
    )
    found.save(folder := out or (path if path.is_dir() else path.parent) / "linear")
    say(f"{found}\nIn {folder}: transfer-matrix.csv, A.csv to D.csv, and linear-model.mat.")


def _frequencies(text: str) -> list[float]:
    import numpy as np

    from calib.devices.feed.transfer import MOST_FREQUENCIES
    from calib.units import si_value, split_value

    span, _, count = text.partition(":")
    with located("--frequencies"):
        ends = [split_value(end) for end in span.split("..", 1)]
        hertz = [si_value(f"{x} {unit or ends[-1][1] or 'Hz'}", "Hz") for x, unit in ends]
        count = count.strip() or ("200" if len(ends) > 1 else "1")
        if min(hertz) <= 0 or not (count.isdecimal() and 0 < float(count) <= MOST_FREQUENCIES):
            raise InputError(
                f'give positive ends and 1 to {MOST_FREQUENCIES} values, as in "1..200 Hz:100".'
            )
    return list(np.geomspace(hertz[0], hertz[-1], int(count)))


COMMANDS = {"": [stability, linearise]}
