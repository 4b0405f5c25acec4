"""A grid of conditions, from values as users write them."""

import re
from collections.abc import Collection, Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError, listing, located, suggestion
from calib.formats.parameter_set import StoredSet
from calib.model.base import Quantity
from calib.results.cases import atmosphere_of, cases, label_choices, scattered_labels
from calib.results.temperatures import temperature_kinds
from calib.setup.reading.table import AIR
from calib.units import conversion, pretty, split_value
from calib.units.conversions import atmospheres_in

MOST_ROWS = 50_000  # each is worked out for a thousand draws
UNTESTED = "untested"
USUAL_COUNT = 11  # in a span that gives none
_SPAN = re.compile(r"(?P<low>.+?)\s*\.\.\s*(?P<high>[^:]+?)(?:\s*:\s*(?P<count>.*))?")


class Axis(NamedTuple):
    values: Array  # in SI, or words
    unit: str | None = None  # as written


def split_values(given: Any) -> tuple[list[tuple[float, str | None]], str | None]:
    """Each number with its unit, of a list or of LOW..HIGH:N, and a span's N or "".

    The last unit serves those that have none.
    """
    span = _SPAN.fullmatch(given.strip()) if isinstance(given, str) else None
    if span and "..." in given:
        raise InputError(f"'{given}' has three dots. Write a span with two, as in 1..4 or 1..0.4.")
    items = [span["low"], span["high"]] if span else _items(given)
    amounts = [split_value(item) for item in items]
    filled = [(number, unit or amounts[-1][1]) for number, unit in amounts]
    return filled, (span["count"] or "") if span else None


def lacks_unit(quantity: Quantity, number: float, unit: str | None) -> bool:
    return unit is None and bool(number) and quantity.unit != "1"


def read_axis(stored: StoredSet, quantity: Quantity, given: object, assume_si: bool) -> Axis:
    """An axis of a grid, from numbers or from text such as "0.5..0.58 m:5" or "1, 2, 4 bar"."""
    amounts, steps = split_values(given)
    count = None if steps is None else _count(steps)
    is_difference = temperature_kinds(stored).get(quantity.name) == "difference"

    def in_si(number: float, unit: str | None) -> float:
        if lacks_unit(quantity, number, unit) and not assume_si:
            raise InputError(
                f"{number:g} has no unit. Write one, as in '{number:g} {pretty(quantity.unit)}'."
            )
        scale = conversion(
            unit or quantity.unit, quantity.unit, quantity.datum, atmosphere_of(stored)
        )
        return float(number * scale.factor if is_difference else scale.to_si(number))

    values = np.array([in_si(*amount) for amount in amounts])
    last = amounts[-1][1]
    return Axis(values if count is None else np.linspace(values[0], values[1], count), last)


def _count(text: str) -> int:
    if not text:
        return USUAL_COUNT
    if not re.fullmatch("[0-9]+", text) or float(text) < 2:
        raise InputError(f"'{text[:20]}' is no count. Write 2 or more, as in 0.5..0.6 m:5.")
    check_size(float(text))
    return int(text)


def _items(given: Any) -> list[Any]:
    if isinstance(given, str):
        if re.fullmatch(r"\s*[-+−]?\d+,\d+\s*[^,]*", given):
            raise InputError(
                f"'{given}' could be one value or two. Write a decimal point, or a space after the "
                "comma."
            )
        return given.split(",")
    check_size(len(given) if isinstance(given, range) else np.size(given))
    if not np.size(given):
        raise InputError("there are no values. Give at least one.")
    return list(np.ravel(np.array(given, dtype=object)))


def check_size(rows: float, most: int = MOST_ROWS) -> None:
    if rows > most:
        raise InputError(
            f"that makes {rows:,.0f} rows, and the most is {most:,}. Take fewer values, or make "
            "the table in parts."
        )


def read_axes(
    stored: StoredSet,
    quantities: Mapping[str, Quantity],
    over: Mapping[str, object],
    assume_si: bool,
) -> dict[str, Axis]:
    """A label is named <label>, as in all conditions."""
    axes, labels = {}, label_choices(stored)
    for name, given in over.items():
        with located(name):
            if name in labels and name not in quantities:
                axes[f"<{name}>"] = Axis(_words(given, labels[name]))
            elif name in stored.text_columns:
                axes[name] = Axis(_words(given, stored.text_columns[name]))
            elif name in quantities:
                axes[name] = read_axis(stored, quantities[name], given, assume_si)
            else:
                known = [*labels, *stored.text_columns, *quantities]
                raise InputError(f"this is nothing to set. {suggestion(name, known)}")
    return axes


def _words(given: Any, known: list[str]) -> Array:
    is_list = isinstance(given, str) and given not in known
    words = [word.strip() for word in given.split(",")] if is_list else np.ravel(given)
    return np.array([str(word) for word in words], dtype=object)


def crossed(first: pd.DataFrame, axes: Mapping[str, Axis], most: int = MOST_ROWS) -> pd.DataFrame:
    """Each row of `first` with every combination of the axes, the last changing fastest."""
    check_size(len(first) * prod(float(len(axis.values)) for axis in axes.values()), most)
    for name, axis in axes.items():
        if name in first:
            raise InputError(f"{name.strip('<>')} is given twice. Give it in one place.")
        first = first.merge(pd.DataFrame({name: axis.values}), how="cross")
    return first


def under_own_air(
    stored: StoredSet, rows: pd.DataFrame, axes: Mapping[str, Axis], known: Mapping[str, Quantity]
) -> pd.DataFrame:
    """The rows, with each axis taken between gauge and absolute by that row's atmosphere."""
    for name in axes.keys() & known.keys() if AIR.name in rows else ():
        if sign := atmospheres_in(axes[name].unit, known[name].datum):
            rows = rows.assign(
                **{name: rows[name] + sign * (rows[AIR.name] - atmosphere_of(stored))}
            )
    return rows


def every_label(stored: StoredSet, supplied: Collection[str] = ()) -> list[dict[str, str]]:
    """Each combination that was calibrated; and where units scatter, one not yet tested."""
    found = [dict(case.labels) for case in cases(stored, 0, supplied=supplied)]
    new = dict.fromkeys(scattered_labels(stored), UNTESTED)
    return [
        dict(pairs)
        for pairs in dict.fromkeys(tuple(x.items()) for x in (*found, *(x | new for x in found)))
    ]


def with_every_label(
    stored: StoredSet, rows: pd.DataFrame, most: int, unknown: Collection[str]
) -> pd.DataFrame:
    """The rows, repeated for each value of a label that is not named and still matters."""
    tested = pd.DataFrame(every_label(stored, [*rows, *unknown])).rename(columns="<{}>".format)
    named = [name for name in tested if name in rows]
    if len(named) == len(tested.columns):
        return rows
    if not named:
        check_size(len(tested) * len(rows), most)
        return tested.merge(rows, how="cross")
    found = rows.merge(tested, how="left", on=named)
    check_size(len(found), most)
    for name in named:
        if strangers := set(rows[name]) - set(tested[name]):
            raise InputError(
                f"{name[1:-1]} '{min(strangers)}' was not calibrated. "
                f"Choose from: {listing(dict.fromkeys(tested[name]), 20)}."
            )
    return found
