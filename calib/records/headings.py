"""Names and units, from a header of any number of rows."""

import re
import unicodedata
from typing import NamedTuple

from calib.records.cells import NUMBER, as_text, kind_of
from calib.records.sheet import Row
from calib.units import is_unit, parse_unit

PLAIN_MARKS = str.maketrans("（）［］【】，／\u00a0", "()[][],/ ")
_BRACKETED = re.compile(r"(.*?)[\s,]*\[([^\[\]]*)\](.*)")
_MAYBE_UNIT = (
    re.compile(r"(.*?)[\s,]*\((.+)\)"),
    re.compile(r"(.*)\s*\(([^()]+)\)"),
    re.compile(r"(.+),\s*(.+)"),
    re.compile(r"(.+?)\s+/\s+(.+)"),
    # Without punctuation, only what cannot be part of a name.
    re.compile(r"(.+)[\s_](\S+/\S+|\S+-1)"),
    re.compile(r"(.+)\s(k?Pa|MPa|m?bar[ag]?|psi[ag]?|atm|[mc]m|gpm|°[CF])"),
)
_LINKING_WORD = re.compile(r" (?:in|en|в)$", re.IGNORECASE)
_IN_WORDS = re.compile(r"(.+?)\s+in\s+(.+)", re.IGNORECASE)
# As the last word of a heading, these are units. Shorter ones might be subscripts.
_LAST_WORD = re.compile(
    r"(?:[khm]?pa|m?bar|psi)[agd]?|atm|torr|[mc]m|ft|(?:[mc]?m|in|ft)[\s_]?(?:h2o|w[cgs]|hg)|mca"
    r"|(?:us\s?)?gp[mhd]|lp[smh]|cf[sm]|mgd|m3_?p?[hs]|(?:m?l|kg)_(?:s|h|min)|lmin|\w+_per_\w+"
    r"|deg_?[cf]|°[cf]|rpm|k?hz|m?sec|seconds|kg|kw|volts|pct|percent|%",
    re.IGNORECASE,
)
# A shorter one counts after a word for what it measures, as in t_s.
_SHORT_SUFFIX = re.compile(
    r"(?:t|(?i:(?:.*[\s_])?(?:time|zeit|tiempo|temps|elapsed|duration)))_(?i:s|ms|us|min|h|hr)"
    r"|(?i:(?:[hz]\d?|.*(?:level|head|depth|height|length|width|diameter|stage)\d?)_m)"
    r"|(?:T\d?|(?i:.*temp(?:eratur[ea]?)?\d?))_(?i:[cfk])"
    r"|(?i:.*(?:voltage|signal)\d?_m?v|.*(?:current|signal)\d?_m?a|.*power_w|.*(?:mass|weight)_g)"
    r"|(?i:.*volume_m?l)"
)
_MARK_WORD = re.compile(
    r"[\s_,]+\(?(?:abs|absolute|gau?ge|абс|изб|надл|(?<=\()[ag](?=\)))\.?\)?$", re.I
)
_ABSOLUTE = re.compile(
    r"(?-i:\(a\))|(?<![^\W_])(abs|absol(?:ue|ut\w*)|абс\w*)(?![^\W_])", re.IGNORECASE
)
_GAUGE = re.compile(
    r"\(g\)|\bgau?ge\)|_gau?ge$|pressure,? gau?ge$|(?<![^\W_])gau?ge[ _]pressure"
    r"|überdruck|manom[eé]tri|\b(изб|надл)\w*",
    re.IGNORECASE,
)


class Heading(NamedTuple):
    name: str
    unit: str | None
    spellings: tuple[str, ...]  # other ways to ask for this column


def key(name: str) -> str:
    """What two headings share if they differ only in case, spaces and underscores."""
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(text: str) -> tuple[str, str | None]:
    text = text.translate(PLAIN_MARKS)
    if (mark := _MARK_WORD.search(text)) and "(" in mark[0] and "[" not in text:
        # In "p (bar) (g)", g is no gram.
        name, unit = split_unit(text[: mark.start()])
        if unit and is_unit(marked := unit + mark[0]) and parse_unit(marked).datum:
            return name, marked
    if found := _BRACKETED.fullmatch(text):
        name = f"{found[1]} {found[3].strip()}".strip()
        inner, unit = split_unit(name)
        return inner if unit == found[2].strip() else name, found[2].strip() or None
    for pattern in _MAYBE_UNIT:
        if (found := pattern.fullmatch(text)) and is_unit(found[2]):
            return found[1].strip(), found[2].strip()
    return text, None


def split_suffix(text: str) -> tuple[str, str | None]:
    """Split a heading with no other unit into a name and the unit at its end, as in t_s or Lift ft
    H2O.
    """
    for gap in re.finditer(r"(?<=\w)[\s_]+", text):
        name, end = text[: gap.start()], text[gap.end() :]
        is_mean = end == "bar" and len(name) == 1 and name not in "pP"  # x_bar
        if not is_mean and _LAST_WORD.fullmatch(end) and is_unit(end):
            return name, end
    name, _, end = text.rpartition("_")
    if _SHORT_SUFFIX.fullmatch(text):
        return name, end.upper() if end in "cfka" else end
    return text, None


def ends_in_its_unit(heading: str) -> bool:
    return not split_unit(heading)[1] and bool(split_suffix(heading)[1])


def unknown_unit(heading: str, name: str) -> str | None:
    """What stands in a unit's place, if the rest of the heading is this name."""
    for pattern in (*_MAYBE_UNIT, _IN_WORDS):
        if (found := pattern.fullmatch(heading)) and key(found[1]) == key(name):
            return found[2].strip()
    return None


def says_a_unit(text: str) -> bool:
    return bool(split_unit(text)[1] or _ABSOLUTE.search(text) or _GAUGE.search(text))


def is_units_row(row: Row, core: list[int]) -> bool:
    cells = [text for c in core if c < len(row) and (text := as_text(row[c]))]
    units = [text for text in cells if text[0] + text[-1] == "[]" or is_unit(unbracketed(text))]
    # Single letters, as in "t, h, Q", are as likely to be symbols.
    needed = 0.6 if any(len(text) > 1 for text in units) else 1.0
    return bool(cells) and len(units) >= needed * len(cells)


def read_headings(header: list[Row], core: list[int], width: int) -> list[Heading]:
    texts = [[as_text(cell) for cell in row] + [""] * (width - len(row)) for row in header]
    for row in texts:
        row[0] = re.sub(r"^(#|%|//)\s*(?=\w)", "", row[0])
    is_units = [k > 0 and is_units_row(row, core) for k, row in enumerate(header)]
    names = [row for row, units in zip(texts, is_units, strict=True) if not units]
    # A cell of an upper row spans the empty ones to its right.
    for upper in names[:-1]:
        for c in range(1, width):
            if not upper[c] and names[-1][c] and names[-1][c - 1]:
                upper[c] = upper[c - 1]

    headings, lettered = [], any("(b)" in text for row in names for text in row)
    for c in range(width):
        written = list(dict.fromkeys(row[c] for row in names if row[c]))
        parts = [split_unit(text) for text in written]
        units = [unit for _, unit in parts] + [
            unbracketed(row[c])
            for row, flag in zip(texts, is_units, strict=True)
            if flag and row[c] not in written and (row[c] == "1" or kind_of(row[c]) != NUMBER)
        ]
        unit = next((unit for unit in reversed(units) if unit and unit not in "-–—"), None)
        words = [name for name, _ in parts if name]
        if words and not any(units):
            words[-1], unit = split_suffix(words[-1])
        spellings = (" ".join(written), " ".join(reversed(words)), *written, *words)
        name = " ".join(words)
        marked = name.replace("(a)", "") if lettered else name  # beside a (b), it only counts
        with_datum = _with_datum(unit, marked)
        unmarked = (_MARK_WORD.sub("", name),) if with_datum != unit else ()
        # "P in bar" may be the inlet's pressure, or P.
        shorter = (
            (_LINKING_WORD.sub("", name),) if unit and written[-1:] == [f"{name} {unit}"] else ()
        )
        headings.append(Heading(name, with_datum, (*spellings, *unmarked, *shorter)))
    return headings


def unbracketed(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text


def _with_datum(unit: str | None, name: str) -> str | None:
    """Move a mark such as "abs" from the name of a pressure to its unit."""
    mark = "abs" if _ABSOLUTE.search(name) else "(g)" if _GAUGE.search(name) else ""
    if unit and mark and is_unit(unit):
        given = parse_unit(unit)
        if given.datum is None and given.powers == parse_unit("Pa").powers:
            return f"{unit} {mark}"
    return unit
