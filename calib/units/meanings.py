"""How a unit was understood, in words."""

import re
from typing import NamedTuple

from calib.units.conversions import conversion, reading_for
from calib.units.readings import LOOSE_PRODUCT, is_unit, parse_unit, pretty, readings, si_unit
from calib.units.spellings import spelt_out


class TwoMeanings(NamedTuple):
    taken: str
    other: str
    is_of_one_kind: bool = True  # so that a model's own unit cannot decide between them


_TWO_MEANINGS = {
    r"\bM[Ll]\b": TwoMeanings("megalitres (megalitre)", "millilitres (mL)"),
    r"\bMV\b": TwoMeanings("megavolts (megavolt)", "millivolts (mV)"),
    r"(?i)\btons?\b": TwoMeanings("US short tons of 907 kg (short_ton)", "metric tonnes (t)"),
    r"^mPa$": TwoMeanings("millipascals (millipascal)", "megapascals (MPa)"),
    r"^мПа$": TwoMeanings("megapascals (MPa)", "millipascals (millipascal)"),
    r"^MPa[\s.*·⋅-]*s$": TwoMeanings("megapascal seconds (megapascal*s)", "mPa*s"),
    r"^mM$": TwoMeanings("millimetres (mm)", "millimoles a litre (mmol/L)", False),
    r"^Mg$": TwoMeanings("megagrams (t)", "milligrams (mg)"),
    r"^G/(?i:min|h|hr|d)$": TwoMeanings("grams (g)", "US gallons (gal)"),
    r"^С$": TwoMeanings("seconds (s)", "degrees Celsius (degC)", False),
    r"^c$": TwoMeanings("degrees Celsius (degC)", "seconds (s)", False),
    r"^T$": TwoMeanings("teslas (tesla)", "metric tonnes (t)", False),
    r"^nm$": TwoMeanings("nanometres (nanometer)", "newton metres (N*m)", False),
    r"^cms$": TwoMeanings("m^3/s", "centimetres (cm)", False),
    r"^cps$": TwoMeanings("centipoise (cP)", "cycles a second (Hz)", False),
    r"^(град|Grad)$": TwoMeanings("an angle (deg)", "degrees Celsius (degC)", False),
    r"(?i)^(kg|кг)/[mм]\^?2$": TwoMeanings("a mass per area", "a pressure (kgf/m^2)", False),
    r"(?i)^lbs?/(ft|foot)\^?2$": TwoMeanings("a mass per area", "a pressure (psf)", False),
    r"(?i)^(m?l|gal)/m$": TwoMeanings("a volume per metre", "one per minute (/min)", False),
}


def two_meanings(unit: str) -> TwoMeanings | None:
    """Both meanings of a spelling that is in real use for two things, or None."""
    if not is_unit(unit):
        return None
    spelt = spelt_out(unit) or ""
    if (loose := LOOSE_PRODUCT.fullmatch(spelt)) and len(readings(unit)) > 1:
        above = f"{loose[1]}/{loose[2].removesuffix(loose[3]).rstrip(' ·⋅.')}*{loose[3]}"
        if is_unit(above) and parse_unit(above).powers == parse_unit(unit).powers:
            return TwoMeanings(above, f"{loose[1]}/({loose[2]})", False)
    return next((two for pattern, two in _TWO_MEANINGS.items() if re.search(pattern, spelt)), None)


def understood(unit: str, wanted: str | None = None) -> str:
    """One of this unit in SI, as in "6894.76 Pa, gauge"."""
    wanted = wanted or si_unit(unit)
    given, scale = reading_for(unit, wanted), conversion(unit, wanted)
    is_angular = wanted == "1/s" and given.counts in ("revolutions", "radians")
    text = f"{scale.factor:.6g} {'rad/s' if is_angular else pretty(wanted)}".strip()
    if given.offset:
        return f"{text}, from a zero at {given.offset:.6g} K"
    return f"{text}, {given.datum}" if given.datum else text
