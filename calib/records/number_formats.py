"""What a workbook cell's number format says of its unit and scale (ECMA-376, part 1, 18.8.31)."""

import operator
import re
from functools import lru_cache
from typing import NamedTuple

from calib.records.headings import unbracketed
from calib.units import is_unit

PERCENT, DURATION, MINUTES, CLOCK = "percent", "duration", "minutes", "clock"

_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[\$([^\]-]*)[^\]]*\]')
_SECTION = re.compile(r'((?:"[^"]*"|\\.|[^;])*);')
_CONDITION = re.compile(r"\[(<>|[<>]=?|=)(-?\d+\.?\d*)\]")
_COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARE |= {"=": operator.eq, "<>": operator.ne}
_MULTIPLES = ("k", "K", "M", "тис.", "тыс.")  # after a scaling comma, these only undo it


class NumberFormat(NamedTuple):
    kind: str = ""  # MINUTES is a time shown with no hours, which may be a clock or a duration
    unit: str | None = None
    scale: float = 1.0  # what is shown, over what is stored


PLAIN = NumberFormat()


def number_format(code: str, value: float) -> NumberFormat:
    """A code may have sections, of which conditions choose one."""
    for condition, meaning in _sections(code):
        if not condition or _COMPARE[condition[1]](value, float(condition[2])):
            return meaning
    return PLAIN


def says_anything(code: str) -> bool:
    return any(meaning != PLAIN for _, meaning in _sections(code))


@lru_cache(maxsize=1024)
def _sections(code: str) -> list[tuple[re.Match[str] | None, NumberFormat]]:
    return [(_CONDITION.search(part), _meaning(part)) for part in _SECTION.findall(f"{code};")]


def _meaning(section: str) -> NumberFormat:
    bare = _LITERAL.sub("", section).lower()
    if re.search(r"\[(h+|m+|s+)\]", bare):
        return NumberFormat(DURATION)
    bare = re.sub(r"\[[^\]]*\]|general|am/pm|a/p", "", bare)
    if not re.search(r"[#?]|(?<![.0])0", bare) and re.search("[ydhms]", bare):
        is_date = re.search("[yd]", bare) or not re.search("[hs]", bare)
        return PLAIN if is_date else NumberFormat(CLOCK if "h" in bare else MINUTES)
    if "%" in bare:
        return NumberFormat(PERCENT, "%", 100.0)
    commas = sum(map(len, re.findall(r"(?<=[0#?])(,+)(?![0#?,])", bare)))
    text = _text_after_number(section)
    if commas and text in _MULTIPLES:
        return PLAIN
    return NumberFormat("", text if text and is_unit(text) else None, 1000.0**-commas)


def _text_after_number(section: str) -> str:
    """Some characters, such as / and °, are shown without being quoted."""
    section = re.sub(r"\[(?!\$)[^\]]*\]", "", section)
    masked = _LITERAL.sub(lambda found: " " * len(found[0]), section)
    number = re.match(r"(?i).*(general|[0#?][.,]*)", masked)
    after = section[number.end() :] if number else ""
    text = _LITERAL.sub(lambda found: "".join(found.groups("")), after).strip()
    return unbracketed(text)
