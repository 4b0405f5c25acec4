"""A value with its standard deviation, as people write it."""

import re

from calib.units.readings import is_per_cent

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_STATED = re.compile(
    rf"\s*(?P<open>\()?\s*(?P<value>[+\-−]?{_NUMBER})\s*(?P<unit>.*?)\s*(?:±|\+/?[-−])\s*"
    rf"(?P<sd>{_NUMBER})\s*(?(open)\))\s*(?P<sd_unit>.*?)\s*"
)
_LONGEST = 200


def parted(text: object) -> tuple[str, str | None] | None:
    """("15 mm", "0.05 mm") from "15 ± 0.05 mm", and None from anything that has no ±.

    One unit serves both numbers. A % after the second is a share of the first, unless the first is
    in % too. An sd of zero is None.
    """
    found = _STATED.fullmatch(text) if isinstance(text, str) and len(text) < _LONGEST else None
    if not found:
        return None
    value, sd = found["value"].replace("−", "-"), float(found["sd"])
    unit, sd_unit = found["unit"], found["sd_unit"]
    if is_per_cent(sd_unit) and not is_per_cent(unit) and not found["open"]:
        sd, sd_unit = abs(float(value)) * sd / 100, unit
    unit, sd_unit = unit or sd_unit, sd_unit or unit
    return f"{value} {unit}".strip(), f"{sd:.12g} {sd_unit}".strip() if sd else None
