"""The error that bad input raises, the warning that doubtful input draws, and their phrases."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher
from typing import Self

# What says nothing about which thing is meant: a unit in brackets, or a file's type.
_TRIMMINGS = re.compile(r"\s*[(\[].*[)\]]$|\.(csv|tsv|txt|dat|xls[xm]?|lvm|tdms|toml|json)$")
_LONG_WORD = 7  # letters; from here on, a word may hold two slips
# These lie a slip or two from each other, but are words in their own right.
_LOOKALIKES = {
    *("height", "weight", "head", "heat", "lead", "load", "suction", "section", "friction"),
    *("fraction", "rate", "ratio", "bore", "core", "power", "lower", "flow", "low", "time"),
    *("mass", "max", "min", "mix", "alpha", "beta", "zeta", "eta", "theta", "injected", "injector"),
}


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the place and the cure."""


class Caution(str):
    """A warning about input. It is text, and keeps what was seen apart from the cure."""

    seen: str
    cure: str

    def __new__(cls, seen: str, cure: str = "") -> Self:
        caution = super().__new__(cls, f"{seen} {cure}".rstrip())
        caution.seen, caution.cure = seen, cure
        return caution

    def at(self, place: object) -> Self:
        """The same warning, with its place in front."""
        return type(self)(f"{place}: {self.seen}", self.cure)


class Notice(Caution):
    """It tells how input was taken, and leaves no doubt."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Point to the nearest known name, or else list them."""
    names = list(dict.fromkeys(known))
    if meant := misspelling_of(word, names):
        return f"Did you mean '{meant}'?"
    return f"Choose from: {listing(names, most=40) or 'nothing'}."


def misspelling_of(word: str, known: Iterable[str]) -> str | None:
    """The name that `word` is a slip for. One with another word in it means another thing."""
    near = [name for name in known if _is_slip(_words(word), _words(name))]
    return max(near, key=lambda n: SequenceMatcher(None, word, n).ratio(), default=None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", _TRIMMINGS.sub("", name.lower()))


def _is_slip(written: list[str], known: list[str]) -> bool:
    ours = [word for word in written if word not in known]
    theirs = [word for word in known if word not in written]
    if len(ours) == len(theirs):
        return bool(written) and all(map(_is_mistyped, ours, theirs))
    return bool(ours and theirs) and _slips("".join(written), "".join(known)) <= 1


def _is_mistyped(a: str, b: str) -> bool:
    short, long = sorted((a, b), key=len)
    numbers = [re.findall(r"\d+", word) for word in (a, b)]
    if {a, b} <= _LOOKALIKES or len(long) < 3 or (all(numbers) and numbers[0] != numbers[1]):
        return False
    is_cut_short = len(short) >= 3 and long.startswith(short)
    return is_cut_short or _slips(a, b) <= (2 if len(long) >= _LONG_WORD else 1)


def _slips(a: str, b: str) -> int:
    """Letters added, dropped, changed or swapped (the optimal string alignment distance)."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, 1):
        row = [i]
        for j, other in enumerate(b, 1):
            best = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other))
            is_swap = i > 1 and j > 1 and (letter, a[i - 2]) == (b[j - 2], other)
            row.append(min(best, rows[-2][j - 2] + 1) if is_swap else best)
        rows = [rows[-1], row]
    return rows[-1][-1]


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
