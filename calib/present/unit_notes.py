"""How the units of a set's records were understood."""

from calib.formats.parameter_set import StoredSet
from calib.units import pretty


def unit_rows(stored: StoredSet) -> list[list[str]]:
    """The first row holds the headings."""
    rows = [
        [name, written, pretty(stored.units.get(name, "1"))]
        for name, written in stored.record_units.items()
    ]
    return [["quantity", "written in", "understood as"], *rows]


def unit_notes(stored: StoredSet) -> list[str]:
    """The conversions that a reader of the summary might not expect."""
    turning = [name for name, unit in stored.record_units.items() if unit.lower() == "rpm"]
    return [f"{name} is in rpm, and was taken in rad/s." for name in turning]
