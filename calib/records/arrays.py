"""Files of named arrays: MATLAB of both kinds, HDF5, NumPy, Parquet and WAV.

The arrays of one group or struct are a sheet. A matrix gives the columns NAME_1, NAME_2 and so on.
"""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import Caution, InputError, listing
from calib.formats.fit_file import Layout
from calib.records.frames import frame_sheet
from calib.records.sheet import LARGEST_FILE, Sheet, check_size, choose_sheet

Found = Iterator[tuple[str, str | None, Any]]  # each array's path, its unit, and itself
TOP = "/"


def format_of(content: bytes) -> str | None:
    if content.startswith(b"PK"):  # the name of the archive's first member follows its header
        end = 30 + int.from_bytes(content[26:28], "little")
        return "npz" if content[30:end].endswith(b".npy") else None
    marks = {
        "HDF5": b"\x89HDF\r\n" in (content[:6], content[512:518]),
        "MATLAB": content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI"),
        "npy": content.startswith(b"\x93NUMPY"),
        "Parquet": content[:4] == content[-4:] == b"PAR1",
        "WAV": content[:4] in (b"RIFF", b"RF64") and content[8:12] == b"WAVE",
    }
    return next((name for name, is_it in marks.items() if is_it), None)


def array_sheet_names(content: bytes, form: str) -> list[str]:
    return [*sheets] if len(sheets := _sheets(content, form)) > 1 else []


def array_sheet(content: bytes, form: str, layout: Layout) -> Sheet:
    sheets = _sheets(content, form)
    if not sheets:
        raise InputError("it holds no array of two numbers or more. Save the columns as arrays.")
    name, warnings = choose_sheet([*sheets], layout.sheet, lambda name: len(sheets[name]) > 1)
    lengths = Counter(len(column) for column in sheets[name].values())
    rows = max(lengths, key=lambda length: length * lengths[length])
    columns = {heading: x for heading, x in sheets[name].items() if len(x) == rows}
    if others := [heading for heading in sheets[name] if heading not in columns]:
        warnings += (
            Caution(f"Passed over {listing(others)}, whose length is not the others' {rows}."),
        )
    guesses = {"format": form} | ({"sheet": name} if len(sheets) > 1 else {})
    return frame_sheet(pd.DataFrame(columns), layout, guesses, warnings)


def _sheets(content: bytes, form: str) -> dict[str, dict[str, Any]]:
    sheets: dict[str, dict[str, Any]] = {}
    try:
        for path, unit, array in _READERS[form](io.BytesIO(content)):
            group, _, stem = ("", "", path) if form == "Parquet" else path.rpartition("/")
            for name, column in _columns(stem, array):
                sheets.setdefault(group or TOP, {})[f"{name} [{unit}]" if unit else name] = column
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own
        raise InputError(f"this {form} file cannot be read ({error}). Save it again.") from None
    return sheets


def _columns(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(array, pd.Series):
        yield name, array
    elif (array := np.squeeze(array)).dtype.names:
        yield from (
            column for field in array.dtype.names for column in _columns(field, array[field])
        )
    elif array.dtype.kind == "c":
        yield from (*_columns(f"{name}_real", array.real), *_columns(f"{name}_imag", array.imag))
    elif array.ndim == 2:
        table = array if array.shape[0] >= array.shape[1] else array.T
        check_size(*table.shape)
        yield from (c for k, x in enumerate(table.T, 1) for c in _columns(f"{name}_{k}", x))
    elif array.ndim == 1 and len(array) > 1:
        if array.dtype.kind in "fiub":
            yield name, array.astype(float)
        elif array.dtype.kind == "S":
            yield name, np.char.decode(array, errors="replace")
        elif array.dtype.kind in "UMm" or all(isinstance(x, str | bytes) for x in array):
            yield name, array.astype(str) if array.dtype == object else array


def _matlab(file: io.BytesIO) -> Found:
    from scipy.io import loadmat

    def within(path: str, struct: dict[str, Any]) -> Found:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from within(f"{path}{name}/", value)
            elif isinstance(value, np.ndarray):
                yield path + name, None, value

    yield from within("", loadmat(file, simplify_cells=True))


def _hdf5(file: io.BytesIO) -> Found:
    """Links to other files are not followed. MATLAB keeps its text and objects as integers."""
    import h5py

    def text(value: object) -> str:
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    with h5py.File(file) as root:
        root.visit((paths := list[str]()).append)
        sets = {p: x for p in paths if isinstance(x := root[p], h5py.Dataset) and p[0] != "#"}
        check_size(sum(x.size or 0 for x in sets.values()) // 10, 10)
        for path, x in sets.items():
            is_text = (
                text(x.attrs.get("MATLAB_class")) == "char" or "MATLAB_object_decode" in x.attrs
            )
            if not (is_text or x.external or x.is_virtual or x.shape is None):
                yield path, text(x.attrs.get("units", x.attrs.get("unit", ""))), x[()]


def _numpy(file: io.BytesIO) -> Found:
    if isinstance(loaded := np.load(file, allow_pickle=False), np.ndarray):
        yield "column", None, loaded
    elif sum(entry.file_size for entry in loaded.zip.infolist()) > LARGEST_FILE:
        raise InputError("it unpacks to over the limit of 1 GB. Save only the part that you need.")
    else:
        yield from ((name, None, loaded[name]) for name in loaded.files)


def _parquet(file: io.BytesIO) -> Found:
    try:
        frame = pd.read_parquet(file, engine="pyarrow")
    except ImportError:
        raise InputError('Parquet needs Arrow: pip install "hydrocalib[parquet]".') from None
    frame = frame.reset_index(drop=not any(frame.index.names))
    yield from ((str(name), None, column) for name, column in frame.items())


def _wav(file: io.BytesIO) -> Found:
    """Integers become shares of the full scale."""
    from scipy.io.wavfile import read

    rate, samples = read(file)
    if samples.dtype.kind in "iu":
        half = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / half - (samples.dtype.kind == "u")
    yield "time", "s", np.arange(len(samples)) / rate
    for k, channel in enumerate(samples.reshape(len(samples), -1).T, 1):
        yield f"channel_{k}", None, channel


_READERS: dict[str, Callable[[io.BytesIO], Found]] = {
    "MATLAB": _matlab, "HDF5": _hdf5, "npy": _numpy, "npz": _numpy, "Parquet": _parquet, "WAV": _wav
}  # fmt: skip
