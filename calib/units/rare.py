"""Names that calib's own table lacks, from pint.

Loading pint takes longer than a small fit, and it reads almost any short text as some unit (`pct`
is a picocarat). So it is asked only about a word that its definitions spell out.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from calib.units.unit import BASE, Unit

_SHORTEST_WORD = 4
_SYMBOLS = {"Bq", "Gy", "Sv", "eV", "keV", "MeV", "erg", "gon", "sr", "kt", "nmi", "cwt", "Å"}
# On a test sheet these are a liquid, a symbol, a place or a flow of gas.
_FALSE_FRIENDS = {"water", "mercury", "gamma", "lambda", "point", "link", "slpm", "line", "pica"}


def rare_unit(name: str) -> Unit | None:
    word = next((word for word in (name, name.lower()) if _is_spelt_out(word)), None)
    return pints_unit(word) if word else None


def pints_unit(name: str) -> Unit | None:
    import pint

    try:
        unit = _registry().parse_units(name)
        zero, one = (_registry().Quantity(x, unit).to_base_units() for x in (0.0, 1.0))
    except (pint.PintError, ValueError, KeyError, TypeError, AssertionError):
        return None
    powers = {key.strip("[]"): power for key, power in one.dimensionality.items()}
    if not set(powers) <= set(BASE) or any(power % 1 for power in powers.values()):
        return None
    if zero.magnitude and powers != {"temperature": 1}:  # logarithmic, like the decibel
        return None
    factor = float(f"{one.magnitude - zero.magnitude:.{12 if zero.magnitude else 15}g}")
    return Unit(factor, tuple(int(powers.get(base, 0)) for base in BASE), zero.magnitude)


def _is_spelt_out(word: str) -> bool:
    if len(word) < _SHORTEST_WORD or word.removesuffix("s") in _FALSE_FRIENDS:
        return word in _SYMBOLS
    prefixes, names = _vocabulary()
    stems = {word.removeprefix(prefix) for prefix in ("", "delta_", *prefixes)}
    return any(stem in names or stem.removesuffix("s") in names for stem in stems)


@cache
def _vocabulary() -> tuple[set[str], set[str]]:
    """pint's prefixes and names, from its rows of `name = definition = symbol = alias …`."""
    package = find_spec("pint")
    assert package
    text = Path(str(package.origin)).with_name("default_en.txt").read_text(encoding="utf-8")
    rows = [line.partition("#")[0].split("=") for line in text.splitlines()]
    words = {word.strip() for row in rows if len(row) > 1 for word in (row[0], *row[2:])}
    symbols = {row[2].strip() for row in rows if len(row) > 2}
    names = {word for word in words if len(word) >= _SHORTEST_WORD or word not in symbols}
    return {word[:-1] for word in names if word.endswith("-")}, names


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
