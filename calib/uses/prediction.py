"""The best value and the 95 % band of each output, at given conditions."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.fit_file import Data
from calib.formats.parameter_set import StoredSet, split_name
from calib.model.base import Model, ModelError, Quantity, batch_size
from calib.model.function import is_verbatim
from calib.noise.terms import term_of
from calib.problem.instants import Instants
from calib.records import Record
from calib.results.bands import band
from calib.results.cases import LabelledSet, atmosphere_of, label_choices, with_implied_labels
from calib.setup.table import Table
from calib.uses.evaluation import checked_values

DRAWS_FOR_A_RUN = 200  # each is a whole trajectory
ROWS_AT_ONCE = 500


def read_conditions(
    stored: StoredSet, model: Model, record: Record, assume_si: bool
) -> pd.DataFrame:
    """The columns that the model can use, under its names and in SI."""
    quantities = model.arguments([*stored.parameters, *record.units])
    quantities |= {
        term_of(q.name, "sigma"): Quantity(term_of(q.name, "sigma"), q.unit, "")
        for q in model.outputs
    }
    table = Table(record, Data(file=""), names=frozenset(quantities))
    columns = {n: c for n, q in quantities.items() if _is_number(q) and (c := table.supplying(q))}
    bare = {name: quantities[name].unit for name, c in columns.items() if assume_si and not c.unit}
    table = Table(record, Data(file="", units=bare), atmosphere_of(stored), table.names)

    labels = {name: table.labels(name) for name in label_choices(stored) if table.find(name)}
    numbers = {name: table.si(quantities[name]) for name in columns}
    texts = {name: table.labels(name) for name in stored.text_columns if table.find(name)}
    return pd.DataFrame(
        {f"<{name}>": x for name, x in labels.items()} | numbers | texts, index=range(len(record))
    )


def _is_number(quantity: Quantity) -> bool:
    return not (quantity.choices or is_verbatim(quantity))


def predict(stored: StoredSet, model: Model, conditions: pd.DataFrame, noise: bool) -> pd.DataFrame:
    """`conditions` comes from `read_conditions`; its labels are headed <name>."""
    labels = [name for name in conditions if name.startswith("<")]
    groups = conditions.groupby(labels, sort=False) if labels else [((), conditions)]
    random, parts = np.random.default_rng(0), []
    for key, rows in groups:
        named = {name[1:-1]: label for name, label in zip(labels, key, strict=True)}
        if model.is_time_series:
            named = _without_new_runs(stored, named, tuple(conditions))
            rows = rows.sort_values("time", kind="stable") if "time" in rows else rows
        case = LabelledSet(
            stored, with_implied_labels(stored, named), 1000 if model.is_cheap else DRAWS_FOR_A_RUN
        )
        needed = {*case.tested(), *stored.text_columns}
        for name in needed - {*conditions, *case.names(tuple(conditions))}:
            raise InputError(f"there is no column '{name}', as the records had. Add it.")
        size = ROWS_AT_ONCE if _is_row_by_row(model) else len(rows)
        for first in range(0, len(rows), size):
            some = rows.iloc[first : first + size].drop(columns=labels)
            columns = {name: some[name].to_numpy() for name in some}
            found = _predict(case, model, columns, random if noise else None, len(some))
            parts.append(pd.DataFrame(dict(found), index=some.index))
    return pd.concat(parts).sort_index()


def _without_new_runs(
    stored: StoredSet, labels: dict[str, str], supplied: tuple[str, ...]
) -> dict[str, str]:
    """A label that picks no coefficient only parts runs, and so may have a value that is new."""
    picking = {"record"} | {
        entry.per
        for entries in (stored.parameters, stored.options)
        for name, entry in entries.items()
        if split_name(name)[0] not in supplied
    }
    choices = label_choices(stored)
    return {name: x for name, x in labels.items() if name in picking or x in choices[name]}


def _is_row_by_row(model: Model) -> bool:
    return model.is_cheap and not model.is_time_series


def run_case(
    case: LabelledSet, model: Model, conditions: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The values that were used, and the model's results for them."""
    values = case.values(conditions)
    arguments = model.arguments(values)
    plain = {name: value for name, value in values.items() if name in arguments}
    columns: dict[str, Array] = {}
    if model.is_time_series:
        columns = {n: x for n, x in plain.items() if n in _logged(case, model) and np.ndim(x) == 1}
        plain = _as_one_run(plain) | columns
    try:
        values |= checked_values(model, plain)
        return values, Instants.of(columns).run(model, values)
    except ModelError as error:
        raise InputError(f"the model failed ({error}). Check the conditions.") from None


def _logged(case: LabelledSet, model: Model) -> set[str]:
    """What the fit gave the model as columns, so that it may vary within a run."""
    return {
        *(quantity.name for quantity in model.inputs),
        *case.tested(),
        *case.stored.text_columns,
    }


def _as_one_run(values: dict[str, Any]) -> dict[str, Any]:
    constant = {
        n: float(x[0])
        for n, x in values.items()
        if n != "time" and np.ndim(x) == 1 and x.dtype != object and not np.ptp(x)
    }
    return values | constant


def _predict(
    case: LabelledSet,
    model: Model,
    columns: dict[str, Array],
    random: np.random.Generator | None,
    rows: int,
) -> Iterator[tuple[str, Any]]:
    from scipy.special import ndtri

    texts = {name: x for name, x in columns.items() if name in case.stored.text_columns}
    numbers = {name: x for name, x in columns.items() if name not in texts}
    empty = [*map(np.isnan, numbers.values()), *(x == "" for x in texts.values())]
    gaps = np.any([np.zeros(rows, bool), *empty], axis=0)
    if gaps.any() and not _is_row_by_row(model):
        raise InputError("the conditions have empty cells. Fill them, or remove those rows.")
    if model.is_time_series:
        parameters = model.arguments(columns).keys() - _logged(case, model)
        for parameter in parameters & columns.keys():
            if np.ptp(columns[parameter]):
                raise InputError(f"{parameter} varies within a run. Predict one value at a time.")
    values, results = run_case(case, model, columns)
    shape = (batch_size(values), rows)
    flags = {
        wording: np.broadcast_to(results[name], shape)[0] for name, wording in model.flags.items()
    }
    unsolved, unsure = np.zeros((2, rows), dtype=bool)
    for output in (quantity.name for quantity in model.outputs):
        sets = np.broadcast_to(results.get(output, np.nan), shape)
        draws = sets[1:] if len(sets) > 1 else np.broadcast_to(sets, (case.draws, rows))
        if random and output in case.stored.noise_laws:
            # The same even spread at every row keeps the band smooth.
            normal = ndtri(random.permutation(np.arange(len(draws)) + 0.5) / len(draws))
            spread = np.append(0.0, normal)[:, None]
            draws = case.with_noise(output, np.vstack([sets[:1], draws]), values, spread)[1:]
        elif len(sets) == 1 and any(p.status != "fixed" for p in case.stored.parameters.values()):
            draws = np.full_like(sets, np.nan)  # a set without draws cannot say
        low, high = np.where(np.isnan(sets[0]), np.nan, band(draws))
        unsolved, unsure = unsolved | np.isnan(sets[0]), unsure | np.isnan(low)
        yield from {output: sets[0], f"{output}_low": low, f"{output}_high": high}.items()
    flags |= {"no solution": unsolved & ~gaps, "no band": unsure & ~unsolved, "empty cell": gaps}
    outside = np.broadcast_to(case.outside(numbers), rows)
    for name, words in texts.items():
        outside = outside | ~np.isin(words, case.stored.text_columns[name])
    yield "outside_range", outside
    yield (
        "flags",
        ["; ".join(word for word, raised in flags.items() if raised[k]) for k in range(rows)],
    )
