"""Conditions to predict at, from a table: under the model's names, and in SI."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError, located
from calib.formats.fit_file import Data
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import is_term, term_of
from calib.records import Record
from calib.records.headings import split_unit
from calib.results.cases import atmosphere_of, label_choices
from calib.setup.reading.table import AIR, Table
from calib.units import conversion, si_unit, split_value
from calib.uses.as_fitted import AsFitted
from calib.uses.evaluation import in_si
from calib.uses.stamped import on_stored_clock

_WITH_A_UNIT = re.compile(r"\s*[-+−]?[\d.]+(?>[eE][-+]?\d+)?+\s*[^\d\s.:/-][^:]*")  # no time stamp


class Conditions(NamedTuple):
    rows: pd.DataFrame  # a label is headed <name>
    record: Record
    units: dict[str, str]  # as written
    warnings: list[str]


def settable(stored: StoredSet, model: Model) -> dict[str, Quantity]:
    """The numbers that conditions may give: the model's, and those that only formulas take."""
    units = {split_name(name)[0]: p.unit for name, p in stored.parameters.items() if not p.knot}
    units |= {tested.name: tested.unit for tested in stored.ranges if not tested.derived}
    taken = {name for text in stored.derived_formulas.values() for name in parse(text).names}
    raws = {n: u for n, u in stored.record_units.items() if n in taken and n not in stored.units}
    units = {
        name: si_unit(unit) for name, unit in raws.items() if name not in model.quantities()
    } | units
    stand_ins = [each.quantity.name for each in model.stand_ins]
    others = {name: Quantity(name, unit) for name, unit in units.items() if not is_term(name)}
    return {
        name: replace(q, datum=q.datum or stored.datums.get(name))
        for name, q in (others | model.arguments([*units, *stand_ins])).items()
        if not (q.choices or is_verbatim(q))
    }


def read_conditions(
    reading: AsFitted,
    model: Model,
    record: Record,
    wanted: tuple[Quantity, ...] = (),
    of_a_grid: Collection[str] = (),
) -> Conditions:
    """The columns that the model can use, and those of the results that are `wanted`.

    What the fit computed from columns is computed here too, unless it is a name `of_a_grid`.
    """
    stored = reading.stored
    pulses = {q.name: q for q in model.repeated([*stored.parameters, *record.units])}
    quantities = {n: q for n, q in pulses.items() if not q.choices} | settable(stored, model)
    sigmas = (Quantity(term_of(q.name, "sigma"), q.unit) for q in model.outputs)
    quantities |= {q.name: q for q in (*sigmas, *wanted)}
    labels, texts = list(label_choices(stored)), list(stored.text_columns)
    table = Table(record, Data(file=""), atmosphere_of(stored), frozenset([*quantities, *texts]))
    table, warnings = reading.told(table, [*quantities, *labels, *texts])
    record, doubts = on_stored_clock(stored, model, table)
    table = replace(table, record=record)

    names = [name for name, quantity in quantities.items() if table.supplying(quantity)]
    # A table may show a ratio beside the readings that it comes from.
    needless = {s.quantity.name for s in model.stand_ins if s.replaces in names}
    names = [name for name in names if name not in needless - {q.name for q in wanted}]
    bare = {n: quantities[n].unit for n in names if reading.assume_si and not table.written_unit(n)}
    table = replace(table, data=table.data.model_copy(update={"units": table.data.units | bare}))
    columns = {f"<{name}>": table.labels(name) for name in labels if table.find(name)}
    columns |= {name: reading.column(table, quantities[name]) for name in names}
    columns |= {name: table.labels(name) for name in texts if table.find(name)}
    doubts += [
        f"{name} was weighed, and was turned into a volume flow with {density}."
        for name in names
        if (density := table.density(quantities[name]))
    ]
    given = {**columns, **dict.fromkeys(of_a_grid)}
    lacking = {tested.name for tested in stored.ranges if not tested.derived} - given.keys()
    for name, values in reading.computed(record, lacking, given).items():
        columns[name] = values
        doubts.append(f"As in the fit file, {name} is computed, with its constants at their best.")
    units = {name: unit for name in names if (unit := table.written_unit(name))}
    return Conditions(
        pd.DataFrame(columns, index=range(len(record))), record, units, warnings + doubts
    )


def without_unit_text(
    stored: StoredSet, quantities: Mapping[str, Quantity], frame: pd.DataFrame
) -> pd.DataFrame:
    """The frame with cells such as "0.2 L/s" in SI, where a column bears a
    quantity's plain name.
    """
    frame, air = frame.copy(), _air_in(frame, atmosphere_of(stored))
    for k, name in enumerate(frame):
        if name in quantities and name not in stored.text_columns:
            column = frame.iloc[:, k]
            if column.dtype.kind == "O" and any(_WITH_A_UNIT.fullmatch(str(x)) for x in column):
                with located(name):
                    cells = column.astype(object).where(column.notna() & (column != ""), np.nan)
                    frame.isetitem(k, in_si(quantities[name], list(cells), air))
    return frame


def _air_in(frame: pd.DataFrame, usual: float) -> Array:
    """The atmosphere of each row, which is the `usual` one where the frame gives none."""
    air = np.full(len(frame), usual)
    for heading, column in frame.items():
        name, unit = split_unit(str(heading))
        for k, cell in enumerate(column.astype(str) if name == AIR.name else ()):
            with suppress(InputError):  # a bad cell is told of when its column is read
                number, own_unit = split_value(cell)
                air[k] = conversion(own_unit or unit or "Pa", "Pa").to_si(number)
    return np.where(np.isfinite(air), air, usual)
