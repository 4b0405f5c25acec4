"""The SI unit of a quantity that declares none, from how its column or its value is written."""

from pathlib import Path
from typing import Any

import numpy as np

from calib.errors import InputError, located
from calib.formats.fit_file import Free
from calib.formats.parameter_set import StoredSet, read_set, split_name
from calib.setup.table import Table
from calib.units import is_unit, parse_unit, si_unit, split_value


def column_unit(name: str, tables: list[Table]) -> str:
    units = {unit for table in tables if (unit := table.written_unit(name))}
    if {"gauge", "absolute"} <= {parse_unit(unit).datum for unit in units if is_unit(unit)}:
        raise InputError(f"{name} is gauge in one record and absolute in another. Use one.")
    return tables[0].si_unit(name) if tables else "1"


def entry_unit(name: str, entry: Any, folder: Path) -> str:
    if isinstance(entry, Free) and entry.prior and entry.prior.source:
        with located(entry.prior.source):
            earlier = read_set(folder / entry.prior.source, StoredSet).parameters
        wanted = entry.prior.name or name
        return next((p.unit for n, p in earlier.items() if wanted in (n, split_name(n)[0])), "1")
    with located(f"parameters.{name}"):
        return si_unit(_written_unit(entry))


def states_a_unit(entry: Any) -> bool:
    return _written_unit(entry) is not None


def _written_unit(entry: Any) -> str | None:
    written = [] if entry == "fit" else [entry]
    if isinstance(entry, Free):
        prior = entry.prior and (entry.prior.normal or entry.prior.lognormal)
        written = [entry.start, *(entry.range or ()), *(prior or ())]
    units = (split_value(x)[1] for x in written if x not in (None, -np.inf, np.inf))
    return next(filter(None, units), None)
