"""Values with units, to and from SI."""

import re
from dataclasses import dataclass
from math import isfinite, tau
from typing import Any

from calib.errors import InputError
from calib.units.readings import is_unit, parse_unit, readings
from calib.units.unit import Unit

STANDARD_ATMOSPHERE = 101325.0
_NUMBER = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Conversion:
    factor: float = 1.0
    offset: float = 0.0

    def to_si(self, values: Any) -> Any:
        return values * self.factor + self.offset

    def from_si(self, values: Any) -> Any:
        return (values - self.offset) / self.factor


def conversion(
    unit: str, wanted: str, datum: str | None = None, atmosphere: float = STANDARD_ATMOSPHERE
) -> Conversion:
    """The conversion from `unit` to the SI unit `wanted`, for a quantity measured from `datum`."""
    given = reading_for(unit, wanted)
    shifts = {("gauge", "absolute"): atmosphere, ("absolute", "gauge"): -atmosphere}
    shift = shifts.get((str(given.datum), str(datum)), 0.0)
    return Conversion(given.factor * _per_turn(given, parse_unit(wanted)), given.offset + shift)


def reading_for(unit: str, wanted: str) -> Unit:
    """The reading of `unit` that has the dimension of `wanted`."""
    powers = parse_unit(wanted).powers
    if given := next((given for given in readings(unit) if given.powers == powers), None):
        return given
    example = "no unit" if wanted == "1" else f"a unit such as {wanted}"
    is_head = wanted == "Pa" and converts(unit, "m")
    hint = f" For a head of water, write '{unit} H2O'." if is_head else ""
    raise InputError(f"'{unit}' has the wrong dimension. It needs {example}.{hint}")


def converts(unit: str, wanted: str) -> bool:
    return is_unit(unit) and parse_unit(wanted).powers in (u.powers for u in readings(unit))


def counted_as(si: str, written: str | None) -> str:
    """`si`, or rad/s or Hz for a bare 1/s whose values were `written` in one of those ways."""
    counts = parse_unit(written).counts if si == "1/s" and written and is_unit(written) else None
    return si if counts is None else "Hz" if counts == "cycles" else "rad/s"


def _per_turn(given: Unit, wanted: Unit) -> float:
    """A quantity declared in Hz counts revolutions, and one in rad/s their angle."""
    if wanted.powers != parse_unit("Hz").powers or not (given.counts and wanted.counts):
        return 1.0
    return tau ** ((given.counts == "cycles") - (wanted.counts == "cycles"))


def split_value(value: float | str) -> tuple[float, str | None]:
    """The number and the unit of "7 mm". A bare number has no unit."""
    found = _NUMBER.fullmatch(str(value).replace("−", "-"))
    if found and re.match(r",|\d(?!/)", found[2]):
        raise InputError(f"write '{value}' with a decimal point and no separators, as in '1.5 mm'.")
    if str(value).strip().lower() in ("fit", "free") and value != "fit":
        raise InputError(f"'{value}' is no value. To free a quantity, write \"fit\".")
    if not found or not isfinite(float(found[1])):
        raise InputError(f"'{value}' is not a number with a unit. Write it as in '7.5 mm'.")
    return float(found[1]), found[2].strip() or None


def unit_of_value(value: object) -> str | None:
    """The known unit that ends a text such as "7 mm" or "7 ± 0.1 mm", if there is one."""
    found = _NUMBER.fullmatch(value.replace("−", "-")) if isinstance(value, str) else None
    before, *spread = re.split(r"±|\+/?-", found[2], maxsplit=1) if found else [""]
    if unit := before.strip():
        return unit if is_unit(unit) else None
    return unit_of_value(spread[0]) if spread else None


def si_value(
    value: float | str,
    wanted: str,
    datum: str | None = None,
    atmosphere: float = STANDARD_ATMOSPHERE,
) -> float:
    number, unit = split_value(value)
    return float(conversion(unit, wanted, datum, atmosphere).to_si(number)) if unit else number


def si_difference(value: float | str, wanted: str) -> float:
    """Like `si_value`, but for a spread or a step: 2 °C is 2 K."""
    number, unit = split_value(value)
    return number * conversion(unit, wanted).factor if unit else number


def atmospheres_in(unit: str | None, datum: str | None) -> int:
    """The atmospheres that take a pressure in this unit to this datum: 1, −1 or 0."""
    marked = parse_unit(unit).datum if unit and datum else None
    return 0 if marked in (None, datum) else 1 if datum == "absolute" else -1
