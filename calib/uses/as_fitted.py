"""Reading conditions as the fit read its records: by its columns, conversions and formulas."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.fit_file import Data, Free, Layout
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS, evaluate
from calib.model.base import Quantity
from calib.noise.terms import term_of
from calib.records import Record, read
from calib.records.matrix import read_matrix
from calib.results.cases import atmosphere_of
from calib.setup.reading.sources import file_hash
from calib.setup.reading.table import Table
from calib.setup.reading.weighing import DENSITY_RESTS_ON
from calib.units import si_unit

DataBlock = Mapping[str, Any]  # a [[data]] block, as the set holds it
_OF_A_COLUMN = ("columns", "units", "convert")


def read_file(stored: StoredSet, path: Path) -> tuple[Record, DataBlock | None]:
    """A file of conditions, with its [[data]] block if this very table was fitted."""
    digest = file_hash(path) if path.is_file() else None
    pairs = zip(stored.provenance.records, _blocks(stored), strict=False)
    blocks = [block for record, block in pairs if record.sha256 == digest]
    if len(blocks) == 1 and "matrix" in blocks[0]:
        keys = blocks[0].keys() & {*Layout.model_fields, "matrix", "units"}
        data = Data.model_validate({"file": ""} | {key: blocks[0][key] for key in keys})
        assert data.matrix
        return read_matrix(path, data, data.matrix), blocks[0]
    record = read(path, Layout())
    sheet = record.guesses.get("sheet")
    blocks = [block for block in blocks if block.get("sheet", sheet) == sheet]
    return record, blocks[0] if len(blocks) == 1 else None


def _blocks(stored: StoredSet) -> list[DataBlock]:
    return list(stored.provenance.settings.get("data", []))


@dataclass(frozen=True)
class AsFitted:
    stored: StoredSet
    assume_si: bool  # of a number that has no unit
    fitted_block: DataBlock | None = None  # if the conditions are a table that was fitted

    @property
    def blocks(self) -> list[DataBlock]:
        return [self.fitted_block] if self.fitted_block else _blocks(self.stored)

    def told(self, table: Table, names: list[str]) -> tuple[Table, list[str]]:
        """The table under the fit file's `columns`, `units` and `convert`, and warnings.

        Those hold for a table that was fitted, and elsewhere where the headings alone do not tell.
        """
        found = {name: column for name in names if (column := table.find(name))}
        told: dict[str, dict[str, Any]] = {key: {} for key in _OF_A_COLUMN}
        remarks, unconverted = {}, {}
        for block in self.blocks:
            for name in (name for name in names if name not in {*told["columns"], *told["units"]}):
                entry = _entry(block, name)
                is_there = name in found and "columns" not in entry
                if self.fitted_block and _is_usable(entry, table.record, True, is_there):
                    for key, value in entry.items():
                        told[key][name] = value
                elif is_there and "convert" in entry and not self.assume_si:
                    unconverted[name] = (
                        f"{name} is taken as it stands. If it is a raw reading, convert it first, "
                        "as the fit file did."
                    )
                elif name in found:
                    has_unit = self.assume_si or found[name].unit
                    if not has_unit and entry.keys() - {"columns"} == {"units"}:
                        told["units"][name] = entry["units"]
                        remarks[name] = f"{name} is taken to be in {entry['units']}"
                elif _is_usable(entry, table.record, by_position=not found):
                    for key, value in entry.items():
                        if key != "units" or not table.record.column(entry["columns"]).unit:
                            told[key][name] = value
                    if isinstance(entry["columns"], int):
                        remarks[name] = f"{name} is taken from column {entry['columns']}"
        said = [f"As in the fit file, {'; '.join(remarks.values())}."] if remarks else []
        table = replace(table, data=Data.model_validate({"file": "", **told}))
        return replace(table, fixed=self._for_weighing(table)), [*said, *unconverted.values()]

    def _for_weighing(self, table: Table) -> dict[str, Any]:
        """The set's values that fix a density, where the table has none of its own.

        One that has a copy for each label counts as free, and so a weighed flow is refused.
        """
        held = ((*split_name(name), entry) for name, entry in self.stored.parameters.items())
        return {
            name: entry.value if label is None else Free()
            for name, label, entry in held
            if name in DENSITY_RESTS_ON and not table.find(name)
        }

    def column(self, table: Table, quantity: Quantity) -> Array:
        """A column in SI. A conversion that was stated with ± is corrected as the fit found it:

            converted = truth + offset + gain·(truth − zero)

        where `zero` is what a raw reading of 0 is converted to.
        """
        converted, name = table.si(quantity), quantity.name
        terms = [term_of(name, kind) for kind in ("convert_offset", "convert_gain")]
        held = self.stored.parameters
        if name not in table.data.convert or held.keys().isdisjoint(terms):
            return converted
        offset, gain = (held[term].value if term in held else 0.0 for term in terms)
        zero = table.signal(name, quantity.unit).si(np.zeros(1), quantity, table.atmosphere)
        return np.asarray((converted - offset + gain * zero) / (1 + gain))

    def computed(
        self, record: Record, wanted: Collection[str], given: Mapping[str, Array | None]
    ) -> dict[str, Array]:
        """Those of the `wanted` that the fit computed, from raw columns that the record has.

        `given` has what is read already, and None for what a grid will vary. A quantity is left out
        if it takes one of the latter, or if the fit's records compute it differently.
        """
        found: dict[str, list[Array]] = {}
        for block in self.blocks:
            for name in (name for name in block.get("compute", {}) if name in wanted):
                with suppress(InputError), np.errstate(all="ignore"):  # it is told as missing
                    values = self._value(name, block, record, given)
                    found.setdefault(name, []).append(values + np.zeros(len(record)))
        return {
            name: first
            for name, (first, *others) in found.items()
            if all(np.array_equal(first, other, equal_nan=True) for other in others)
        }

    def _value(
        self, name: str, block: DataBlock, record: Record, given: Mapping[str, Array | None]
    ) -> Any:
        """A name in one of this block's formulas."""
        if name in given:
            if given[name] is None:
                raise InputError(f"{name} is not known row by row.")
            return given[name]
        if text := block.get("compute", {}).get(name):
            formula = parse(text)
            values = {n: self._value(n, block, record, given) for n in formula.names}
            return evaluate(formula.root, values)
        if name in self.stored.parameters:
            return self.stored.parameters[name].value
        if name in CONSTANTS and name not in block.get("columns", {}):
            return CONSTANTS[name]
        return self._raw(name, _entry(block, name), record)

    def _raw(self, name: str, entry: dict[str, Any], record: Record) -> Array:
        def table() -> Table:
            data = Data.model_validate({"file": ""} | {key: {name: x} for key, x in entry.items()})
            return Table(record, data, atmosphere_of(self.stored))

        if not _is_usable(entry, record, bool(self.fitted_block), "columns" not in entry):
            raise InputError(f"the raw column {name} cannot be read here.")
        if "units" in entry and not self.fitted_block:
            if table().require(name).unit:  # this table's own heading counts
                del entry["units"]
            elif self.assume_si and entry.keys() == {"units"}:
                entry["units"] = si_unit(entry["units"])
        return self.column(table(), Quantity(name, table().si_unit(name)))


def _entry(block: DataBlock, name: str) -> dict[str, Any]:
    """What the block says of one column."""
    return {key: block[key][name] for key in _OF_A_COLUMN if name in block.get(key, {})}


def _is_usable(
    entry: Mapping[str, Any], record: Record, by_position: bool, by_name: bool = False
) -> bool:
    """A gauge's table stayed with the fit file, so its raw readings cannot be converted here."""
    if "table" in entry.get("convert", {}):
        return False
    if not (heading := entry.get("columns")):
        return by_name
    return (by_position or isinstance(heading, str)) and record.find(heading) is not None
