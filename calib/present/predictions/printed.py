"""Predictions rounded to what is known, as tables to read."""

from collections.abc import Iterator, Mapping
from math import isnan

import pandas as pd

from calib.formats.parameter_set import Estimate
from calib.present.display import Shown
from calib.present.predictions.frames import layout, pivoted
from calib.present.predictions.predicted import Predicted, heading, stated
from calib.present.rounding import Rounded, rounded, short
from calib.present.sheets import Cell, Sheet, Strong
from calib.present.summary import marks
from calib.present.validity import worst_held_out
from calib.results.cases import label_choices
from calib.units import Conversion

EXACT = 1e-7  # an interval narrower than this share of its value is rounding alone
EVEN = 0.15  # an interval is written with ± if its arms differ by less than this share of it


def sheets(table: Predicted, shown: Mapping[str, Shown], as_numbers: bool) -> list[Sheet]:
    """A workbook wants its cells `as_numbers`, so there an extrapolated one is coloured."""
    notes = list(_notes(table, shown, as_numbers))
    if table.matrix:
        return [Sheet(table.title, notes), *_matrices(table, shown, as_numbers)]
    given = table.varying or list(table.given)
    columns: list[list[Cell]] = [[heading(n, shown), *_given(table, n, shown)] for n in given]
    for name in table.results:
        ends = table.ends(name, shown)
        numbers = [_rounded(*row) for row in ends]
        texts = [x.value for x in numbers] if as_numbers else [_with_interval(*row) for row in ends]
        columns.append([heading(name, shown), *_marked(table, texts, as_numbers)])
        if as_numbers:
            columns += [["low", *(x.low for x in numbers)], ["high", *(x.high for x in numbers)]]
    remarks = [
        "; ".join(filter(None, ["extrapolated" * (as_numbers and outside), flags]))
        for outside, flags in zip(table.found.outside_range, table.found["flags"], strict=True)
    ]
    if any(remarks):
        columns.append(["remarks", *remarks])
    return [Sheet(table.title, notes, list(zip(*columns, strict=True)), keys=max(len(given), 1))]


def _matrices(table: Predicted, shown: Mapping[str, Shown], as_numbers: bool) -> Iterator[Sheet]:
    down, across, apart = layout(table)
    sides = [pd.Series(_given(table, name, shown)) for name in (down, across)]
    corner = f"{heading(down, shown)} \\ {heading(across, shown)}"
    forms = {}
    for name in table.matrix:
        numbers, title = [_rounded(*ends) for ends in table.ends(name, shown)], heading(name, shown)
        forms[title] = _marked(table, [x.value for x in numbers], as_numbers)
        if as_numbers:
            forms[f"{title}, low end"] = [x.low for x in numbers]
            forms[f"{title}, high end"] = [x.high for x in numbers]
        else:
            forms[f"{title}, 95 % intervals"] = [x.interval for x in numbers]
    for key, rows in table.groups(apart):
        for title, texts in forms.items():
            cells = pd.Series(texts, dtype=object)[rows]
            matrix = pivoted(sides[0][rows], sides[1][rows], cells, "several").fillna("")
            lines = [[corner, *matrix.columns], *matrix.itertuples(name=None)]
            place = stated(key, shown)
            yield Sheet(f"{place}: {title}" if place else title, (), lines, continues=True)


def _given(table: Predicted, name: str, shown: Mapping[str, Shown]) -> list[str]:
    """A column of the conditions as text, with as few digits as tell the values apart."""
    column = table.column(name, shown)
    if not table.is_number(name):
        return list(column)
    for digits in (5, 8, 14):
        texts = ["" if isnan(x) else f"{x:.{digits}g}" for x in column]
        if len(set(texts) - {""}) == column.nunique():
            break
    return [f"{float(text):.14g}" if text else "" for text in texts]


def _rounded(value: float, low: float, high: float) -> Rounded:
    if isnan(value):
        return Rounded("", "", "", "")
    if high - low <= EXACT * abs(value):
        return Rounded(short(value, 4), "", "", "")
    if isnan(low) and isnan(high):
        return Rounded(short(value), "", "open", "open")
    ends = (None if isnan(low) else low, None if isnan(high) else high)
    return rounded(Estimate(value=value, unit="", interval=ends), Conversion())


def _with_interval(value: float, low: float, high: float) -> str:
    number = _rounded(value, low, high)
    if number.interval and abs(high + low - 2 * value) < EVEN * (high - low):
        arm = max(high - value, value - low)  # rounded as an sd would be
        even = rounded(Estimate(value=value, unit="", sd=arm), Conversion())
        (digits, _, power), (spread, _, _) = even.value.partition("e"), even.sd.partition("e")
        return f"({digits} ± {spread})e{power}" if power else f"{digits} ± {spread}"
    return f"{number.value} ({number.interval})" if number.interval else number.value


def _marked(table: Predicted, texts: list[str], as_numbers: bool) -> list[str]:
    return [
        (Strong(text) if as_numbers else f"{text} *") if text and outside else text
        for text, outside in zip(texts, table.found.outside_range, strict=True)
    ]


def _notes(table: Predicted, shown: Mapping[str, Shown], as_numbers: bool) -> Iterator[str]:
    if found := marks(table.stored):
        yield Strong(f"The set is marked {' and '.join(found)}.")
    held = {
        n: table.given[n].iloc[0] for n in table.given if table.given[n].nunique(dropna=False) == 1
    }
    if held and table.varying:
        yield f"At {stated(held, shown)}."
    yield from table.notes
    labels = {str(x) for name in table.given if name.startswith("<") for x in table.given[name]}
    tested = {label for each in label_choices(table.stored).values() for label in each}
    worst = worst_held_out(table.stored, labels if labels <= tested else ())
    if errors := ", ".join(f"{name} {short(100 * share, 2)} %" for name, share in worst.items()):
        yield f"Error on held-out readings (RMS, as a share of the largest): {errors}."
    values = table.found[list(table.matrix or table.results)]
    if (table.found.outside_range & values.notna().any(axis=1)).any():
        yield f"{'Red' if as_numbers else '*'} marks what is extrapolated beyond the tested range."
    if values.isna().any(axis=None):
        yield "An empty cell has no solution."
