"""Products, quotients and powers of names. No text from a file is ever evaluated."""

import re
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from calib.units.names import ZEROS, definition
from calib.units.rare import rare_unit
from calib.units.unit import BASE, Counting, Unit, powers_of

_FACTOR = re.compile(
    r"\s*(?P<joint>[*/·⋅∙×.]|-(?=[^\W\d]))?\s*"
    r"(?:(?P<name>[^\W\d]+|[%‰°]|1(?![\d.]))|\((?P<group>(?:[^()]|\([^()]*\))+)\))"
    r"(?:(?:\^|\*\*)(?P<fraction>[+-]?[0-9]\.[0-9]+|\([+-]?[0-9](?:\.[0-9]+|/[1-9])\))"
    r"|(?:\^|\*\*)?(?P<power>[+-]?[0-9]|\([+-]?[0-9]\))(?!\d))?"
)
_LARGEST_FACTOR = 1e200
_COUNTS: dict[str | None, Counting] = {
    definition("rev"): "revolutions",
    definition("Hz"): "cycles",
    definition("cpm"): "cycles",
}


def product(text: str) -> Unit | None:
    """Read from left to right. None if it is not a unit."""
    unit, position = Unit(), 0
    while position < len(text):
        found = _FACTOR.match(text, position)
        if not found or (found["name"] == "1" if position else found["joint"]):
            return None
        factor = named(found["name"]) if found["name"] else product(found["group"].strip())
        if factor is None or text in (found["name"], f"({found['group']})"):
            return factor  # only a name that stands alone keeps its zero
        power = float(Fraction((found["fraction"] or found["power"] or "1").strip("()")))
        try:
            unit = unit.times(factor, -power if found["joint"] == "/" else power)
        except (OverflowError, ZeroDivisionError):
            return None
        position = found.end()
    return unit if 0 < unit.factor < _LARGEST_FACTOR else None


@lru_cache(maxsize=1024)
def named(name: str) -> Unit | None:
    if name == "1" or name in BASE.values():
        return Unit(1.0, powers_of(**{name: 1}))
    if not (meaning := definition(name)):
        return rare_unit(name)
    number, _, rest = meaning.partition(" ")
    unit = product(rest)
    assert unit, meaning
    is_radian = name.lower().startswith(("rad", "рад"))
    return replace(
        unit,
        factor=float(f"{float(number) * unit.factor:.15g}"),
        offset=ZEROS.get(name.lower(), 0.0),
        counts="radians" if is_radian else _COUNTS.get(meaning, unit.counts),
    )
