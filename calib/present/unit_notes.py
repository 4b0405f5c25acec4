"""How the units of a set's records and values were understood."""

import re
from collections.abc import Iterator

from calib.devices import DEVICES
from calib.errors import listing
from calib.formats.parameter_set import StoredSet, split_name
from calib.results.stored_units import written_units
from calib.setup.reading.weighing import is_weighed
from calib.units import converts, pretty
from calib.units.conversions import reading_for
from calib.units.meanings import understood

# Spellings whose strict reading is another.
_CORRECTED = re.compile(r"M[Ll]/(?i:s|sec|min)|MA|Mm|MS|(?i:gr\b.*|bbls?\b.*|(kgf|кгс|lbf)/[^/]*)")


def unit_rows(stored: StoredSet) -> list[list[str]]:
    """How each unit that is not SI was understood. The first row holds the headings."""
    rows = [[name, unit, _meaning(unit, si)] for name, unit, si in _written(stored) if unit != si]
    return [["quantity", "written in", "understood as"], *rows]


def unit_notes(stored: StoredSet) -> list[str]:
    """The conversions that a reader of the summary might not expect."""
    named: dict[str, list[str]] = {}
    for name, unit, si in _written(stored):
        if converts(unit, si) and (note := _note(unit, si, stored.model in DEVICES)):
            named.setdefault(f"In {pretty(unit)}, {note}", []).append(name)
    return [f"{note}: {listing(names)}." for note, names in named.items()]


def _written(stored: StoredSet) -> Iterator[tuple[str, str, str]]:
    """Each quantity with its written unit and its SI unit."""
    si = {split_name(name)[0]: entry.unit for name, entry in stored.parameters.items()}
    si |= stored.units
    return ((name, unit, si[name]) for name, unit in written_units(stored).items() if name in si)


def _meaning(unit: str, si: str) -> str:
    if is_weighed(unit, si):
        return f"{understood(unit, 'kg/s')}, divided by the density"
    return understood(unit, si) if converts(unit, si) else pretty(si)


def _note(unit: str, si: str, is_built_in: bool) -> str | None:
    given = reading_for(unit, si)
    if given.counts == "revolutions" and si == "1/s":
        return "and taken in rad/s"
    if _CORRECTED.fullmatch(unit) and si != "Pa":
        return f"and read as {understood(unit, si)}"
    if is_built_in:
        return None
    if given.offset:
        difference = "delta_degC" if given.factor == 1 else "delta_degF"
        return f"which became kelvin (for a temperature difference, write {difference})"
    if si == "Pa" and converts(unit, "m"):
        return "and taken as a pressure in Pa (for a head, write the length alone)"
    return None
