"""[[data]] blocks that stand for several records → one plain block a record."""

import re
from collections import Counter
from collections.abc import Iterator
from glob import glob
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from pydantic import InstanceOf

from calib.errors import Caution, InputError, listing, located
from calib.formats.fit_file import Data, FitFile
from calib.records import sheet_names
from calib.records.survey import data_sheets
from calib.setup.reading.blanks import refuse_blanks

EVERY_SHEET = "*"
# Hidden files, the lock files of office programs, fit files and origins.toml.
_NO_RECORD = re.compile(r"\..*|~\$.*|.*\.toml|.*~|thumbs\.db|desktop\.ini|.*\.tdms_index", re.I)


class Remarked(Data):
    """A block, and what its user should know about how it was made."""

    remark: InstanceOf[Caution]


class Part(NamedTuple):
    data: Data
    label: str | None = None  # what tells it from the other records of its block


def expanded(spec: FitFile, folder: Path) -> FitFile:
    """The fit file with `all_data` handed down, and a block for each file of a pattern and each
    sheet of "*".
    """
    refuse_blanks(spec)

    blocks = [_inheriting(data, spec.all_data) for data in spec.data]
    groups = []
    for number, data in enumerate(blocks, 1):
        if data.file is None:
            raise InputError(f"data[{number}].file is missing. Add it.")
        with located(f"data[{number}]"):
            groups.append(_parts(data, folder))
    groups = _named(groups)
    families = {
        data.name: parts
        for data, parts in zip(blocks, groups, strict=True)
        if data.name and parts[0].label
    }
    plain = [data for parts in groups for data in _driving(parts, families)]
    return spec.model_copy(update={"data": plain, "all_data": None})


def _inheriting(data: Data, shared: Data | None) -> Data:
    """A block's own keys come first. Its tables are merged key by key."""
    inherited = {}
    for key in shared.model_fields_set if shared else ():
        value = getattr(shared, key)
        if key not in data.model_fields_set:
            inherited[key] = value
        elif isinstance(value, dict):
            inherited[key] = value | getattr(data, key)
    return data.model_copy(update=inherited)


def _parts(data: Data, folder: Path) -> list[Part]:
    if not isinstance(data.file, str | PathLike):
        return [Part(data)]
    written = Path(data.file)
    is_pattern = bool(re.search(r"[*?\[]", str(written))) and not (folder / written).exists()
    if not is_pattern and data.sheet != EVERY_SHEET:
        return [Part(data)]
    files = _matches(written, folder) if is_pattern else [written]
    parts = []
    for file, label in zip(files, _labels(files), strict=True):
        one = data.model_copy(update={"file": file})
        names = sheet_names(folder / file) if data.sheet == EVERY_SHEET else []
        if not names:
            sheet = None if data.sheet == EVERY_SHEET else data.sheet
            parts.append(Part(one.model_copy(update={"sheet": sheet}), label))
            continue
        for each in _sheets(one, folder / file, names):
            parts.append(Part(each, f"{label}-{each.sheet}" if files[1:] else str(each.sheet)))
    return parts


def _matches(pattern: Path, folder: Path) -> list[Path]:
    files = {
        file
        for file in _globbed(pattern, folder)
        if (folder / file).is_file() and not _NO_RECORD.fullmatch(file.name)
        if not _is_a_result(folder / file)
    }
    if not files:
        cure = "Check the pattern, which starts from the fit file's folder."
        if "\\" in pattern.as_posix():
            cure = "Write / in place of its backslashes."
        raise InputError(f"no file matches '{pattern}'. {cure}")
    return sorted(files, key=_natural)


def _globbed(pattern: Path, folder: Path) -> Iterator[Path]:
    """A pattern may be absolute. ** enters each folder once, and no hidden one."""
    if "**" not in pattern.parts:
        yield from map(Path, glob(str(pattern), root_dir=folder))  # noqa: PTH207
        return
    at, seen = pattern.parts.index("**"), set()
    left, rest = [*_globbed(Path(*pattern.parts[:at]), folder)], pattern.parts[at + 1 :] or ("*",)
    for inner in left:
        if (real := (folder / inner).resolve()) not in seen and real.is_dir():
            seen.add(real)
            yield from (inner / file for file in _globbed(Path(*rest), real))
            left += [inner / each for each in sorted(_globbed(Path("*"), real))]


def _is_a_result(file: Path) -> bool:
    listed = file.parent / ".calib" / "files"
    return listed.is_file() and file.name.encode() in listed.read_bytes().split()


def _natural(file: Path) -> tuple[list[object], str]:
    """run-2 comes before run-10."""
    pieces = re.split(r"(\d+)", file.as_posix().casefold())
    return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)], file.as_posix()


def _labels(files: list[Path]) -> list[str]:
    """The shortest form of their names that tells them apart."""
    forms = (
        [file.stem for file in files],
        [f"{file.parent.name}-{file.stem}".lstrip("-") for file in files],
        [file.name for file in files],
        [file.as_posix() for file in files],
    )
    return next(labels for labels in forms if len(set(labels)) == len(files))


def _sheets(data: Data, path: Path, names: list[str]) -> list[Data]:
    with located(data.file):
        taken, doubtful = data_sheets(path, names)
        if not taken:
            raise InputError(f"none of its sheets ({listing(names)}) holds a table of numbers.")
    blocks = [data.model_copy(update={"sheet": name}) for name in taken]
    if doubtful:
        remark = Caution(
            f"Passed over {listing(repr(name) for name in doubtful)} in {path.name}: no table "
            "like the other sheets'.",
            "To fit such a sheet, give it a [[data]] block of its own.",
        )
        blocks[0] = Remarked.model_construct(
            blocks[0].model_fields_set, **dict(blocks[0]), remark=remark
        )
    return blocks


def _named(groups: list[list[Part]]) -> list[list[Part]]:
    """Name each part, after the block's own name if it has one.

    Two workbooks may have sheets of one name.
    """
    uses = Counter(part.label for parts in groups for part in parts if not part.data.name)

    def named(data: Data, label: str | None) -> Part:
        if label is None:
            return Part(data)
        name: str | None = f"{data.name}-{label}" if data.name else label
        if not data.name and uses[label] > 1:
            stem = Path(data.file).stem
            name = None if label == stem else f"{stem}-{label}"  # with none, it is numbered
        return Part(data.model_copy(update={"name": name}), label)

    return [[named(*part) for part in parts] for parts in groups]


def _driving(parts: list[Part], families: dict[str, list[Part]]) -> list[Data]:
    """One file of inputs drives all of a block's records. Of several, each drives its namesake."""
    target = parts[0].data.inputs_for
    if target not in families:
        return [part.data for part in parts]
    driven = {part.label: part.data.name for part in families[target]}
    if len(parts) == 1:
        data = parts[0].data
        own = data.name or (Path(data.file).stem if isinstance(data.file, str | PathLike) else "in")
        return [
            data.model_copy(update={"inputs_for": name, "name": f"{own}-for-{label}"})
            for label, name in driven.items()
        ]
    for label in (part.label for part in parts if part.label not in driven):
        raise InputError(
            f"inputs_for: '{label}' has no namesake among the records of '{target}' "
            f"({listing(driven)}). Name the files or sheets alike, or give each pair its blocks."
        )
    return [data.model_copy(update={"inputs_for": driven[label]}) for data, label in parts]
