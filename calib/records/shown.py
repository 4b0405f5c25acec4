"""A column as its cells' number formats show it: per cent, durations, units and thousands."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution, InputError
from calib.records.number_formats import DURATION, PERCENT, PLAIN, NumberFormat
from calib.records.record import Column
from calib.units import conversion, parse_unit, si_unit
from calib.units.readings import share_in

LARGEST_FRACTION = 1.5  # a speed or a load may pass 100 %, but not by much


def as_shown(column: Column, formats: Array) -> tuple[Column, list[Caution]]:
    """The column as its number formats show it, and warnings.

    `formats` has a NumberFormat, or None, for each row.
    """
    is_number = np.isfinite(column.values)
    which, distinct = pd.factorize(formats)
    rows = {form: is_number & (which == k) for k, form in enumerate(distinct)}
    rows = {form: at for form, at in rows.items() if form != PLAIN and at.any()}
    if not rows:
        return column, []
    if (is_duration := rows.get(NumberFormat(DURATION))) is not None:
        # A bare number among durations could be days, as stored, or anything else.
        values, is_text = np.where(is_duration, column.values, np.nan), is_number & ~is_duration
        return replace(column, unit="s", values=values, is_text=column.is_text | is_text), []

    shown = list(dict.fromkeys(form.unit for form in rows if form.unit and form.kind != PERCENT))
    unit = column.unit or next(iter(shown), None)
    values, warnings = column.values.copy(), []
    for form, at in rows.items():
        if form.kind == PERCENT:  # what is stored is the fraction, which needs no unit
            if share := share_in(unit):
                values[at] = np.round(values[at] * round(1 / share), 12)
        elif not form.unit:
            values[at] *= form.scale
            warnings.append(
                Caution(
                    f"its number format shows {column.values[at][0]:g} as {values[at][0]:g}, and "
                    "it was read as shown.",
                    "If the heading's unit is of the stored value, clear the format.",
                )
            )
        elif (converted := in_unit(values[at] * form.scale, form.unit, unit or "")) is None or (
            len(shown) == 1 and form.scale == 1 and not np.allclose(converted, values[at], atol=0)
        ):
            warnings.append(
                Caution(
                    f"its number format shows {form.unit}, but it was read in {unit}.",
                    "Make the two agree, or state the right one under units.",
                )
            )
        else:
            values[at] = converted
    is_percent = any(form.kind == PERCENT for form in rows)
    if is_percent:
        warnings += _odd_among_percentages(values[is_number & ~np.any([*rows.values()], 0)], unit)
    column = replace(column, unit=unit, values=values, is_percent=is_percent)
    return column, [warning.at(f"Column '{column.name}'") for warning in warnings]


def _odd_among_percentages(bare: Array, unit: str | None) -> list[Caution]:
    """Beside 80 %, a cell with no format may have been typed as 0.7 or as 70."""
    is_small = np.abs(bare) <= LARGEST_FRACTION
    odd = bare[(is_small if share_in(unit) else ~is_small) & (bare != 0)]
    return [
        Caution(
            f"{x:g} has no per cent format as the other cells have, and was read as "
            f"{100 * x * (share_in(unit) or 1):g} %.",
            "If that is wrong, mend the cell.",
        )
        for x in odd[:1]
    ]


def in_unit(values: Array, unit: str, wanted: str) -> Array | None:
    """The values in the `wanted` unit; None if the two measure different things."""
    try:
        if unit == wanted or parse_unit(unit) == parse_unit(wanted):
            return values
        given, target = conversion(unit, si_unit(wanted)), conversion(wanted, si_unit(wanted))
    except InputError:
        return None
    return np.asarray((given.to_si(values) - target.offset) / target.factor)
