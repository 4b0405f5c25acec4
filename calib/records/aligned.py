"""Text whose columns are parted by spaces."""

import re
from collections import Counter

from calib.errors import InputError
from calib.records.cells import NUMBER, STAMP, TEXT, kind_of
from calib.records.sheet import Row
from calib.units import is_unit

_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")


def split_aligned(lines: list[str]) -> list[Row]:
    lines = [line.expandtabs() for line in lines]
    words = [[word.strip('"') for word in _WORD.findall(line)] for line in lines]
    is_data = [_is_data(row) for row in words]
    if not any(is_data):
        return [[line.strip()] for line in lines]
    data = [k for k, flag in enumerate(is_data) if flag]
    prose = [k for k, flag in enumerate(is_data) if not flag]

    # Where wide gaps part the headings and the data alike, a single space is inside a cell.
    phrases = [_PHRASE.findall(line) for line in lines]
    counts = {len(phrases[k]) for k in data}
    if len(counts) == 1 and min(counts) > 1 and any(len(phrases[k]) in counts for k in prose):
        words = [phrases[k] if flag else words[k] for k, flag in enumerate(is_data)]

    # A date and a clock time are one cell, if the header has one word for both.
    joined = [_with_stamp_joined(row) for row in words]
    sizes = {len(_headings(words[k])) for k in prose}
    if len(joined[data[0]]) in sizes and len(words[data[0]]) not in sizes:
        words = joined

    width = Counter(len(words[k]) for k in data).most_common(1)[0][0]
    for k in data:  # a note may follow the numbers
        if len(words[k]) > width and kind_of(words[k][width]) == TEXT != kind_of(words[k][0]):
            lines[k] = lines[k][: lines[k].rindex(f" {words[k][width]}")]
            words[k] = words[k][:width]
    table = [k for k in data if len(words[k]) == width or kind_of(words[k][0]) != TEXT]
    spans = _spans([lines[k] for k in table])
    ragged = [k for k in table if len(words[k]) != width and k > table[0]]
    if ragged and len(spans) >= width:
        width = len(spans)
    elif ragged and any(len(words[k]) == width for k in table if k < ragged[0]):
        raise InputError(
            f"row {ragged[0] + 1} has {len(words[ragged[0]])} cells where others have {width}, and "
            "spaces cannot show which is which. Put a - in each empty cell."
        )

    def cells(k: int) -> Row:
        if is_data[k] and len(words[k]) == width:
            return [*words[k]]
        if not is_data[k]:
            for headings in (phrases[k], _headings(words[k])):
                if headings and re.fullmatch(r"#+|%|\w+:", headings[0]):  # a mark before them
                    headings = headings[1:]
                if len(headings) == width:
                    return [*headings]
        if len(spans) == width and (is_data[k] or len(phrases[k]) > 1 or lines[k][:1] == " "):
            return _by_position(lines[k], spans, _WORD if is_data[k] else _PHRASE)
        return [lines[k].strip()]

    return [cells(k) for k in range(len(lines))]


def _is_data(words: list[str]) -> bool:
    kinds = [kind_of(word) for word in words]
    numbers = kinds.count(NUMBER) + kinds.count(STAMP)
    mostly = numbers > 0 and numbers >= kinds.count(TEXT) and not words[0].endswith(":")
    return mostly or kinds[:2] == [NUMBER, NUMBER]


def _with_stamp_joined(words: list[str]) -> list[str]:
    stamp = " ".join(words[:2])
    return [stamp, *words[2:]] if kind_of(stamp) == STAMP else words


def _headings(words: list[str]) -> list[str]:
    """Join each unit to the name before it."""
    joined: list[str] = []
    for word in words:
        named = joined and joined[-1][-1:] not in ")]"
        if named and (word[:1] in ("[", "(") or (joined[-1].endswith(",") and is_unit(word))):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches of the page that the lines' characters fill."""
    filled = bytearray(b" " * max(map(len, lines)))
    for start, end in {word.span() for line in lines for word in _WORD.finditer(line)}:
        filled[start:end] = b"x" * (end - start)
    return [stretch.span() for stretch in re.finditer(rb"x+", filled)]


def _by_position(line: str, spans: list[tuple[int, int]], pieces: re.Pattern[str]) -> Row:
    cells = [""] * len(spans)
    for piece in pieces.finditer(line):
        overlaps = [min(end, piece.end()) - max(start, piece.start()) for start, end in spans]
        column = overlaps.index(max(overlaps))
        if piece.start() > spans[-1][1] and cells[-1]:
            break  # the heading of notes
        cells[column] = f"{cells[column]} {piece[0]}".strip()
    return [*cells]
