"""A unit, as a multiple of SI's base units."""

from dataclasses import dataclass
from typing import Literal

GRAVITY = 9.80665
BASE = {
    "mass": "kg",
    "length": "m",
    "time": "s",
    "temperature": "K",
    "substance": "mol",
    "current": "A",
}
PLACES = 4  # of a fractional power, so that 1/3 is 0.3333

Powers = tuple[float, ...]  # of the base units
Datum = Literal["gauge", "absolute"]
# SI cannot tell these apart, though a revolution is 2π radians and one cycle.
Counting = Literal["revolutions", "radians", "cycles"]


def powers_of(**by_symbol: float) -> Powers:
    return tuple(by_symbol.get(symbol, 0) for symbol in BASE.values())


@dataclass(frozen=True)
class Unit:
    factor: float = 1.0
    powers: Powers = (0,) * len(BASE)
    offset: float = 0.0  # of a temperature scale
    datum: Datum | None = None  # where a pressure is marked
    counts: Counting | None = None

    def times(self, other: "Unit", power: float) -> "Unit":
        powers = tuple(
            round(a + b * power, PLACES) for a, b in zip(self.powers, other.powers, strict=True)
        )
        return Unit(self.factor * other.factor**power, powers, counts=self.counts or other.counts)
