"""What may have been misread in a record's headings and units."""

from collections.abc import Iterator, Mapping

from calib.errors import Caution, Notice, misspelling_of
from calib.model.base import Quantity
from calib.model.function import Argument
from calib.noise.terms import SPREADS
from calib.records.headings import key
from calib.setup.reading.raw_signals import conversion_warnings
from calib.setup.reading.table import Table
from calib.setup.reading.written_units import units_in
from calib.units import converts, is_unit
from calib.units.meanings import two_meanings

# Words that leave a quantity what it is.
_QUALIFIERS = ("water_", "fluid_", "liquid_", "mean_", "avg_", "average_", "measured_", "actual_")


def record_warnings(
    table: Table, used: Mapping[str, Quantity], unused: Mapping[str, Quantity]
) -> Iterator[Caution]:
    """`used` are read from columns, and `unused` are given neither there nor in the fit file."""
    yield from column_warnings(table, used, unused)
    yield from _of_entries(table)
    yield from replaced_defaults(table, list(used.values()))


def column_warnings(
    table: Table, used: Mapping[str, Quantity], unused: Mapping[str, Quantity]
) -> Iterator[Caution]:
    """The warnings about the file's own columns, which are all that a driver has."""
    yield from table.record.warnings
    yield from _near_misses(table, list(used), unused)
    for quantity in used.values():
        yield from _of_column(table, quantity)


def replaced_defaults(table: Table, supplied: list[Quantity]) -> Iterator[Caution]:
    """A function states no units, so nothing else would show that a column is the wrong one."""
    for q in supplied:
        is_stated = q.name in (*table.data.columns, "time")
        if isinstance(q, Argument) and not q.required and not is_stated:
            column = table.require(q.name)
            yield Caution(
                f"The column '{column.name}' is used as {q.name}, in place of the function's "
                f"default of {q.if_absent or q.default}.",
                f"If that is meant, say so: columns = {{ {q.name} = {column.position} }}. If not, "
                "rename one.",
            )


def _of_column(table: Table, quantity: Quantity) -> Iterator[Caution]:
    name, raw = quantity.name, table.stated_unit(quantity.name)
    two = two_meanings(raw) if raw and name not in table.data.units else None
    is_declared = name == "time" or bool(quantity.meaning)
    if two and (two.is_of_one_kind or not is_declared):
        yield Caution(
            f"In the column '{table.require(name).name}', {raw} was read as {two.taken}. It may "
            f"also mean {two.other}.",
            f'Settle it with units = {{ {name} = "…" }}.',
        )
    if line := table.data.convert.get(name):
        yield from conversion_warnings(name, line, raw, table.written_unit(name, quantity.unit))
    if density := table.density(quantity):
        yield Notice(f"{name} was weighed, and was turned into a volume flow with {density}.")


def _of_entries(table: Table) -> Iterator[Caution]:
    for name, entry in table.entries.items():
        for unit in dict.fromkeys(units_in(entry)):
            if (two := two_meanings(unit)) and two.is_of_one_kind:
                yield Caution(
                    f"In the value of {name}, {unit} was read as {two.taken}. It may also mean "
                    f"{two.other}.",
                    "Write it in one of those ways.",
                )


def _near_misses(
    table: Table, used: list[str], unused: Mapping[str, Quantity]
) -> Iterator[Caution]:
    """A misspelt heading would let a default stand in for what was measured."""
    found = (table.find(name) for name in (*used, *table.data.columns))
    taken = {column.position for column in found if column}
    for column in (c for c in table.record.columns if c.position not in taken):
        possible = [
            name
            for name, quantity in unused.items()
            if name not in table.data.columns and _could_hold(column.unit, quantity)
        ]
        slip = misspelling_of(column.name, possible)
        for name in [slip] if slip else [n for n in possible if _names_it(column.name, n)]:
            yield Caution(
                f"The column '{column.name}' was not used.",
                f"If it is {name}, say so: columns = {{ {name} = {column.position} }}.",
            )


def _could_hold(unit: str | None, quantity: Quantity) -> bool:
    if not unit or not is_unit(unit) or isinstance(quantity, Argument) or not quantity.meaning:
        return True
    signals = ("V", "A", "kg/s") if quantity.unit == "m^3/s" else ("V", "A")
    return any(converts(unit, wanted) for wanted in (quantity.unit, *signals))


def _names_it(heading: str, name: str) -> bool:
    """Whether a heading names the quantity, as "Water temperature" does.

    "Suction bore" does not name the bore.
    """
    words = "_".join(heading.lower().split())
    if words.endswith(f"_{name}"):
        return name == "temperature" or "_" in name or words.removesuffix(name) in _QUALIFIERS
    rest = key(words.removeprefix(f"{name}_"))
    is_begun = words.startswith(f"{name}_") and rest not in SPREADS
    return is_begun and ("_" in name or not rest.isalpha())
