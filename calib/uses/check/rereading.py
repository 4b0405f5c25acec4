"""New records, read as a stored set's own were: its fit file again, with other files in it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from calib.devices import DEVICES
from calib.errors import InputError, listing, located, suggestion
from calib.formats.documents import validate
from calib.formats.fit_file import FitFile
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model
from calib.noise.terms import term_of
from calib.records import sheet_names
from calib.results.named_again import UsersModel
from calib.results.stored_model import model_of
from calib.setup.models.model_file import is_users_model
from calib.setup.study import Study, unseen_study
from calib.units import parse_unit

NewRecord: TypeAlias = str | PathLike[str] | pd.DataFrame
Block = dict[str, Any]  # a [[data]] block, as the set holds it
_OF_THE_FILE = ("name", "kind", "origin", "use", "remark")  # these say nothing of how to read it
_OF_A_COLUMN = ("columns", "units", "convert", "compute")
_CUTS = ("window", "first_row", "last_row")


class Reread(NamedTuple):
    study: Study
    stands_for: dict[str, str]  # the name of the set's record whose place a new one takes
    notes: list[str]


def reread(
    stored: StoredSet,
    records: Sequence[NewRecord],
    named: UsersModel,
    like: Sequence[str],
    entries: Mapping[str, object],
    tolerance: Mapping[str, object],
) -> Reread:
    model, settings = model_of(stored, named), deepcopy(stored.provenance.settings)
    names = [record.name for record in stored.provenance.records]
    if not names or len(settings.get("data", ())) != len(names):
        raise InputError("this set does not say how its records were read. Fit it again.")
    old = dict(zip(names, settings["data"], strict=True))
    files = [r if isinstance(r, pd.DataFrame) else Path(r) for r in records]
    patterns = _patterns(old, files, like)
    new_names = _names(files)

    data = []
    for k, (file, pattern) in enumerate(zip(files, patterns, strict=True)):
        block = _block(old[pattern] if pattern else _usual_block(old, entries), file)
        if target := block.get("inputs_for"):
            driven = [j for j, each in enumerate(patterns) if each == target]
            if not driven:
                raise InputError(f"'{pattern}' holds the inputs of '{target}'. Name that one too.")
            block["inputs_for"] = new_names[max((j for j in driven if j < k), default=driven[0])]
        else:
            own = {n: _freed(stored, settings, n) if x == "fit" else x for n, x in entries.items()}
            block["set"] = block.get("set", {}) | own
            for key in _OF_A_COLUMN:  # a value that is given takes a column's place
                block[key] = _without(block.get(key, {}), *own)
        data.append(block | {"name": new_names[k]})

    stated = settings.get("validation", {}).get("tolerance", {})
    settings |= {
        "model": stored.formulas or (named if is_users_model(stored.model) else stored.model),
        "laws": stored.laws,
        "data": data,
        "validation": {"tolerance": stated | dict(tolerance)},
    }
    for name, entry in _free_entries(settings):
        _restore(stored, model, name, entry)
    study = unseen_study(validate(FitFile, settings), stored.noise_laws)
    _check_units(stored, study)
    notes = [
        f"{block['name']}: {key} = {block[key]} was applied, as to the set's own record."
        for block in data
        for key in _CUTS
        if key in block
    ]
    return Reread(study, {n: p for n, p in zip(new_names, patterns, strict=True) if p}, notes)


def _names(files: Sequence[Path | pd.DataFrame]) -> list[str]:
    stems = [file.stem if isinstance(file, Path) else "record" for file in files]
    return [stem if stems.count(stem) == 1 else f"{stem}-{k}" for k, stem in enumerate(stems, 1)]


def _patterns(
    old: Mapping[str, Block], files: Sequence[Path | pd.DataFrame], like: Sequence[str]
) -> Sequence[str | None]:
    """For each new record, the old one that it is read like. None where any of them will do."""
    for name in (name for name in like if name not in old):
        raise InputError(f"like: the set has no record '{name}'. {suggestion(name, old)}")
    if len(like) > 1 and len(files) % len(like):
        raise InputError("like: name one of the set's records, or one for each new record.")
    fitted = _fitted(old)
    has_drivers = any("inputs_for" in block for block in fitted.values())
    if not like and (len(fitted) == 1 or (has_drivers and len(files) == len(fitted))):
        like = list(fitted)
    if like:
        return list(like) * (len(files) // len(like))
    return [name if name in old else None for name in _names(files)]


def _fitted(old: Mapping[str, Block]) -> dict[str, Block]:
    return {name: block for name, block in old.items() if block.get("use") != "validation"}


def _usual_block(old: Mapping[str, Block], given: Collection[str]) -> Block:
    """How all the set's records were read. If they were sheets of a workbook, so are the new."""
    blocks = {name: block for name, block in _fitted(old).items() if "inputs_for" not in block}
    first, *others = (
        _without(block, *_OF_THE_FILE, "sheet") | {"set": _without(block.get("set", {}), *given)}
        for block in blocks.values()
    )
    if any(other != first for other in others):
        raise InputError(
            f"the set's records ({listing(blocks)}) were not all read alike. Say which of them the "
            f'new one is like: --like {next(iter(blocks))}, or like="…" in Python.'
        )
    sheets = {block.get("sheet") for block in blocks.values()}
    return first | {"sheet": sheets.pop() if len(sheets) == 1 else "*"}


def _without(block: Block, *keys: str) -> Block:
    return {key: value for key, value in block.items() if key not in keys}


def _block(old: Block, file: Path | pd.DataFrame) -> Block:
    block: Block = deepcopy(_without(old, *_OF_THE_FILE)) | {"file": file}
    if block.get("sheet") and not (isinstance(file, Path) and sheet_names(file)):
        del block["sheet"]
    folders = [*([file.parent] if isinstance(file, Path) else []), Path()]
    for law in (law for law in block.get("convert", {}).values() if "table" in law):
        places = [f / t for f in folders for t in (law["table"], Path(law["table"]).name)]
        if not (found := [place for place in places if place.is_file()]):
            raise InputError(
                f"the set's records were converted by {law['table']}. Put that file beside the "
                "new record."
            )
        law["table"] = str(found[0])
    return block


def _freed(stored: StoredSet, settings: Mapping[str, object], name: str) -> dict[str, Any]:
    start = _stored_value(stored, name)
    return {"start": start} if start and stored.model not in DEVICES else {}


def _free_entries(settings: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    tables = [settings.get("parameters", {}), *(d.get("set", {}) for d in settings["data"])]
    for sensor, law in settings.get("noise", {}).items():
        tables.append({term_of(sensor, kind): entry for kind, entry in law.items()})
    return ((n, entry) for table in tables for n, entry in table.items() if isinstance(entry, dict))


def _restore(stored: StoredSet, model: Model, name: str, entry: dict[str, Any]) -> None:
    """Rewrite a free entry so that it needs no earlier set, and says nothing that was true only of
    the old run.
    """
    if "range" in entry:
        entry["range"] = [float(x) if x in ("inf", "-inf") else x for x in entry["range"]]
    is_own = model.is_of_run(name) and not entry.keys() & {"equals", "sd"}
    if is_own or "from" in entry.get("prior", {}):
        for key in ("prior", "range", "start"):
            entry.pop(key, None)
        is_guessed = is_own and stored.model in DEVICES
        if not is_guessed and (start := _stored_value(stored, name)):
            entry["start"] = start


def _stored_value(stored: StoredSet, name: str) -> str | None:
    copies = (p for n, p in (stored.parameters | stored.noise).items() if split_name(n)[0] == name)
    return next((f"{p.value!r} {p.unit}".removesuffix(" 1") for p in copies), None)


def _check_units(stored: StoredSet, study: Study) -> None:
    """A user's model takes its units from the record, which must then agree with the set."""
    for binding in study.bindings:
        for name in stored.units.keys() & {*binding.columns, *binding.outputs}:
            unit = stored.units[name]
            if parse_unit(binding.quantities[name].unit).powers != parse_unit(unit).powers:
                with located(binding.record):
                    raise InputError(
                        f"the set has {name} in {unit}, and this column has another dimension or "
                        f"no unit. Head it as in '{name} [{stored.record_units.get(name, unit)}]'."
                    )
