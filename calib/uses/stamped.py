"""Stamped conditions, on the clock of the record that a set was fitted to."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from calib.errors import located
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model
from calib.records import Record
from calib.records.zero import Zero
from calib.results.cases import label_choices
from calib.setup.reading.table import Table
from calib.setup.rows.shared_clocks import Stamps, stamps_of


def on_stored_clock(stored: StoredSet, model: Model, table: Table) -> tuple[Record, list[str]]:
    """The record on the set's clock, with a warning for each run that meets none and so keeps the
    file's zero.
    """
    record = table.record
    if not model.is_time_series or not (stamps := stamps_of(table)):
        return record, []
    column, warnings = table.require("time"), []
    labels = {name: table.labels(name) for name in label_choices(stored) if table.find(name)}
    times = pd.Series(column.values, copy=True)
    for key, run in times.groupby([np.zeros(len(times)), *labels.values()], sort=False):
        clocks = _clocks(stored, dict(zip(labels, key[1:], strict=True)))
        leads = ((stamps.after(clock), clock.length) for clock in clocks)
        met = [x for x, length in leads if x + run.max() >= 0 and x + run.min() <= length]
        if met:
            times[run.index] = np.round(run + met[0], 9)
        else:
            warnings.append(
                "The stamps do not fall on the clock of a calibrated record, so time counts from "
                f"the first of them, {stamps.zero}. For another zero, give the times in seconds."
            )
    moved = replace(column, values=times.to_numpy())
    columns = tuple(moved if c is column else c for c in record.columns)
    return replace(record, columns=columns), warnings[:1]


def _clocks(stored: StoredSet, labels: Mapping[str, str]) -> Iterator[Stamps]:
    """The clocks of the stamped records, each up to the last time that any record on it reached."""
    records = [record for record in stored.provenance.records if record.clock_zero]
    for zero in dict.fromkeys(
        r.clock_zero for r in records if labels.get("record", r.name) == r.name
    ):
        names = {record.name for record in records if record.clock_zero == zero}
        ends = [
            tested.high
            for tested in stored.ranges
            if tested.name == "time" and tested.labels.get("record") in (None, *names)
        ]
        with located("the set's clock_zero"):
            parsed = Zero.parse(str(zero))
        if ends and parsed:
            yield Stamps(parsed, max(ends))
