"""Units as engineers write them, to and from SI.

The grammar is read here and pint is asked only about single names, so that no text from a file
is ever evaluated.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from math import isfinite
from typing import Any

from calib.errors import InputError

STANDARD_ATMOSPHERE = 101325.0
LONGEST_UNIT = 60
_PLACES = 4  # of a fractional power, so that 1/3 is 0.3333
GRAVITY = 9.80665
_BASE = {"mass": "kg", "length": "m", "time": "s", "temperature": "K", "current": "A"}


def _table(text: str) -> dict[str, str]:
    rows = (row.split("=") for row in text.replace("\n", ";").split(";") if row.strip())
    return {spelling: name.strip() for spellings, name in rows for spelling in spellings.split()}


# Matched in any case. What is not here goes to pint as written.
_NAMES = _table("""
    л l ltr lt = liter; мл ml = milliliter; м m = m; см = cm; мм mm = mm; дм = dm; мкм = um; км = km
    с s сек sec secs = s; мс msec = ms; мкс usec = us; хв мин min mins = minute
    год ч час h hr hrs = hour; доба сут = day; га ha = hectare; кг kg = kg; г = g; т = t; н = N
    кгс kgf kp = force_kilogram; па pa = Pa; кпа kpa = kPa; мпа mpa = MPa; гпа hpa = hPa
    бар bar bars = bar; мбар mbar = mbar; атм atm = atm; ат = at; psi = psi
    в volts volt = V; мв = mV; ма = mA; к = K; gpm usgpm = gpm; gph = gph; lpm = lpm; lph = lph
    lps = lps; cfs = cfs; cfm = cfm; cms cumec cumecs = cms; mmh2o = mmH2O; cmh2o = cmH2O
    mh2o = mH2O; inh2o = inH2O; fth2o = ftH2O; mmhg = mmHg; degc celsius = degC; degf = degF
    гц hz = Hz; кгц khz = kHz; newtons = N; % percent = percent
""")
_DEFINED = _table("""
    gpm = gallon/minute; gph = gallon/hour; lpm = liter/minute; lph = liter/hour; lps = liter/s
    cfs = foot**3/s; cfm = foot**3/minute; cms = m**3/s
""")
_PHRASES = [
    (re.compile(pattern, re.IGNORECASE), spelling)
    for pattern, spelling in {
        r"(?:°|º|˚|deg\.?\s*|град\.?\s*)\s*[cс]\b|^o[cс]$": "degC",
        r"(?:°|º|deg\.?\s*)\s*f\b": "degF",
        r"\b(?:мм|mm)\.?\s*(?:вод\.?\s*ст\.?|h2o|w\.?c\b\.?)": "mmH2O",
        r"\b(?:см|cm)\.?\s*(?:вод\.?\s*ст\.?|h2o|w\.?c\b\.?)": "cmH2O",
        r"\b(?:м|m)\.?\s*(?:вод\.?\s*ст\.?|h2o|w\.?c\b\.?)": "mH2O",
        r"\b(?:мм|mm)\.?\s*(?:рт\.?\s*ст\.?|hg)": "mmHg",
        r"^ат[аa]$|^ata$": "at abs",
        r"^ат[иі]$": "at (g)",
        r"^lbf?/in\^?2$": "psi",
    }.items()
]
_DATUM = re.compile(
    r"(?P<unit>.*?(?:bar|psi|pa|atm|at|бар|па|атм|ат|2|2o|hg))[\s_,-]*\(?"
    r"(?:(?P<gauge>g|gauge|gage|изб|надл|ман)|a|abs|absolute|абс)\.?\)?",
    re.IGNORECASE,
)
_FACTOR = re.compile(
    r"\s*(?P<joint>[*/·⋅×.]?)\s*(?P<open>\(?)(?P<name>[^\W\d]+(?:2[Oo])?|%|1(?!\d))"
    r"(?:(?:\^|\*\*)(?P<fraction>[+-]?[0-9]\.[0-9]+|\([+-]?[0-9](?:\.[0-9]+|/[1-9])\))"
    r"|(?:\^|\*\*)?(?P<power>[+-]?\d|\([+-]?\d\))(?!\d))?(?P<close>\)?)"
)
_NUMBER = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.DOTALL)

Powers = tuple[float, ...]  # of the base units


@dataclass(frozen=True)
class Unit:
    factor: float = 1.0
    powers: Powers = (0,) * len(_BASE)
    offset: float = 0.0  # of a temperature scale
    datum: str | None = None  # "gauge" or "absolute", where a pressure is marked

    def times(self, other: "Unit", power: float) -> "Unit":
        powers = tuple(
            round(a + b * power, _PLACES) for a, b in zip(self.powers, other.powers, strict=True)
        )
        return Unit(self.factor * other.factor**power, powers)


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
    """From `unit` to the SI unit `wanted`, for a quantity measured from `datum`."""
    given, target = parse_unit(unit), parse_unit(wanted)
    if given.powers != target.powers:
        given = _as_engineers_mean_it(unit, given, wanted)
    if given.powers != target.powers:
        example = "no unit" if wanted == "1" else f"a unit such as {wanted}"
        raise InputError(f"'{unit}' has the wrong dimension. It needs {example}.")
    shifts = {("gauge", "absolute"): atmosphere, ("absolute", "gauge"): -atmosphere}
    return Conversion(given.factor, given.offset + shifts.get((str(given.datum), str(datum)), 0.0))


def _as_engineers_mean_it(unit: str, given: Unit, wanted: str) -> Unit:
    if wanted == "K" and unit.strip() in ("C", "С", "F"):
        return parse_unit(f"°{unit.strip()}")
    if wanted == "m" and "H2O" in _spelt_out(unit):  # a head read off a water column
        return given.times(Unit(1000 * GRAVITY, parse_unit("N/m^3").powers), -1)
    gravity = Unit(GRAVITY, parse_unit("m/s^2").powers)
    if wanted == "kg/s" and re.search("kgf|кгс|lbf", unit.lower()):  # a weight flow
        return given.times(gravity, -1)
    if wanted == "Pa" and re.match("(kg|кг)/", unit.lower()):  # kg/cm² for kgf/cm²
        return replace(given.times(gravity, 1), datum=given.datum)
    return given


def split_value(value: float | str) -> tuple[float, str | None]:
    """The number and the unit of "7 mm". A bare number has no unit."""
    found = _NUMBER.fullmatch(str(value).replace("−", "-"))
    if found and re.match(r",|\d(?!/)", found[2]):
        raise InputError(f"write '{value}' with a decimal point and no separators, as in '1.5 mm'.")
    if not found or not isfinite(float(found[1])):
        raise InputError(f"'{value}' is not a number with a unit. Write it as in '7.5 mm'.")
    return float(found[1]), found[2].strip() or None


def si_value(
    value: float | str,
    wanted: str,
    datum: str | None = None,
    atmosphere: float = STANDARD_ATMOSPHERE,
) -> float:
    number, unit = split_value(value)
    return float(conversion(unit, wanted, datum, atmosphere).to_si(number)) if unit else number


def si_difference(value: float | str, wanted: str) -> float:
    """As `si_value`, for a spread or a step: 2 °C is 2 K."""
    number, unit = split_value(value)
    return number * conversion(unit, wanted).factor if unit else number


def si_unit(unit: str | None) -> str:
    """The SI unit of the same dimension."""
    return unit_with(parse_unit(unit or "1").powers)


def unit_with(powers: Powers) -> str:
    powers = tuple(round(power, _PLACES) for power in powers)
    for name in ("Pa", "N", "V", "W"):
        if parse_unit(name).powers == powers:
            return name
    terms = [
        (p > 0, symbol if abs(p) == 1 else f"{symbol}^{abs(p):g}")
        for symbol, p in zip(_BASE.values(), powers, strict=True)
        if p
    ]
    above = "*".join(term for up, term in terms if up) or "1"
    return above + "".join(f"/{term}" for up, term in terms if not up)


def is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except InputError:
        return False
    return True


def pretty(unit: str) -> str:
    """For print: m³/s for m^3/s, and nothing for a pure number."""
    plain = re.sub(r"\^([23])(?![\d.])", lambda power: {"2": "²", "3": "³"}[power[1]], unit)
    plain = plain.replace("*", "·").replace("degC", "°C")
    return "" if unit == "1" else plain


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    if len(text) > LONGEST_UNIT:
        raise _unknown(f"{text[:LONGEST_UNIT]}…")
    spelt = _spelt_out(text)
    if spelt in ("", "-", "–", "—"):
        return Unit()
    if (marked := _DATUM.fullmatch(spelt)) and is_unit(marked["unit"]):
        return replace(parse_unit(marked["unit"]), datum="gauge" if marked["gauge"] else "absolute")

    unit, position, bracket = Unit(), 0, 0
    while position < len(spelt):
        found = _FACTOR.match(spelt, position)
        named = found and _named(found["name"])
        if not found or not named or (found["joint"] and not position):
            raise _unknown(text)
        if found[0] == found["name"] == spelt:
            return named
        if position and found["name"] == "1":
            raise _unknown(text)
        sign = -1 if found["joint"] == "/" else 1
        if found["open"]:
            bracket, sign = sign, 1
        power = float(Fraction((found["fraction"] or found["power"] or "1").strip("()")))
        try:
            unit = unit.times(named, (bracket or 1) * sign * power)
        except OverflowError:
            raise _unknown(text) from None
        bracket, position = 0 if found["close"] else bracket, found.end()
    if bracket or not 0 < unit.factor < 1e200:
        raise _unknown(text)
    return unit


def _unknown(text: str) -> InputError:
    return InputError(f"'{text}' is not a known unit. Write it as in L/h, m^3/s, kPa or degC.")


def _spelt_out(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    for phrase, spelling in _PHRASES:
        text = phrase.sub(spelling, text)
    return text.rstrip(".")


@lru_cache(maxsize=1024)
def _named(name: str) -> Unit | None:
    import pint

    if name == "1":
        return Unit()
    # Case tells milli from mega, so these keep the meaning that they have as written.
    known = name if name in ("mPa", "Mm", "ML", "Ml") else _NAMES.get(name.lower(), name)
    try:
        unit = _registry().parse_units(_DEFINED.get(known, known))
        zero, one = (_registry().Quantity(x, unit).to_base_units() for x in (0.0, 1.0))
    except (pint.PintError, ValueError, KeyError, TypeError, AssertionError):
        return None
    powers = {key.strip("[]"): power for key, power in one.dimensionality.items()}
    if not set(powers) <= set(_BASE) or any(power % 1 for power in powers.values()):
        return None
    factor = float(f"{one.magnitude - zero.magnitude:.{12 if zero.magnitude else 15}g}")
    return Unit(factor, tuple(int(powers.get(base, 0)) for base in _BASE), zero.magnitude)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
