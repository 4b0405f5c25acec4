"""What may have been misread in a record's headings and units."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches

from calib.model.base import Quantity
from calib.model.function import Argument
from calib.setup.table import Table


def doubts(
    table: Table, used: Mapping[str, Quantity], unused: Mapping[str, Quantity]
) -> Iterator[str]:
    """`used` are read from columns, and `unused` are given neither there nor in the fit file."""
    yield from table.record.warnings
    yield from _near_misses(table, list(used), unused.keys() - table.data.columns.keys())
    yield from replaced_defaults(table, list(used.values()))


def replaced_defaults(table: Table, supplied: list[Quantity]) -> Iterator[str]:
    """A function states no units, so nothing else would show that a column is the wrong one."""
    for q in supplied:
        is_stated = q.name in (*table.data.columns, "time")
        if isinstance(q, Argument) and not q.required and not is_stated:
            column = table.require(q.name)
            yield (
                f"The column '{column.name}' is used as {q.name}, in place of the function's "
                f"default of {q.if_absent or q.default}. If that is meant, say so: "
                f"columns = {{ {q.name} = {column.position} }}. If not, rename one."
            )


def _near_misses(table: Table, used: list[str], unused: Collection[str]) -> Iterator[str]:
    """A misspelt heading would let a default stand in for what was measured."""
    taken = {table.require(name).position for name in used}
    for column in (c for c in table.record.columns if c.position not in taken):
        heading = column.name.lower().replace(" ", "_")
        close = get_close_matches(heading, sorted(unused), 1, 0.8)
        for name in close or [name for name in sorted(unused) if heading.endswith(f"_{name}")]:
            yield (
                f"The column '{column.name}' was not used. If it is {name}, say so: "
                f"columns = {{ {name} = {column.position} }}."
            )
