"""A sensor's calibration: a file of its readings and the true values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, listing, located
from calib.files import read_bytes
from calib.formats.fit_file import Data, Layout
from calib.records import Column, read
from calib.units import conversion, converts, is_unit, parse_unit, si_unit

LARGEST_TABLE = 10_000_000  # bytes
ROUNDING = 1e-9  # of the table's span, by which a change of unit may have moved its ends
_TRUE = re.compile(r"true|ref|actual|standard|applied|soll|wahr|patr[oó]n|talon|[эе]талон", re.I)
_READING = re.compile(r"read|raw|indicat|signal|anzeige|lectur|показ", re.I)


@dataclass(frozen=True)
class Curve:
    """Straight lines between the table's points."""

    readings: Array  # rising, in the unit of the record's column
    true: Array
    unit: str | None  # of the true values

    @property
    def span(self) -> str:
        return f"{self.readings[0]:g} to {self.readings[-1]:g}"

    def covers(self, values: Array) -> Array:
        slack = ROUNDING * np.ptp(self.readings)
        return np.asarray(
            (values >= self.readings[0] - slack) & (values <= self.readings[-1] + slack)
        )

    def __call__(self, values: Array) -> Array:
        return np.where(self.covers(values), np.interp(values, self.readings, self.true), np.nan)


def tables_content(blocks: Iterable[Data], folder: Path) -> bytes:
    """All the tables that a fit reads, for its fingerprint."""
    files = (line.table for data in blocks for line in data.convert.values() if line.table)
    return b"".join(read_bytes(folder / file, LARGEST_TABLE) for file in files)


def read_curve(path: Path, raw: str | None) -> Curve:
    """`raw` is the unit of the column that it will be applied to."""
    with located(path):
        content = read_bytes(path, LARGEST_TABLE)
    return _curve(path, raw, content)


@lru_cache(maxsize=32)
def _curve(path: Path, raw: str | None, _content: bytes) -> Curve:
    record = read(path, Layout())
    with located(path):
        reading, true = _pair([c for c in record.columns if not (c.is_label or c.is_clock)], raw)
        x, y = _in_unit(record.numbers(reading), reading.unit, raw), record.numbers(true)
        whole = np.isfinite(x) & np.isfinite(y)
        x, y, rows = x[whole], y[whole], record.rows[whole]
        if len(x) < 2:
            raise InputError("a calibration table needs two rows or more.")
        steps = np.sign(np.diff(x))
        if (turns := (steps != steps[0]) | (steps == 0)).any():
            raise InputError(
                f"row {rows[turns.argmax() + 1]}: the readings must only rise or only fall. Sort "
                "them, and average those that were repeated."
            )
        if raw and not true.unit:
            raise InputError(f"'{true.name}' has no unit. Write one in its heading; [1] for none.")
    order = np.argsort(x)
    return Curve(x[order], y[order], true.unit)


def _pair(columns: list[Column], raw: str | None) -> tuple[Column, Column]:
    """Told apart by their units, or else by their headings, or else by their order."""
    alike = [c for c in columns if raw and is_unit(raw) and converts(c.unit or "1", si_unit(raw))]
    true = [c for c in columns if _TRUE.search(c.name)]
    readings = [c for c in columns if _READING.search(c.name) and not _TRUE.search(c.name)]
    if len(columns) == 2:
        others = [c for c in columns if not _TRUE.search(c.name)]
        reading = next((f[0] for f in (alike, others, readings) if len(f) == 1), columns[0])
        return reading, columns[reading is columns[0]]
    if len(readings) == len(true) == 1:
        return readings[0], true[0]
    raise InputError(
        "a calibration table has two columns, the reading and the true value. This has "
        f"{listing(c.name for c in columns) or 'none'}. Head the two 'reading' and 'true'."
    )


def _in_unit(readings: Array, unit: str | None, raw: str | None) -> Array:
    if unit == raw:
        return readings
    if not unit or not raw:
        raise InputError(
            f"its readings are in {unit or 'no unit'}, and the record's in {raw or 'no unit'}. "
            "Give both a unit."
        )
    si, datum = si_unit(raw), parse_unit(raw).datum
    return np.asarray(conversion(raw, si).from_si(conversion(unit, si, datum).to_si(readings)))
