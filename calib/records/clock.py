"""A time column from a start and an increment that the header states."""

import re
from collections.abc import Iterator

from calib.errors import InputError
from calib.records.cells import NUMBER, as_text, kind_of
from calib.records.headings import key, split_unit
from calib.records.sheet import Row
from calib.units import is_unit, si_value

_START = re.compile(r"start|starttime|t0|x0|xstart|timeoffset")
_STEP = re.compile(r"(x|time)?increment|dt|delta[xt]|timestep|sampl(e|ing)(interval|period|time)")
_RATE = re.compile(r"(sampl(e|ing)|scan)(rate|frequency)|частотадискретизац\w+")


def stated_clock(rows: list[Row]) -> tuple[float, float] | None:
    """The start and the step, in seconds."""
    start, step = 0.0, None
    for label, value in _pairs(rows):
        name, unit = split_unit(label.strip("#:= "))
        amount = value.replace(",", ".")
        amount += f" {unit}" if unit and kind_of(value) == NUMBER else ""
        try:
            if _START.fullmatch(key(name)):
                start = si_value(amount, "s")
            elif _STEP.fullmatch(key(name)):
                step = si_value(amount, "s")
            elif _RATE.fullmatch(key(name)) and not re.match(r"\d+[,.]\d{3}(?!\d)", value):
                step = 1 / si_value(_as_hertz(amount), "1/s")
        except (InputError, ZeroDivisionError):
            continue
    return (start, step) if step and step > 0 else None


def _as_hertz(text: str) -> str:
    return re.sub(r"Sa?/s", "Hz", text)


def _pairs(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Each label with its value: after a colon, in the next cell, or in the cell below."""
    texts = [[as_text(cell) for cell in row] for row in rows]
    for row, below in zip(texts, [*texts[1:], []], strict=False):
        for c, text in enumerate(row):
            label, *inline = re.split(r"\s*[:=]\s*", text, maxsplit=1)
            after, unit = [*row[c + 1 : c + 3], "", ""][:2]
            if unit[:1].isalpha() and is_unit(_as_hertz(unit)):
                after = f"{after} {unit}"
            for value in (*inline, after, *below[c : c + 1]):
                if re.match(r"[+-]?\.?\d", value):
                    yield label, value
                    break
