"""Inputs that a fit computed from raw columns, computed again for a table of conditions."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.fit_file import Data
from calib.formats.parameter_set import StoredSet
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS, evaluate
from calib.model.base import Quantity
from calib.records import Record
from calib.results.cases import atmosphere_of
from calib.setup.reading.table import Table


def computed(
    stored: StoredSet, record: Record, wanted: Collection[str], given: Mapping[str, Array]
) -> dict[str, Array]:
    """Those of the `wanted` that the record has the raw columns for. `given` are read already.

    Where the fit's records compute a quantity differently from the same columns, it is left out.
    """
    found: dict[str, list[Array]] = {}
    for block in stored.provenance.settings.get("data", []):
        for name in (name for name in block.get("compute", {}) if name in wanted):
            with suppress(InputError), np.errstate(all="ignore"):  # it is then told as missing
                values = _value(name, stored, block, record, given)
                found.setdefault(name, []).append(values + np.zeros(len(record)))
    return {
        name: first
        for name, (first, *others) in found.items()
        if all(np.array_equal(first, other, equal_nan=True) for other in others)
    }


def _value(
    name: str,
    stored: StoredSet,
    block: Mapping[str, Any],
    record: Record,
    given: Mapping[str, Array],
) -> Any:
    """A name in one of this [[data]] block's formulas."""
    if name in given:
        return given[name]
    if text := block.get("compute", {}).get(name):
        formula = parse(text)
        values = {n: _value(n, stored, block, record, given) for n in formula.names}
        return evaluate(formula.root, values)
    if name in stored.parameters:
        return stored.parameters[name].value
    if name in CONSTANTS and name not in block.get("columns", {}):
        return CONSTANTS[name]
    told = {key: block.get(key, {}).get(name) for key in ("columns", "units", "convert")}
    if isinstance(told["columns"], int) or "table" in (told["convert"] or {}):
        raise InputError("a column's number and a gauge's table hold for the fit's own file alone.")
    data = Data.model_validate({"file": ""} | {key: {name: x} for key, x in told.items() if x})
    table = Table(record, data, atmosphere_of(stored))
    if told["units"] and table.require(name).unit:  # this file's own heading counts
        table = Table(record, data.model_copy(update={"units": {}}), table.atmosphere)
    return table.si(Quantity(name, table.si_unit(name)))
