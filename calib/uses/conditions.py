"""Conditions to predict at, from a table: under the model's names, and in SI."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import located
from calib.formats.fit_file import Data, Layout
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import is_term, term_of
from calib.records import Record, read
from calib.records.headings import split_unit
from calib.records.matrix import read_matrix
from calib.results.cases import atmosphere_of, label_choices
from calib.setup.reading.sources import file_hash
from calib.setup.reading.table import AIR, Table
from calib.setup.reading.weighing import DENSITY_RESTS_ON
from calib.units import conversion, si_unit
from calib.uses.computed import computed
from calib.uses.evaluation import in_si
from calib.uses.stamped import on_stored_clock

_WITH_A_UNIT = re.compile(r"\s*[-+−]?[\d.]+(?>[eE][-+]?\d+)?+\s*[^\d\s.:/-][^:]*")  # no time stamp

Block = Mapping[str, Any]  # a [[data]] block, as the set holds it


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


def read_file(stored: StoredSet, path: Path) -> tuple[Record, Block | None]:
    """A file of conditions. If it is one that was fitted, also its [[data]] block.

    That block then says how it is laid out.
    """
    settings, digest = (
        stored.provenance.settings.get("data", []),
        path.is_file() and file_hash(path),
    )
    pairs = zip(stored.provenance.records, settings, strict=False)
    blocks = [block for record, block in pairs if record.sha256 == digest]
    if len(blocks) != 1:
        return read(path, Layout()), None
    layout = {
        key: x for key, x in blocks[0].items() if key in (*Layout.model_fields, "matrix", "units")
    }
    data = Data.model_validate({"file": "", **layout})
    return read_matrix(path, data, data.matrix) if data.matrix else read(path, data), blocks[0]


def read_conditions(
    stored: StoredSet,
    model: Model,
    record: Record,
    assume_si: bool,
    wanted: tuple[Quantity, ...] = (),
    elsewhere: Collection[str] = (),
    own: Block | None = None,
) -> Conditions:
    """The columns that the model can use, and those of the results that are `wanted`.

    What the fit computed from columns is computed here too, unless it is given `elsewhere`.
    `own` is the [[data]] block of a record that was fitted.
    """
    pulses = {q.name: q for q in model.repeated([*stored.parameters, *record.units])}
    quantities = {n: q for n, q in pulses.items() if not q.choices} | settable(stored, model)
    sigmas = (Quantity(term_of(q.name, "sigma"), q.unit) for q in model.outputs)
    quantities |= {q.name: q for q in (*sigmas, *wanted)}
    labels, texts = list(label_choices(stored)), list(stored.text_columns)
    table = Table(record, Data(file=""), atmosphere_of(stored), frozenset([*quantities, *texts]))
    table, warnings = _as_fitted(stored, table, [*quantities, *labels, *texts], assume_si, own)
    record, doubts = on_stored_clock(stored, model, table)
    table = replace(table, record=record, fixed=_for_weighing(stored, table))

    names = [name for name, quantity in quantities.items() if table.supplying(quantity)]
    # A table may show a ratio beside the readings that it comes from.
    needless = {s.quantity.name for s in model.stand_ins if s.replaces in names}
    names = [name for name in names if name not in needless - {q.name for q in wanted}]
    bare = {n: quantities[n].unit for n in names if assume_si and not table.written_unit(n)}
    table = replace(table, data=table.data.model_copy(update={"units": table.data.units | bare}))
    columns = {f"<{name}>": table.labels(name) for name in labels if table.find(name)}
    columns |= {name: _corrected(stored, table, quantities[name]) for name in names}
    columns |= {name: table.labels(name) for name in texts if table.find(name)}
    doubts += [
        f"{name} was weighed, and was turned into a volume flow with {density}."
        for name in names
        if (density := table.density(quantities[name]))
    ]
    lacking = {r.name for r in stored.ranges if not r.derived} - {*columns, *elsewhere}
    for name, values in computed(stored, record, lacking, columns).items():
        columns[name] = values
        doubts.append(f"As in the fit file, {name} is computed, with its constants at their best.")
    units = {name: unit for name in names if (unit := table.written_unit(name))}
    return Conditions(
        pd.DataFrame(columns, index=range(len(record))), record, units, warnings + doubts
    )


def _for_weighing(stored: StoredSet, table: Table) -> dict[str, Any]:
    """The set's values that fix a density, where the table has none of its own."""
    held = ((*split_name(name), entry) for name, entry in stored.parameters.items())
    return {
        name: entry.value if label is None else "fit"  # a copy for each label is no one value
        for name, label, entry in held
        if name in DENSITY_RESTS_ON and not table.find(name)
    }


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


def _air_in(frame: pd.DataFrame, usual: float) -> Array | float:
    """The atmosphere of each row, if the frame has it."""
    for heading, column in frame.items():
        name, unit = split_unit(str(heading))
        if name == AIR.name:
            with located(name):
                return np.asarray(conversion(unit or "Pa", "Pa").to_si(in_si(AIR, list(column))))
    return usual


def _corrected(stored: StoredSet, table: Table, quantity: Quantity) -> Array:
    """A column in SI. A conversion that was stated with ± is taken as the fit found it."""
    values, name = table.si(quantity), quantity.name
    if name not in table.data.convert:
        return values
    terms = (
        stored.parameters.get(term_of(name, kind)) for kind in ("convert_offset", "convert_gain")
    )
    offset, gain = (term.value if term else 0.0 for term in terms)
    zero = (
        table.signal(name, quantity.unit).si(np.zeros(1), quantity, table.atmosphere)
        if gain
        else 0.0
    )
    return np.asarray((values - offset + gain * zero) / (1 + gain))


def _as_fitted(
    stored: StoredSet, table: Table, names: list[str], assume_si: bool, own: Block | None
) -> tuple[Table, list[str]]:
    """Read with the fit file's `columns`, `units` and `convert`.

    They hold for a record that was fitted, and elsewhere where the headings alone do not tell.
    """
    found = {name: column for name in names if (column := table.find(name))}
    told: dict[str, dict[str, Any]] = {"columns": {}, "units": {}, "convert": {}}
    remarks, warnings = {}, {}
    for block in [own] if own else stored.provenance.settings.get("data", []):
        for name in (name for name in names if name not in {*told["columns"], *told["units"]}):
            entry = {key: block[key][name] for key in told if name in block.get(key, {})}
            if own and "table" not in entry.get("convert", {}):
                for key, value in entry.items():
                    told[key][name] = value
            elif name in found and entry.keys() - {"units"} == {"convert"} and not assume_si:
                warnings[name] = (
                    f"{name} is taken as it stands. If it is a raw reading, convert it first, as "
                    "the fit file did."
                )
            elif name in found:
                if not (assume_si or found[name].unit) and entry.keys() - {"columns"} == {"units"}:
                    told["units"][name] = entry["units"]
                    remarks[name] = f"{name} is taken to be in {entry['units']}"
            elif _is_usable(entry, table.record, by_position=not found):
                for key, value in entry.items():
                    if key != "units" or not table.record.column(entry["columns"]).unit:
                        told[key][name] = value
                if isinstance(entry["columns"], int):
                    remarks[name] = f"{name} is taken from column {entry['columns']}"
    said = [f"As in the fit file, {'; '.join(remarks.values())}."] if remarks else []
    data = Data.model_validate({"file": "", **told})
    return replace(table, data=data), [*said, *warnings.values()]


def _is_usable(entry: Mapping[str, Any], record: Record, by_position: bool) -> bool:
    """A gauge's table stayed with the fit file, so its raw readings cannot be converted here."""
    heading = entry.get("columns")
    if not heading or "table" in entry.get("convert", {}):
        return False
    return (by_position or isinstance(heading, str)) and record.find(heading) is not None
