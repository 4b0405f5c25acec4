"""Which column of a user's record is likely to hold which quantity, for a first fit file."""

import re
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from calib.errors import InputError
from calib.formats.fit_file import Data
from calib.model.base import Model, Quantity
from calib.records import Column, Record
from calib.setup.reading.table import Table
from calib.units import conversion

# How headings say the words of quantities' names. Each is a pattern for a whole word.
_WHAT = {
    "pressure": r"p|р|press\w*|тиск\w*|давлен\w*|\w*druck|presi[oó]n|press[aã]o",
    "flow": r"q|g|\w*flow\w*|discharge|rate|витрат\w*|подач\w*|расход\w*|\w*durchfluss|\w*strom"
    r"|d[eé]bit|caudal|vaz[aã]o",
    "level": r"h|z|н|level|stage|head|elevation|рів[ен]\w*|уров\w*|\w*pegel|\w*stand|niveau|nivel",
    "head": r"[dδ]?[hн]|head|нап[іо]р\w*|\w*höhe|charge|carga",
    "temperature": r"t|temp\w*|темп\w*|\w*temperatur",
    "diameter": r"d|dia|diam\w*|bore|д[іи]аметр\w*|durchmesser|di[aá]metro",
    "length": r"l|length|довжин\w*|длин\w*|länge|longueur|longitud",
}
_WHICH = {
    "inlet": r"in|inlet|input|upstream|supply|before|вх|вх[іо]д\w*|ein\w*|entr[ée]e|entrada",
    "outlet": r"out|outlet|output|downstream|back|after|ви?ы?х|в[иы]х[іо]д\w*|aus\w*|sortie|salida",
    "upstream": r"up|us|upstream|upper|headwater|верхн\w*|вб|ober\w*|amont|arriba",
    "downstream": r"down|ds|dn|downstream|lower|tail\w*|нижн\w*|нб|unter\w*|aval|abajo",
    "well": r"w|well|sump|колод\w*|brunnen|schacht\w*|puits|pozo",
    "motive": r"m|mot|motive|driving|drive|primary|working|робоч\w*|рабоч\w*|treib\w*|motri\w*",
    "suction": r"s|suc\w*|drawn|secondary|inj|inject(ed|ion)|всмокт\w*|всас\w*|підсмокт\w*"
    r"|[іиеэ]н?жек[цт](?!ор)\w*|\w*saug\w*|aspira\w*",
    "loss": r"loss\w*|drop|[dδ][hн]|hf|hl|втрат\w*|потер\w*|\w*verlust\w*|perte\w*|p[ée]rdida\w*",
    "rise": r"rise|gain|lift|прир[іо]ст\w*",
}
_WHICH["injected"] = _WHICH["suction"]
_SYMBOL = re.compile(r"(\w{1,3})[,:] ")  # as a meaning begins: "p1, at the inlet"
_NO_READING = re.compile(r"sigma|sd|std\w*|err\w*|uncertaint\w*|total|atm\w*|baro\w*|air|ambient")


class Match(NamedTuple):
    column: Column | None
    reason: str = ""  # where it is not the name itself
    candidates: tuple[Column, ...] = ()  # where there is no telling


def matches(model: Model, record: Record) -> dict[str, Match]:
    """A column is matched only where neither it nor its quantity has a rival."""
    quantities = [q for q in (*model.inputs, *model.outputs, *model.parameters) if not q.choices]
    measured = [*model.inputs, *model.outputs]
    table = Table(record, Data(file=""), names=frozenset(q.name for q in quantities))
    found = {q.name: Match(column) for q in quantities if (column := _named(table, q))}

    def free(quantity: Quantity) -> list[Column]:
        taken = [match.column for match in found.values()]
        left = (c for c in record.columns if not any(c is t for t in taken))
        return [c for c in left if not c.is_label and _could_be(c, quantity)]

    def is_alone(column: Column, quantity: Quantity) -> bool:
        """Whether it is the only one of its dimension, in the record and among what the model
        measures.
        """
        rivals = [q for q in measured if _could_be(column, q)]
        is_plain = _says(column, quantity, _WHAT) or not any(
            _could_be(column, q) for q in model.parameters if not q.choices
        )
        return rivals == [quantity] and len(free(quantity)) == 1 and is_plain

    for reason, claims in (("its heading", _describes), ("its unit alone", is_alone)):
        open_ones = [q for q in quantities if q.name not in found]
        wanted = {
            q.name: [c for c in free(q) if not _is_no_reading(c) and claims(c, q)]
            for q in open_ones
        }
        for name, columns in wanted.items():
            if len(columns) == 1 and sum(c is columns[0] for c in chain(*wanted.values())) == 1:
                found[name] = Match(columns[0], reason)
    unmatched = {q.name: Match(None, "", tuple(free(q))) for q in measured if q.name not in found}
    return found | unmatched


def _named(table: Table, quantity: Quantity) -> Column | None:
    try:
        return table.find(quantity.name)
    except InputError:  # two columns have its name
        return None


def _could_be(column: Column, quantity: Quantity) -> bool:
    if column.unit is None:
        return _says(column, quantity, _WHAT) or _says(column, quantity, _WHICH)
    try:
        conversion(column.unit, quantity.unit)
    except InputError:
        return False
    return True


def _describes(column: Column, quantity: Quantity) -> bool:
    symbol = _SYMBOL.match(quantity.meaning)
    if symbol and symbol[1].casefold() == re.sub(r"[\s_]", "", column.name).casefold():
        return True
    words = quantity.name.split("_")
    if not all(word in _WHAT or word in _WHICH for word in words):
        return False
    has_what = _says(column, quantity, _WHAT)
    if not any(word in _WHICH for word in words):
        return has_what and (column.unit is not None or len(column.name) > 1 or quantity.required)
    return _says(column, quantity, _WHICH) and (has_what or column.unit is not None)


def _says(column: Column, quantity: Quantity, vocabulary: dict[str, str]) -> bool:
    patterns = [vocabulary[word] for word in quantity.name.split("_") if word in vocabulary]
    return any(re.fullmatch(p, word) for p in patterns for word in _words(column))


def _is_no_reading(column: Column) -> bool:
    """Whether the column is something other than a reading of one stream of the device."""
    return any(_NO_READING.fullmatch(word) for word in _words(column))


def _words(column: Column) -> Iterable[str]:
    """A lone symbol may have a subscript run into it, as in Pin and Qs."""
    words = re.findall(r"[^\W\d_]+", column.name.casefold())
    if len(words) > 2:
        return [word for word in words if word != "in"]  # there it is only a preposition
    is_symbol = len(words) == 1 and re.fullmatch(r"[pqhzрн]\w{1,4}", words[0])
    has_subscript = is_symbol and any(re.fullmatch(p, words[0][1:]) for p in _WHICH.values())
    return [words[0][0], words[0][1:], *words] if has_subscript else words
