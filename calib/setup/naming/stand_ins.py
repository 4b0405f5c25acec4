"""Which columns stand in for a model's own, so that no reading is fitted twice.

One does so if the fit file names it, or if what it replaces is absent.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from calib.errors import InputError
from calib.formats.fit_file import FitFile
from calib.model.base import Model
from calib.setup.reading.table import Table


def with_stand_ins(table: Table, spec: FitFile, model: Model) -> Table:
    """The table with `columns` naming each stand-in that is used, and switching off what it
    replaces.
    """
    names = {*model.quantities(), *(each.quantity.name for each in model.stand_ins)}
    table = replace(table, names=frozenset(names))
    entries, data = spec.parameters | table.data.set, table.data
    named = {*entries, *data.compute, *(name for name, heading in data.columns.items() if heading)}
    outputs = [quantity.name for quantity in model.outputs]

    def has(name: str) -> bool:
        return name in named or table.find(name) is not None

    chosen: dict[str, Any] = {}
    read = [name for name in outputs if has(name)]
    replaced: dict[str, str] = {}
    for each in sorted(model.stand_ins, key=lambda s: s.quantity.name not in named):
        name, old = each.quantity.name, each.replaces
        if each.formula and name in named:
            if rival := old if old in named else replaced.get(old):
                raise InputError(f"{old} is given twice: by {rival} and by {name}. Remove one.")
        elif each.formula and (has(old) or old in replaced or not has(name)):
            continue
        elif not each.formula:
            is_full = len(read) >= len(outputs)
            if name in read or not has(name) or (name not in named and (has(old) or is_full)):
                continue
            read.append(name)
            if not is_full or old in named:
                chosen |= _by_heading(table, name, named)
                continue
        replaced[old] = name
        chosen |= {old: False} | _by_heading(table, name, named)
    return replace(table, data=data.model_copy(update={"columns": data.columns | chosen}))


def _by_heading(table: Table, name: str, named: set[str]) -> dict[str, Any]:
    return {} if name in named else {name: (c := table.require(name)).position or c.heading}


def measuring(model: Model, tables: Mapping[str, Table]) -> tuple[Model, dict[str, Table]]:
    """The derived quantities that any record reads become outputs, which the others then lack."""
    as_inputs = {each.quantity.name for each in model.stand_ins if each.formula}
    read = {
        name
        for table in tables.values()
        for name, heading in (table.data.columns | table.data.compute).items()
        if heading and name not in as_inputs
    }
    wider = model.measuring(read)
    absent = {quantity.name: False for quantity in wider.outputs if quantity not in model.outputs}

    def lacking(table: Table) -> Table:
        columns = {n: off for n, off in absent.items() if n not in table.data.compute}
        data = table.data.model_copy(update={"columns": columns | table.data.columns})
        return replace(table, data=data)

    return wider, {name: lacking(table) for name, table in tables.items()}
