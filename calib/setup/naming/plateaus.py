"""`steady = true`: a logger's file as a table with one row for each of its plateaus."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import Caution, InputError, counted, listing, located
from calib.formats.fit_file import Between, FitFile, Free, FromColumn, Noise
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS
from calib.model.base import Model, Quantity
from calib.model.function import is_verbatim
from calib.noise.terms import SPREADS, term_of
from calib.records import Column, Record
from calib.records.steady import SHORTEST, find_plateaus, standard_errors
from calib.setup.naming.one_record import bind, label_names
from calib.setup.naming.stated_values import sigma_beside_relative
from calib.setup.reading.table import Table
from calib.setup.rows.binding import Binding

MOST_DRAWN = 4000  # rows of a log
LEAST_TAKEN = 0.15  # of a log's rows; below it, the user is told
LEAST_ERROR = 1e-9  # of a column's size, for one without noise
# The least output over the largest: below WIDE it matters whether the scatter grows with the level,
# and below NEAR_ZERO it cannot be a share of the level alone.
WIDE, NEAR_ZERO = 0.2, 0.05
ENOUGH_FOR_TWO = 8  # plateaus, to fit both kinds of scatter


class Trace(NamedTuple):
    """One column of a log in SI, thinned for drawing."""

    quantity: Quantity
    along: Array  # seconds, or else rows
    is_timed: bool
    values: Array
    is_taken: Array
    middles: Array  # of the plateaus, along the log
    means: Array


@dataclass(frozen=True)
class PlateauBinding(Binding):
    traces: tuple[Trace, ...] = ()


class Unsteady(Caution):
    """Why a log gives no point."""


def bind_plateaus(
    model: Model, spec: FitFile, table: Table, record: str, needs_outputs: bool
) -> Binding | Unsteady:
    _check_keys(model, table)
    data = table.data
    quantities = model.arguments([*spec.parameters, *data.set]) | {q.name: q for q in model.outputs}
    table = replace(table, names=frozenset(quantities))
    table = table.selected(quantities)
    used = {
        name: q
        for name, q in quantities.items()
        if not is_verbatim(q) and (table.find(name) if q in model.outputs else table.supplying(q))
    }
    columns = {name: table.require(name) for name in used} | _of_formulas(table)
    if not columns or (needs_outputs and not any(q.name in used for q in model.outputs)):
        return bind(model, spec, table, record, needs_outputs)  # which says what is missing

    plateaus, true = find_plateaus(
        [table.numbers(column) for column in columns.values()],
        _groups(table, spec, quantities, columns),
    )
    if not plateaus:
        return Unsteady(
            f"steady: in its {counted(len(table.record), 'row')}, {listing(columns)} never hold "
            f"still together for {SHORTEST} rows or more.",
            "If each row is a steady point already, remove steady.",
        )
    is_true = dict(zip(columns, np.isfinite(true.T), strict=True))
    readings = {name: np.where(is_true[name], table.si(q), np.nan) for name, q in used.items()}
    points = _means(table.record, plateaus, {columns[n].heading: x for n, x in is_true.items()})

    laws = dict(spec.noise)
    for name, values in readings.items():
        is_output = used[name] in model.outputs
        law = laws.get(name, Noise())
        has_column = is_output and (
            table.find(term_of(name, "sigma"))
            if law.relative is None
            else sigma_beside_relative(table, used[name], law)
        )
        if law.sigma is not None or law.log or has_column:
            continue
        errors = standard_errors(values, plateaus)
        means = np.abs([np.nanmean(values[rows]) for rows in plateaus])
        if is_output and law.relative is None:
            laws[name] = law = law.model_copy(update=dict.fromkeys(_scatter(means), Free()))
        if law.sigma is None and (is_output or errors.any()):
            errors = np.maximum(errors, LEAST_ERROR * (means.max() or 1.0))
            heading, is_text = f"standard error of the {name} plateaus", np.zeros(len(errors), bool)
            column = Column(heading, used[name].unit, None, errors, is_text, errors)
            points = replace(points, columns=(*points.columns, column))
            laws[name] = law.model_copy(update={"sigma": FromColumn(column=heading)})

    with_laws = spec.model_copy(update={"noise": laws})
    binding = bind(model, with_laws, replace(table, record=points), record, needs_outputs)
    binding = binding.warned(*_warnings(table, plateaus, readings))
    traces = tuple(_trace(table, q, readings[name], plateaus) for name, q in used.items())
    return PlateauBinding(**vars(binding), traces=traces)


def _scatter(sizes: Array) -> tuple[str, ...]:
    """The terms to fit, since a bench scatters more from point to point than within one.

    A fitted sigma takes in the standard errors. A relative term comes on top of them.
    """
    if sizes.min() <= WIDE * sizes.max() and len(sizes) >= ENOUGH_FOR_TWO:
        return SPREADS
    return ("sigma",) if sizes.min() <= NEAR_ZERO * sizes.max() else ("relative",)


def _check_keys(model: Model, table: Table) -> None:
    if model.is_time_series:
        raise InputError("steady is for steady models, and this one follows time. Remove it.")
    for key, is_given in (("matrix", table.data.matrix), ("average", table.data.average > 1)):
        if is_given:
            raise InputError(f"steady and {key} do not go together. Remove one.")


def _of_formulas(table: Table) -> dict[str, Column]:
    """The columns that `compute` takes."""
    names = []
    for name, text in table.data.compute.items():
        with located(f"compute.{name}"):
            names += [n for n in parse(text).names if n not in CONSTANTS or n in table.data.columns]
    return {n: column for n in names if n != "time" and (column := table.find(n))}


def _groups(
    table: Table, spec: FitFile, quantities: Mapping[str, Quantity], judged: Mapping[str, Column]
) -> Array:
    """A number for each row, which changes wherever a label does. No plateau spans two."""
    chosen = [name for name, choice in table.data.keep.items() if not isinstance(choice, Between)]
    words = [name for name, quantity in quantities.items() if is_verbatim(quantity)]
    names = [*label_names(spec), table.data.run, spec.validation.hold_out, *chosen, *words]
    changes = np.zeros(len(table.record), dtype=bool)
    for name in (name for name in names if name and name not in judged and table.find(name)):
        changes[1:] |= np.diff(pd.factorize(table.labels(name))[0]) != 0
    return np.cumsum(changes)


def _means(record: Record, plateaus: list[Array], is_true: Mapping[str, Array]) -> Record:
    """A record of the plateaus' means. Each point has the number and the words of its first row."""
    points = record.take([rows[0] for rows in plateaus])

    def mean(values: Array) -> float:
        known = values[np.isfinite(values)]
        # About the first, so that a constant stays exactly what it was.
        return float(known[0] + (known - known[0]).mean()) if len(known) else np.nan

    def averaged(whole: Column, first: Column) -> Column:
        values = np.where(is_true.get(whole.heading, True), whole.values, np.nan)
        means = np.array([mean(values[rows]) for rows in plateaus])
        return replace(first, values=means, is_text=first.is_text & np.isnan(means))

    pairs = zip(record.columns, points.columns, strict=True)
    return replace(points, columns=tuple(p if c.is_label else averaged(c, p) for c, p in pairs))


def _warnings(
    table: Table, plateaus: list[Array], readings: Mapping[str, Array]
) -> Iterator[Caution]:
    if (share := sum(map(len, plateaus)) / len(table.record)) < LEAST_TAKEN:
        yield Caution(
            f"Only {100 * share:.0f} % of its rows were steady.", "See its plateaus in the report."
        )
    for name, values in readings.items():
        written = np.where(np.isfinite(values), table.require(name).values, np.nan)
        is_zero = [not np.nan_to_num(written[rows]).any() for rows in plateaus]
        is_noisy = any(np.nanmax(written[rows]) > np.nanmin(written[rows]) for rows in plateaus)
        if any(is_zero) and is_noisy:
            starts = [table.record.rows[rows[0]] for rows in plateaus]
            yield Caution(
                f"{name} is exactly 0 on the plateaus at rows "
                f"{listing(np.array(starts)[is_zero])}, and was taken as read.",
                "If its sensor had dropped out, give missing = [0].",
            )


def _trace(table: Table, quantity: Quantity, true: Array, plateaus: list[Array]) -> Trace:
    along, is_timed = table.record.rows.astype(float), False
    try:
        seconds = table.si(Quantity("time", "s"))
        if (np.diff(seconds) >= 0).all():
            along, is_timed = seconds, True
    except InputError:  # the fit needs no time, so rows will do
        pass
    is_taken = np.zeros(len(true), dtype=bool)
    is_taken[np.concatenate(plateaus)] = True
    drawn = slice(None, None, -(-len(true) // MOST_DRAWN))
    return Trace(
        quantity,
        along[drawn].copy(),
        is_timed,
        table.si(quantity)[drawn].copy(),
        is_taken[drawn].copy(),
        np.array([along[rows].mean() for rows in plateaus]),
        np.array([np.nanmean(true[rows]) for rows in plateaus]),
    )
