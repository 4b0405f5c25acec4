"""From a column's numbers to SI, through whatever `convert` says of its sensor."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.formats.fit_file import Linear
from calib.model.base import Quantity
from calib.setup.reading.calibration_table import Curve, read_curve
from calib.setup.reading.weighing import is_weighed
from calib.units import (
    conversion,
    converts,
    is_unit,
    parse_unit,
    si_difference,
    si_value,
    split_value,
    unit_with,
)
from calib.units.conversions import reading_for
from calib.units.spellings import spelt_out

COLDEST_ZERO = 100.0  # K; a lower temperature for a reading of 0 was meant in °C or °F


@dataclass(frozen=True)
class Signal:
    """value = gain × reading + offset, or curve(reading) + offset."""

    unit: str | None  # of gain × reading
    gain: float = 1.0
    offset: float | str = 0.0
    curve: Curve | None = None
    is_scaled: bool = False  # a gain or a table was given
    has_own_zero: bool = True  # as a reading in °C has; a gain times volts has none

    def si(self, values: Array, quantity: Quantity, atmosphere: float) -> Array:
        to_si = conversion(self.unit or quantity.unit, quantity.unit, quantity.datum, atmosphere)
        scaled = (self.curve(values) if self.curve else values) * self.gain * to_si.factor
        number, unit = split_value(self.offset)
        if not unit and not number:
            return np.asarray(scaled + to_si.offset)
        is_marked = unit and reading_for(unit, quantity.unit).datum
        is_step = unit and (spelt_out(unit) or "").startswith("delta")
        if not is_marked and (self.has_own_zero or quantity.datum or is_step):
            return np.asarray(scaled + to_si.offset + si_difference(self.offset, quantity.unit))
        # Otherwise the offset says where zero is.
        if not unit and to_si.offset and number < COLDEST_ZERO:
            raise InputError(
                f"convert.{quantity.name}: an offset with no unit is in kelvin, and {number:g} K "
                f'is hardly meant. Write its unit, as in "{number:g} {self.unit}".'
            )
        return np.asarray(scaled + si_value(self.offset, quantity.unit, quantity.datum, atmosphere))


def signal_of(raw: str | None, line: Linear | None, wanted: str | None, folder: Path) -> Signal:
    """`raw` is the column's unit, and `wanted` the quantity's, if the model declares one."""
    if line is None:
        return Signal(raw)
    has_gain = "gain" in line.model_fields_set
    if line.table:
        if has_gain:
            raise InputError("a table takes the place of a gain. Remove one.")
        curve = read_curve(folder / line.table, raw)
        return Signal(curve.unit, offset=line.offset, curve=curve, is_scaled=bool(curve.unit))
    gain, gain_unit = split_value(line.gain)
    if not gain_unit:  # a plain factor corrects a reading, and leaves it its unit
        return Signal(raw, gain, line.offset, is_scaled=has_gain, has_own_zero=bool(raw))
    options = list(_products(gain_unit, raw))
    fitting = (
        o for o in options if wanted and (converts(o[0], wanted) or is_weighed(o[0], wanted))
    )
    unit, scale = next(fitting, options[0])
    return Signal(unit, gain * scale, line.offset, is_scaled=True, has_own_zero=False)


def _products(gain: str, raw: str | None) -> Iterator[tuple[str, float]]:
    """The units that gain × reading may be in, the likeliest first, each with its factor."""
    bracketed = re.fullmatch(r"(.+)/\((.+)\)", gain)
    top, bottom = bracketed.groups() if bracketed else gain.rpartition("/")[::2]
    if top and bottom == raw:
        yield top, 1.0
        return
    divides = bool(top) and is_unit(top) and is_unit(bottom)
    if divides and (_is_electrical(bottom) and not _is_electrical(top)):
        yield top, _ratio(raw, bottom) if raw else 1.0
        return
    if not raw or not is_unit(raw):
        yield gain, 1.0
        return
    above, _, below = raw.partition("/")
    if divides and converts(raw, bottom):
        yield top, _ratio(raw, bottom)
    elif divides and below and converts(above, bottom) and is_unit(f"{top}/{below}"):
        yield f"{top}/{below}", _ratio(above, bottom)
    product = parse_unit(gain).times(parse_unit(raw), 1)
    options = [(gain, 1.0), (unit_with(product.powers), product.factor)]
    yield from reversed(options) if divides and _cancels(bottom, raw) else options


def _is_electrical(unit: str) -> bool:
    return bool(parse_unit(unit).powers[-1])


def _ratio(unit: str, other: str) -> float:
    return conversion(unit, other).factor / parse_unit(other).factor


def _cancels(bottom: str, raw: str) -> bool:
    """Whether a gain's denominator cancels in the reading's unit, as the m³ of
    kg/m³ does in gpm.
    """
    per_second = parse_unit(bottom).times(parse_unit("s"), -1).powers
    return parse_unit(raw).powers == per_second and any(parse_unit(bottom).powers)


def conversion_warnings(
    name: str, line: Linear, raw: str | None, unit: str | None
) -> Iterator[Caution]:
    offset, offset_unit = split_value(line.offset)
    scale = parse_unit(unit if unit and is_unit(unit) else "1")
    is_zero_lost = scale.offset and split_value(line.gain)[1]
    if offset and not offset_unit and (scale.factor != 1 or is_zero_lost):
        yield Caution(
            f"convert.{name}: the offset has no unit, so it was taken in SI.",
            f'If it is in {unit}, write "{offset:g} {unit}".',
        )
    is_measure = raw and is_unit(raw) and any(parse_unit(raw).powers) and not _is_electrical(raw)
    if is_measure and unit == split_value(line.gain)[1] and not converts(str(raw), str(unit)):
        yield Caution(
            f"convert.{name}: the gain was taken as {line.gain} for each {raw}.",
            f'To confirm that, write "{line.gain}/({raw})". To multiply the units, use compute.',
        )
