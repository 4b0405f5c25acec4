"""What a drafted fit file leaves to its user."""

from calib.errors import InputError, listing
from calib.formats.fit_file import FitFile

BLANK = "FILL IN"


def blanks(spec: FitFile) -> list[str]:
    tables = [(key, getattr(data, key)) for data in spec.data for key in ("columns", "units")]
    return [
        f"{key}.{name}"
        for key, table in (*tables, ("parameters", spec.parameters))
        for name, entry in table.items()
        if entry == BLANK
    ]


def refuse_blanks(spec: FitFile) -> None:
    """Refuse a draft's unfilled marks all at once, so that nobody has to find them one run at a
    time.
    """
    if left := blanks(spec):
        raise InputError(
            f'these are still marked "{BLANK}": {listing(left, 40)}. Give each its value.'
        )
