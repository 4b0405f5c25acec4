"""The number formats of a workbook's cells, which the library that reads its values leaves out."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree.ElementTree import Element, fromstring, iterparse

from calib.records.number_formats import says_anything
from calib.records.stamps import DAY

Styled = tuple[int, int, str, float]  # row and column from 0, format code, stored value
_BUILT_IN = {9: "0%", 10: "0.00%", 45: "mm:ss", 46: "[h]:mm:ss", 47: "mm:ss.0"}
_BUILT_IN |= dict.fromkeys((18, 19, 20, 21), "h:mm:ss")
_ODS_TIME = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(-?\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")


def styled_cells(content: bytes, sheet: str) -> Iterator[Styled]:
    """The numbers of an xlsx or ods sheet whose format bears on their meaning. Times are days."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "content.xml" in archive.namelist():
            yield from _ods_cells(archive, sheet)
        elif {"xl/workbook.xml", "xl/styles.xml"} <= set(archive.namelist()):
            yield from _xlsx_cells(archive, sheet)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in reversed(element.attrib.items())}


def _xlsx_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[Styled]:
    def listed(file: str, path: str) -> list[dict[str, str]]:
        return [_attributes(x) for x in fromstring(archive.read(f"xl/{file}")).iterfind(path)]

    custom = listed("styles.xml", "{*}numFmts/{*}numFmt")
    known = _BUILT_IN | {int(x["numFmtId"]): x["formatCode"] for x in custom}
    used = (known.get(int(x.get("numFmtId", 0)), "") for x in listed("styles.xml", "{*}cellXfs/*"))
    codes = {str(style): code for style, code in enumerate(used) if says_anything(code)}
    if not codes:
        return
    link = next(x["id"] for x in listed("workbook.xml", "{*}sheets/*") if x["name"] == sheet)
    target = next(x["Target"] for x in listed("_rels/workbook.xml.rels", "*") if x["Id"] == link)
    row = -1
    with archive.open(posixpath.join("/xl", target).lstrip("/")) as xml:
        for _, element in iterparse(xml):
            if _name(element) != "row":
                continue
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789").encode()
                column = column_number(letters) - 1 if letters else column + 1
                code = codes.get(cell.get("s", "0"))
                if code and cell.get("t", "n") == "n" and (value := cell.findtext("{*}v")):
                    yield row, column, code, float(value)
            element.clear()


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _ods_cells(archive: zipfile.ZipFile, sheet: str) -> Iterator[Styled]:
    files = [name for name in ("styles.xml", "content.xml") if name in archive.namelist()]
    roots = [fromstring(archive.read(name)) for name in files]
    codes = _ods_codes([x for root in roots for x in root.iter() if _name(x).endswith("style")])
    table = next(x for x in roots[-1].iterfind(".//{*}table") if _attributes(x)["name"] == sheet)
    defaults: list[tuple[int, str]] = []  # each run of columns: where it ends, and its style
    for given in map(_attributes, table.iterfind(".//{*}table-column")):
        end = int(given.get("number-columns-repeated", 1)) + (defaults[-1][0] if defaults else 0)
        defaults.append((end, given.get("default-cell-style-name", "")))
    top = 0
    for line in table.iterfind(".//{*}table-row"):
        left, of_row = 0, _attributes(line)
        rows = range(top, top := top + int(of_row.get("number-rows-repeated", 1)))
        for given in map(_attributes, line):
            columns = range(left, left := left + int(given.get("number-columns-repeated", 1)))
            if (value := _ods_value(given)) is None:
                continue
            for column in columns:
                style = given.get("style-name") or of_row.get("default-cell-style-name")
                style = style or next((name for end, name in defaults if column < end), "")
                by_type = {"percentage": "0%", "time": "h:mm:ss"}.get(given["value-type"], "")
                if says_anything(code := codes.get(style) or by_type):
                    yield from ((row, column, code, value) for row in rows)


def _ods_value(given: dict[str, str]) -> float | None:
    kind = given.get("value-type")
    if kind == "time" and (found := _ODS_TIME.fullmatch(given.get("time-value", ""))):
        days, hours, minutes, seconds = (abs(float(part)) for part in found.groups("0")[1:])
        size = days + (3600 * hours + 60 * minutes + seconds) / DAY
        return -size if "-" in found[0] else size
    return float(given["value"]) if kind in ("float", "percentage") and "value" in given else None


def _ods_codes(styles: list[Element]) -> dict[str, str]:
    """Each cell style's format, spelt as the code that xlsx has for it."""
    named = {_attributes(style).get("name"): style for style in styles}

    def code(style: Element) -> str:
        parts = []
        for part in style:
            kind, given = _name(part), _attributes(part)
            if kind in ("number", "scientific-number", "fraction"):
                parts.append(
                    "0" + "," * (len(str(int(float(given.get("display-factor", 1))))) // 3)
                )
            elif kind == "text":
                parts.append(f'"{part.text or ""}"')
            elif kind in ("year", "day", "hours", "minutes", "seconds"):
                parts.append(kind[0])
        if _attributes(style).get("truncate-on-overflow") == "false":
            return "[h]"
        return "0%" if _name(style) == "percentage-style" else "".join(parts)

    def sections(style: Element) -> Iterator[str]:
        for given in map(_attributes, style.iterfind("{*}map")):
            if (other := named.get(given.get("apply-style-name"))) is not None:
                condition = given["condition"].removeprefix("value()").replace("!=", "<>")
                yield f"[{condition}]{code(other)}"
        yield code(style)

    def inherited(style: Element | None) -> str:
        for _ in named:  # parents may run in a circle
            if style is None:
                break
            given = _attributes(style)
            if (data := named.get(given.get("data-style-name", ""))) is not None:
                return ";".join(sections(data))
            style = named.get(given.get("parent-style-name", ""))
        return ""

    return {name: inherited(style) for name, style in named.items() if name}
