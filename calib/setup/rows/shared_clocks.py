"""Which stamped records share a clock, and their times counted from its zero."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from calib.errors import Caution, InputError, listing
from calib.records.stamps import DAY
from calib.records.zero import Zero
from calib.setup.reading.table import Table


@dataclass(frozen=True)
class Stamps:
    """The stretch of time that a file's stamps cover."""

    zero: Zero
    length: float

    def after(self, other: "Stamps") -> float:
        """The seconds from the other's zero to this one's."""
        lead = self.zero.after(other.zero)
        if self.zero.day is not None and other.zero.day is not None:
            return lead
        # With no dates, either file may have run past midnight before the other began.
        leads = (lead, lead + DAY, lead - DAY)
        return next((x for x in leads if -self.length < x < other.length), lead)

    def overlaps(self, other: "Stamps") -> bool:
        """A file that begins as another ends is the next test. A date is no match for none."""
        is_alike = (self.zero.day is None) == (other.zero.day is None)
        return is_alike and -self.length < self.after(other) < other.length


def stamps_of(table: Table) -> Stamps | None:
    column = table.find("time")
    if column is None or column.zero is None:
        return None
    return Stamps(column.zero, float(np.nanmax(column.values)))


def on_their_clocks(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables by name. Records that share a clock count from the earliest of their stamps."""
    stamps = {
        name: found
        for name, table in tables.items()
        if table.data.clock != "own" and (found := stamps_of(table))
    }
    sharing = {name: {name} for name in stamps}
    for pair in combinations(stamps, 2):
        if stamps[pair[0]].overlaps(stamps[pair[1]]) or _told_to_share(*pair, tables):
            group = sharing[pair[0]] | sharing[pair[1]]
            sharing |= dict.fromkeys(group, group)

    moved = dict(tables)
    for name, group in sharing.items():
        if len({stamps[other].zero.day is None for other in group}) > 1:
            raise InputError(
                f"{listing(sorted(group))} share a clock, but only some of their stamps have "
                'dates. Add the dates, or give clock = "own".'
            )
        lead, first = max((stamps[name].after(stamps[other]), other) for other in group)
        if lead > 0:
            moved[name] = _counted_from(tables[name], stamps[first].zero, lead, first)
    return moved


def _told_to_share(one: str, other: str, tables: Mapping[str, Table]) -> bool:
    if tables[one].data.inputs_for == other or tables[other].data.inputs_for == one:
        return True
    marked = {name for name, table in tables.items() if table.data.clock == "shared"}
    # Said of one record alone, "shared" can only mean with all the others.
    return {one, other} <= marked or marked in ({one}, {other})


def _counted_from(table: Table, zero: Zero, lead: float, first: str) -> Table:
    column = table.require("time")
    moved = replace(column, values=np.round(column.values + lead, 9), zero=zero)
    note = Caution(
        f"It shares the clock of {first}, which counts from {zero}, and so begins at {lead:g} s.",
        'To count from its own first stamp, give clock = "own".',
    )
    columns = tuple(moved if c is column else c for c in table.record.columns)
    warnings = (*table.record.warnings, note)
    return replace(table, record=replace(table.record, columns=columns, warnings=warnings))
