"""Results go to standard output; progress, warnings and errors to standard error."""

import re
import sys
from contextlib import suppress
from pathlib import Path
from traceback import format_exception
from typing import TYPE_CHECKING

from calib.errors import InputError
from calib.version import __version__

if TYPE_CHECKING:
    from calib.formats.parameter_set import Estimate
    from calib.present.display import Units

CRASHED, BAD_INPUT, FAILED = 1, 2, 3


def say(text: str = "") -> None:
    print(_harmless(text))


def warn(text: str) -> None:
    with suppress(OSError, ValueError):  # this may be the news that the output cannot be written
        sys.stdout.flush()  # so that the two streams keep their order in one file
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
        cure = "Free some space or choose another place"
        if isinstance(error, PermissionError):
            cure = "Close it if it is open, as in Excel, or else choose another place"
        return f"Error: {place} could not be written ({cause}). {cure}, and run the command again."
    fault = f"Error: a fault in calib itself ({type(error).__name__}: {error}). Please report it"
    try:
        return f"{fault}, with the traceback in {_traceback_file(error)}"
    except OSError:
        return f"{fault}, with this traceback:\n{''.join(format_exception(error))}"


def _traceback_file(error: Exception) -> str:
    from tempfile import NamedTemporaryFile

    with NamedTemporaryFile(prefix="calib-fault-", suffix=".txt", delete=False) as file:
        lines = [f"calib {__version__}, Python {sys.version}\n", *format_exception(error)]
        file.write("".join(lines).encode(errors="replace"))
    return file.name


def figure_table(figures: dict[str, "Estimate"], units: "Units") -> str:
    from calib.present.rounding import rounded
    from calib.present.sheets import aligned

    rows = [["", "value", "95 % interval", "unit"]]
    for name, figure in figures.items():
        shown = units.of(name, figure.unit)
        number = rounded(figure, shown.scale)
        rows.append([name, number.value, number.interval, shown.label])
    return aligned(rows)


def _harmless(text: str) -> str:
    """A label cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)
