"""A first fit file to edit: a device's example, or a draft for a user's own record."""

import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from calib.devices import EXAMPLES, built_in_model
from calib.errors import InputError, listing
from calib.files import write_files
from calib.formats.fit_file import Layout
from calib.model.base import Model, Quantity
from calib.records import Column, Record, read, sheet_names
from calib.setup.drafting.matching import Match, matches
from calib.setup.reading.blanks import BLANK

FIT_FILE = "fit.toml"
LONG_LOG = 200  # rows, which nobody reads off by hand


def new(
    model: str, folder: str | PathLike[str], record: str | PathLike[str] | None = None
) -> list[Path]:
    """Write `folder`/fit.toml for a built-in model, and give the paths written.

    Args:
        model: One of the names that `calib models` lists.
        folder: Where to write. No file in it is replaced.
        record: Your own. Its columns are mapped where that is beyond doubt, and what is left to
            you is marked "FILL IN". Without it, you get a working example with a synthetic record.

    Example:
        calib.new("regulator", "draft", "flume.xlsx")
    """
    device, folder = built_in_model(model), Path(folder)
    example = EXAMPLES[model]
    files = {file.name: file.read_bytes() for file in sorted(example.glob("*.*"))}
    if record is not None:
        usual = tomllib.loads(files.get(FIT_FILE, b"").decode())
        files = {FIT_FILE: "\n".join([*_draft(device, usual, Path(record), folder), ""]).encode()}
    if not files:
        raise InputError(f"{model} has no example. Put a fit.toml and a record in {example}.")
    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(f"{taken[0]} is there already, and is left as it is. Name another folder.")
    write_files(folder, files)
    return [folder / name for name in files]


def _draft(model: Model, usual: Mapping[str, Any], file: Path, folder: Path) -> Iterator[str]:
    """The example says what is usually fitted. None of its bench's values is taken over."""
    record = read(file, Layout())
    found = matches(model, record)
    yield f'# Replace each "{BLANK}", with a unit where one is due, as in "40 mm".'
    yield "# A plain value fixes a quantity, a table frees it, and a column supplies it row by row."
    yield f"# `calib models {model.name}` lists the quantities."
    yield f"model = {_toml(model.name)}"
    yield from ("", "[[data]]", *_reading(model, record, file, folder))
    yield from ("", "[data.columns]", *_columns(model, record, found))
    if not all(found[q.name].column for q in model.outputs):
        yield "# To work a quantity out, remove its line, name the raw columns above, and add:"
        yield from ("# [data.compute]", '# flow = "caught / took"')
    quantities = model.quantities()
    bare = [n for n, m in found.items() if m.column and not m.column.unit]
    if bare := [name for name in bare if quantities[name].unit != "1"]:
        yield from ("", "[data.units]")
        for name in bare:
            yield _line(name, BLANK, f"its heading has none; such as {quantities[name].unit}")
    yield from ("", "[parameters]", *_parameters(model, usual.get("parameters", {}), found))

    outputs = [q.name for q in model.outputs if found[q.name].column]
    laws = {n: law for n, law in usual.get("noise", {}).items() if n in outputs}
    laws = {n: law for n, law in laws.items() if all(x == "fit" for x in law.values())}
    yield from ("", "[noise]", *(_line(name, law) for name, law in laws.items()))
    yield '# A meter\'s class is accuracy = "1.5 %" (of the reading) or "1.5 % of 10 L/s".'
    likely = [q.name for q in model.outputs if q.name in outputs or found[q.name].candidates]
    tolerance = dict.fromkeys(likely or [model.outputs[0].name], "5 %")
    yield from ("", "[validation]")
    yield "# " + _line("tolerance", tolerance, "the error that you can accept; a verdict needs it")
    yield from ("", "[report]", '# title = "…"', '# fields = { Client = "…", Specimen = "…" }')


def _reading(model: Model, record: Record, file: Path, folder: Path) -> Iterator[str]:
    path = file.resolve()
    with suppress(ValueError):  # on another drive
        path = Path(os.path.relpath(path, folder.resolve()))
    yield _line("file", path.as_posix())
    if len(sheets := sheet_names(file)) > 1 and "sheet" in record.guesses:
        yield _line("sheet", record.guesses["sheet"], f'of {listing(sheets)}; "*" takes them all')
    if len(record) > LONG_LOG and not model.is_time_series:
        yield "# " + _line("steady", True, "for a logger's file: each plateau becomes one point")
    yield _comment(f"Its columns: {listing((c.heading for c in record.columns), 40)}")
    if record.notes:
        yield _comment(f"Its notes, which serve as columns too: {listing(map(str, record.notes))}")


def _columns(model: Model, record: Record, found: Mapping[str, Match]) -> Iterator[str]:
    quantities = model.quantities()
    has_output = any(found[q.name].column or found[q.name].candidates for q in model.outputs)
    for name, (column, reason, candidates) in found.items():
        quantity = quantities[name]
        if column:
            remark = reason and f"{quantity.meaning}; matched by {reason}, so check it"
            yield _line(name, _heading(record, column), remark)
            continue
        choice = listing(_toml(_heading(record, c)) for c in candidates)
        remark = f"{quantity.meaning}: " + (f"one of {choice}" if choice else "no column was found")
        if quantity in model.outputs:
            is_due = bool(candidates) or not has_output
            remark += "; false if it was not measured; or compute it, as below"
        else:
            is_due = quantity.required
            remark += "; if it was constant, give it under [parameters] instead"
        yield ("" if is_due else "# ") + _line(name, BLANK, remark)


def _heading(record: Record, column: Column) -> str | int:
    with suppress(InputError):
        if record.find(column.name) is column:
            return column.name
    return column.position or column.name


def _parameters(model: Model, usual: Mapping[str, object], found: Mapping[str, Match]) -> list[str]:
    due, fitted, optional = [], [], []
    for q in (q for q in model.arguments(usual).values() if q.name not in found):
        entry = usual.get(q.name)
        is_free = entry == "fit" or isinstance(entry, dict)
        if q not in model.parameters:  # an event of the example's own record
            optional += ["# " + _line(q.name, "fit", q.meaning)] if is_free else []
        elif is_free:
            fitted.append(_line(q.name, entry if q.unit == "1" else "fit", q.meaning))
        elif effect := next((each for each in model.neglected if each.key == q.name), None):
            remark = _comment(f"{q.meaning}; this is the default, but state it, as it may matter")
            optional.append(f"# {q.name} = {effect.settled_by}   {remark}")
        elif q.required or (entry is not None and q.default is None):
            remark = q.meaning + (f" [{q.unit}]" if q.unit != "1" else "")
            others = [s.quantity.name for s in model.stand_ins if s.replaces == q.name]
            due.append(_line(q.name, BLANK, "; or give ".join([remark, *others])))
        elif entry is not None or (q.default and q.unit != "1"):
            optional.append("# " + _line(q.name, _default(q), f"{q.meaning}; this is the default"))
    return [*due, *fitted, *optional]


def _default(quantity: Quantity) -> object:
    is_plain = quantity.choices or quantity.unit == "1"
    return quantity.default if is_plain else f"{quantity.default:g} {quantity.unit}"


def _line(name: str, value: object, remark: str = "") -> str:
    return f"{name} = {_toml(value)}" + (f"   {_comment(remark)}" if remark else "")


def _comment(text: str) -> str:
    return "# " + "".join(letter if letter.isprintable() else " " for letter in text)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
