"""calib stability."""

from pathlib import Path
from typing import Annotated

import typer

from calib.cli.options import Labels, SetPath, load_set, pairs
from calib.cli.printing import figure_table, say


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


COMMANDS = {"": [stability]}
