"""What a written unit may mean. The first reading holds unless a model needs another dimension."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from math import isclose

from calib.errors import InputError
from calib.units.grammar import product
from calib.units.names import definition
from calib.units.spellings import refusal, spelt_out
from calib.units.unit import BASE, GRAVITY, PLACES, Datum, Powers, Unit, powers_of

LONGEST_UNIT = 60
_MARK = re.compile(
    r"(?P<unit>.+?)[\s_,-]*\(?(?:"
    r"(?P<gauge>g|gauge|gage|ü|rel|eff|man|изб|надл|ман|и)|(?P<absolute>a|abs|absolute?|абс)"
    r"|d|diff)\.?\)?",
    re.IGNORECASE,
)
_GRAVITY = Unit(GRAVITY, powers_of(m=1, s=-2))
_PRESSURE, _FORCE_RATE = powers_of(kg=1, m=-1, s=-2), powers_of(kg=1, m=1, s=-3)
_RATE = powers_of(s=-1)
_WEIGHT = re.compile(r"(?:kgf|кгс|kp|lbf|[gt]f|[гт]с)\s*/", re.IGNORECASE)
_MASS = re.compile(r"(?:k?g|к?г|lbs?|t|т)\s*(?:/|[ ·*.].*-\d)", re.IGNORECASE)
_SMALL_AREA = re.compile(r"cm|mm|см|мм|in", re.IGNORECASE)
# One solidus and then a product, as in W/m²K or l/s·ha.
LOOSE_PRODUCT = re.compile(r"([^/()]+)/\s*([^\W\d]+(?:\^?\d[\s·⋅.]*|[\s·⋅.]+)([^\W\d]+\^?\d?))")
_ALWAYS_BELOW = ("k", "к", "degc", "degf", "ha", "га")
_SECOND_READINGS = {
    **{"C": "coulomb", "F": "farad", "С": "degC", "c": "s", "T": "t", "nm": "N*m", "cms": "cm"},
    **{"град": "degC", "Grad": "degC", "mS": "millisiemens", "cps": "Hz"},
}


def parse_unit(text: str) -> Unit:
    return readings(text)[0]


def is_unit(text: str) -> bool:
    return bool(_readings(text))


def share_in(unit: str | None) -> float | None:
    """0.01 for per cent however it is spelt, and so on. None for any other unit, and for 1."""
    given = parse_unit(unit) if unit and is_unit(unit) else Unit()
    return given.factor if given == Unit(given.factor) and given.factor < 1 else None


def is_per_cent(unit: str | None) -> bool:
    return share_in(unit) == 0.01


def readings(text: str) -> tuple[Unit, ...]:
    if found := _readings(text):
        return found
    if re.match(r"\s*(db|decibel)", text, re.IGNORECASE):
        raise InputError(
            f"'{text}' is logarithmic, so no factor converts it. To use the numbers as they are, "
            'give them the unit "1".'
        )
    if len(text) <= LONGEST_UNIT and (cure := refusal(text)):
        raise InputError(f"'{text}' is not a known unit. {cure}")
    shown = text if len(text) <= LONGEST_UNIT else f"{text[:LONGEST_UNIT]}…"
    raise InputError(f"'{shown}' is not a known unit. Write it as in L/h, m^3/s, kPa or degC.")


@lru_cache(maxsize=4096)
def _readings(text: str) -> tuple[Unit, ...]:
    spelt = spelt_out(text) if len(text) <= LONGEST_UNIT else None
    return () if spelt is None else _marked(spelt) or tuple(_unmarked(spelt))


def _marked(spelt: str) -> tuple[Unit, ...]:
    """A pressure that says what it is measured from, as barg does."""
    if definition(spelt or "1") or not (found := _MARK.fullmatch(spelt)):  # barrel is no bar rel
        return ()
    units = tuple(_unmarked(found["unit"]))
    if _PRESSURE not in (unit.powers for unit in units):
        return ()
    datum: Datum | None = "gauge" if found["gauge"] else "absolute" if found["absolute"] else None
    ordered = sorted(units, key=lambda unit: unit.powers != _PRESSURE)
    return tuple(replace(unit, datum=datum) for unit in ordered)


def _unmarked(spelt: str) -> Iterator[Unit]:
    if not (literal := product(spelt)):
        return
    if literal.powers == _RATE and not literal.counts and isclose(literal.factor, 1 / 60):
        literal = replace(literal, counts="cycles")
    loose = LOOSE_PRODUCT.fullmatch(spelt)
    below = product(f"{loose[1]}/({loose[2]})") if loose else None
    weight = literal.times(_GRAVITY, 1) if _MASS.match(spelt) else None

    if loose and below and loose[3].lower() in _ALWAYS_BELOW:
        yield below
    if weight and weight.powers == _PRESSURE and _SMALL_AREA.search(spelt):  # kg/cm² is kgf/cm²
        yield weight
    if literal.powers == _FORCE_RATE and _WEIGHT.match(spelt):  # kgf/s is a flow of kg/s
        yield literal.times(_GRAVITY, -1)
    yield literal

    yield from filter(None, (below, weight))
    others = (
        _SECOND_READINGS.get(spelt, spelt),
        spelt.replace("*water_column", ""),  # a head, read off a water column
        re.sub(r"(?i)^(m?l|gal|m\^?3)/m$", r"\1/min", spelt),
    )
    yield from filter(None, (product(other) for other in others if other != spelt))


def si_unit(unit: str | None) -> str:
    """The SI unit of the same dimension."""
    return unit_with(parse_unit(unit or "1").powers)


def unit_with(powers: Powers) -> str:
    powers = tuple(round(power, PLACES) for power in powers)
    for name in ("Pa", "N", "V", "W"):
        if parse_unit(name).powers == powers:
            return name
    terms = [
        (p > 0, symbol if abs(p) == 1 else f"{symbol}^{abs(p):g}")
        for symbol, p in zip(BASE.values(), powers, strict=True)
        if p
    ]
    above = "*".join(term for up, term in terms if up) or "1"
    return above + "".join(f"/{term}" for up, term in terms if not up)


def pretty(unit: str) -> str:
    """A unit for print: m³/s for m^3/s, and nothing for a pure number."""
    plain = re.sub(r"\^([23])(?![\d.])", lambda power: {"2": "²", "3": "³"}[power[1]], unit)
    plain = plain.replace("*", "·").replace("delta_degC", "Δ°C").replace("degC", "°C")
    return "" if unit == "1" else plain
