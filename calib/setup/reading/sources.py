"""A fit file's records, read, with their names and origins."""

import tomllib
from collections import Counter
from dataclasses import replace
from hashlib import file_digest, sha256
from os import PathLike
from pathlib import Path

import pandas as pd

from calib.errors import InputError, located
from calib.formats.documents import read_document, validate
from calib.formats.fit_file import LARGEST_FIT_FILE, Data, Origin
from calib.formats.parameter_set import RecordSource
from calib.records import Record, read
from calib.records.matrix import read_matrix
from calib.setup.reading.expansion import Remarked

ORIGINS = "origins.toml"


def read_records(blocks: list[Data], folder: Path) -> list[tuple[Record, RecordSource]]:
    files = [_file(data, folder) for data in blocks]
    stems = ["record" if isinstance(file, pd.DataFrame) else file.stem for file in files]
    names = [
        data.name or (stem if stems.count(stem) == 1 else f"{stem}-{k}")
        for k, (data, stem) in enumerate(zip(blocks, stems, strict=True), 1)
    ]
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"two records are named '{name}'. Give each a name of its own.")
    return [
        (_record(file, data), _source(name, file, data))
        for name, file, data in zip(names, files, blocks, strict=True)
    ]


def _record(file: Path | pd.DataFrame, data: Data) -> Record:
    record = read_matrix(file, data, data.matrix) if data.matrix else read(file, data)
    remarks = [data.remark] if isinstance(data, Remarked) else []
    return replace(record, warnings=(*record.warnings, *remarks))


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


def _file(data: Data, folder: Path) -> Path | pd.DataFrame:
    if isinstance(data.file, pd.DataFrame):
        return data.file
    if not isinstance(data.file, str | PathLike):
        raise InputError('data.file must be a path in quotes, as in file = "bench.csv".')
    return folder / data.file


def _source(name: str, file: Path | pd.DataFrame, data: Data) -> RecordSource:
    """The fit file's word on a record comes first, then origins.toml, then the file's name."""
    if isinstance(file, pd.DataFrame):
        shown, listed = "DataFrame", Origin()
        digest = sha256(file.to_csv().encode()).hexdigest()
    else:
        shown, listed, digest = file.name, _listed_origin(file), file_hash(file)
    kind = data.kind or listed.kind or ("synthetic" if "synthetic" in shown.lower() else "unstated")
    return RecordSource(
        name=name,
        file=shown,
        sha256=digest,
        kind=kind,
        synthetic=kind == "synthetic",
        origin=data.origin or listed.origin or "",
    )


def _listed_origin(file: Path) -> Origin:
    listing = file.with_name(ORIGINS)
    if not listing.exists():
        return Origin()
    with located(listing):
        entries = read_document(listing, tomllib.loads, "TOML", LARGEST_FIT_FILE)
        return validate(Origin, entries.get(file.name, {}))
