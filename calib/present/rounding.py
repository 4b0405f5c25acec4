"""How many digits a number deserves."""

from math import floor, isfinite, log10
from typing import NamedTuple

from calib.formats.parameter_set import Estimate
from calib.units import Conversion


class Rounded(NamedTuple):
    value: str
    sd: str
    low: str
    high: str

    @property
    def interval(self) -> str:
        return f"{self.low} to {self.high}" if self.low else ""


def rounded(estimate: Estimate, scale: Conversion) -> Rounded:
    """Round to the second digit of the uncertainty, or of the interval where that is narrower."""
    value = scale.from_si(estimate.value)
    if estimate.interval is None and estimate.sd is None:
        return Rounded(f"{value:.6g}", "", "", "")
    ends = [
        None if end is None else scale.from_si(end) for end in estimate.interval or (None, None)
    ]
    sd = estimate.sd and estimate.sd / scale.factor
    spreads = [sd, *(abs(end - value) for end in ends if end is not None and None in ends)]
    if ends[0] is not None and ends[1] is not None:
        spreads.append((ends[1] - ends[0]) / 3)
    spread = min((x for x in spreads if x and isfinite(x)), default=abs(value) or 1.0)
    place = max(floor(log10(spread)) - 1, floor(log10(abs(value) or spread)) - 14)
    # Coefficients that cancel, as a polynomial's do, need more digits than each one's sd suggests.
    held = getattr(estimate, "conditional_sd", None) or spread * abs(scale.factor)
    exact = min(place, max(floor(log10(held / abs(scale.factor))), floor(log10(spread)) - 12))
    size = floor(log10(max(abs(value), spread)))
    exponent = size if size > 5 or size < -3 else 0

    def text(number: float | None, otherwise: str, place: int = place) -> str:
        if number is None:
            return otherwise
        digits = f"{round(number, -place) / 10.0**exponent + 0.0:.{max(exponent - place, 0)}f}"
        return f"{digits}e{exponent}" if exponent else digits

    return Rounded(text(value, "", exact), text(sd, ""), *(text(end, "open") for end in ends))


def short(number: float, digits: int = 3) -> str:
    """A number to so many significant digits, without an exponent where none is needed."""
    return f"{float(f'{number:.{digits}g}'):g}"
