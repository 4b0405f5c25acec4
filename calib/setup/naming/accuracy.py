"""Errors that all of a sensor's readings share: its accuracy, and the ± of its conversion."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.errors import InputError, located
from calib.formats.fit_file import Amount, Free, Linear, Noise
from calib.model.base import Quantity
from calib.noise.terms import term_of
from calib.problem.chain import SharedError
from calib.setup.reading.table import Table
from calib.units import conversion, si_difference, split_value

LIMIT_IN_SDS = 3**0.5  # of an error that may lie anywhere within its limit (GUM, 4.3.7)
_SHARE = re.compile(r"(?P<share>.*?%)\s*(?:of\s+)?(?P<of>.*)", re.IGNORECASE | re.DOTALL)
_READING = re.compile(r"(?:the\s+)?(?:|reading|rdg\.?|rd|rate|o\.?r\.?|measured value|mv)", re.I)
_PLUS = re.compile(r"(?<![\d.][eE])\+(?!/?-)")


class Stated(NamedTuple):
    quantity: Quantity
    entry: Free
    error: SharedError


def accuracy_terms(sensor: Quantity, law: Noise, table: Table) -> Iterator[Stated]:
    """One for each part of a sum such as "0.5 % + 2 kPa", which are taken as independent."""
    if law.accuracy is None:
        return
    text = re.sub(r"^\s*(?:±|\+/?-)\s*", "", str(law.accuracy))
    text = text[1:-1] if text[:1] + text[-1:] == "()" else text
    for number, part in enumerate(_PLUS.split(text), 1):
        name = term_of(sensor.name, "accuracy" if number == 1 else f"accuracy{number}")
        with located("accuracy"):
            limit, is_share = _limit(part.strip(), sensor)
            if limit < 0:
                raise InputError("it is a limit either way, so give it without a sign.")
        if limit:
            zero = _zero_of_scale(sensor, table) if is_share else None
            yield _term(name, sensor, limit / LIMIT_IN_SDS, zero)


def conversion_terms(sensor: Quantity, table: Table) -> Iterator[Stated]:
    line: Linear | None = table.data.convert.get(sensor.name)
    if line and line.offset_sd is not None:
        sd = si_difference(line.offset_sd, sensor.unit)
        yield _term(term_of(sensor.name, "convert_offset"), sensor, sd, None)
    if line and line.gain_sd is not None:
        gain, unit = split_value(line.gain)
        sd = _in_unit(line.gain_sd, unit) / abs(gain)
        try:  # what a reading of 0 gives, which no gain changes
            signal = table.signal(sensor.name, sensor.unit)
            zero = float(signal.si(np.zeros(1), sensor, table.atmosphere)[0])
        except InputError:  # it has no column, or one of another dimension
            zero = si_difference(line.offset, sensor.unit)
        yield _term(term_of(sensor.name, "convert_gain"), sensor, sd, zero)


def _in_unit(amount: Amount, unit: str | None) -> float:
    if split_value(amount)[1] != unit:
        raise InputError("write a gain and its ± in one unit, as in '50 ± 0.2 kPa/V'.")
    return split_value(amount)[0]


def _limit(text: str, sensor: Quantity) -> tuple[float, bool]:
    """An accuracy's limit in SI, and whether it is a share of the reading."""
    if not (found := _SHARE.fullmatch(text)):
        if split_value(text)[1] is None and sensor.unit != "1":
            raise InputError(
                f'{text} could be a share or an amount. Write it as in "1.5 %", '
                f'"{text} {sensor.unit}" or "0.5 % of 10 {sensor.unit}".'
            )
        return si_difference(text, sensor.unit), False
    share = split_value(found["share"])[0] / 100
    if _READING.fullmatch(found["of"]):
        return share, True
    if not found["of"][:1].isdigit():
        raise InputError(
            f"'{text}' does not say of how much. Give the full scale, as in "
            f'"{found["share"]} of 10 {sensor.unit}", or leave "{found["share"]}" of the reading.'
        )
    return share * si_difference(found["of"], sensor.unit), False


def _zero_of_scale(sensor: Quantity, table: Table) -> float:
    """The value at which the instrument shows 0, as a gauge does at one atmosphere."""
    unit = table.written_unit(sensor.name) if table.find(sensor.name) else None
    try:
        return conversion(unit, sensor.unit, sensor.datum, table.atmosphere).offset if unit else 0.0
    except InputError:  # another dimension, as of a weighed flow
        return 0.0


def _term(name: str, sensor: Quantity, sd: float, zero: float | None) -> Stated:
    """A share of the distance from `zero`, or with no zero an amount."""
    unit, slope, intercept = (sensor.unit, 0.0, 1.0) if zero is None else ("1", 1.0, -zero)
    return Stated(Quantity(name, unit), Free(start=0.0, sd=sd), SharedError(name, slope, intercept))
