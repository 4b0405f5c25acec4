"""Units as engineers write them, to and from SI.

text → spellings (phrases made plain) → grammar (products of names) → readings → conversions
"""

from calib.units.conversions import (
    STANDARD_ATMOSPHERE,
    Conversion,
    conversion,
    converts,
    si_difference,
    si_value,
    split_value,
)
from calib.units.readings import is_unit, parse_unit, pretty, si_unit, unit_with
from calib.units.unit import GRAVITY, Powers, Unit

__all__ = [
    "GRAVITY",
    "STANDARD_ATMOSPHERE",
    "Conversion",
    "Powers",
    "Unit",
    "conversion",
    "converts",
    "is_unit",
    "parse_unit",
    "pretty",
    "si_difference",
    "si_unit",
    "si_value",
    "split_value",
    "unit_with",
]
