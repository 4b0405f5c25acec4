"""A reading that is fitted several times outweighs the others, and narrows intervals falsely."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calib.errors import Caution, counted, listing
from calib.formats.parameter_set import RecordSource
from calib.setup.reading.table import Table
from calib.setup.rows.binding import Binding


def beside_only_once(binding: Binding, table: Table) -> Binding:
    """A reading beside a matrix goes with the first cell of its row, and with no other."""
    assert table.data.matrix
    _, firsts, row = np.unique(binding.rows, return_index=True, return_inverse=True)
    is_first = firsts[row] == np.arange(len(row))
    beside = [
        name
        for name, values in binding.outputs.items()
        if name not in (table.data.matrix.cells, table.data.matrix.across)
        and np.array_equal(values, values[firsts[row]], equal_nan=True)
    ]
    # If all outputs are beside it, the cells are the conditions of as many tests.
    if is_first.all() or len(beside) in (0, len(binding.outputs)):
        return binding
    once = {name: np.where(is_first, binding.outputs[name], np.nan) for name in beside}
    return replace(binding, outputs=binding.outputs | once).warned(
        Caution(
            f"{listing(beside)} stands beside the matrix, so it was fitted once a row, at the "
            f"{table.data.matrix.across} of the row's first cell.",
            f"If it was read at another, give columns = {{ {beside[0]} = false }}, and a [[data]] "
            "block of its own.",
        )
    )


def told_of_shared_cells(
    bindings: list[Binding], tables: Mapping[str, Table], sources: Mapping[str, RecordSource]
) -> list[Binding]:
    """The bindings, with a warning for each output whose cells several records take
    from one file.
    """
    sheets = {
        b.record: (sources[b.record].sha256, tables[b.record].record.guesses.get("sheet"))
        for b in bindings
        if tables[b.record].data.use == "fit"
    }
    uses = Counter(sheets.values())
    owners: dict[Any, str] = {}
    shared: dict[tuple[str, str], list[str]] = {}  # by the first to take them, and the output
    for binding in (b for b in bindings if uses[sheets.get(b.record, ("", None))] > 1):
        for output, cell in _cells(binding, tables[binding.record]):
            owner = owners.setdefault((sheets[binding.record], cell), binding.record)
            if owner != binding.record:
                shared.setdefault((owner, output), []).append(binding.record)

    def warnings(record: str) -> Iterator[Caution]:
        for (owner, output), others in shared.items():
            if owner == record:
                yield Caution(
                    f"Its cells of {output} are fitted again by {listing(dict.fromkeys(others))} "
                    f"({counted(len(others), 'reading')} too many), which biases the fit and "
                    "narrows its intervals.",
                    f"Give those blocks columns = {{ {output} = false }}, or part the rows with "
                    "keep.",
                )

    return [binding.warned(*warnings(binding.record)) for binding in bindings]


def _cells(binding: Binding, table: Table) -> Iterator[tuple[str, Any]]:
    """Each reading's output, and what tells its cell from the others of the sheet."""
    matrix = table.data.matrix
    for name, values in binding.outputs.items():
        column = table.find(name)
        # A computed column has no place in the file, so its formula stands for one.
        place = (column and column.position) or table.data.compute.get(name, name)
        is_cell = matrix and isinstance(place, str)
        across = binding.columns.get(matrix.across, values) if matrix and is_cell else None
        for k in np.flatnonzero(np.isfinite(values)):
            yield name, (binding.rows[k], place, None if across is None else across[k])
