"""The best value and the 95 % band of each output and derived quantity, at given conditions."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.formulas.values import with_ties
from calib.model.base import Model, ModelError, Quantity, Span, Values, batch_size, best_set
from calib.problem.instants import Instants
from calib.results.bands import band
from calib.results.cases import ROUNDING, LabelledSet, label_choices, with_implied_labels
from calib.uses.evaluation import broken_rules, check_rules, checked_values

DRAWS, DRAWS_FOR_A_RUN = 1000, 200  # the second where each is a whole trajectory, or a call
ROWS_AT_ONCE = 100
IMPOSSIBLE = "impossible geometry"


def predict(
    stored: StoredSet,
    model: Model,
    conditions: pd.DataFrame,
    noise: bool,
    apart: Collection[str] = (),
) -> pd.DataFrame:
    """Labels are headed <name>. Each value of a column in `apart` is a run of its own."""
    random, parts = np.random.default_rng(0), []
    for case, rows in by_case(stored, model, conditions, apart):
        size = ROWS_AT_ONCE if _is_row_by_row(model) else len(rows)
        for first in range(0, len(rows), size):
            some = rows.iloc[first : first + size]
            columns = {name: some[name].to_numpy() for name in some}
            _check_run(case, model, columns, len(some))
            values, results = run_in_full(case, model, columns)
            found = summary(case, model, columns, len(some), values, results, noise and random)
            parts.append(pd.DataFrame(found, index=some.index))
    table = pd.concat(parts).sort_index()
    if table["flags"].str.contains(IMPOSSIBLE).all():
        check_rules(model, best_set(values))
    return table


def by_case(
    stored: StoredSet,
    model: Model,
    conditions: pd.DataFrame,
    apart: Collection[str] = (),
    unknown: Collection[str] = (),
) -> Iterator[tuple[LabelledSet, pd.DataFrame]]:
    """The rows that can go to the model together, without their labels."""
    for case, rows in labelled(stored, model, conditions, apart, unknown):
        for name in missing(case, model, (*conditions, *unknown)):
            hint = "" if unknown or model.is_time_series else f" Or find it, with --solve {name}."
            raise InputError(f"there is no column '{name}', as the records had. Add it.{hint}")
        yield case, rows


def labelled(
    stored: StoredSet,
    model: Model,
    conditions: pd.DataFrame,
    apart: Collection[str] = (),
    unknown: Collection[str] = (),
) -> Iterator[tuple[LabelledSet, pd.DataFrame]]:
    labels, supplied = [n for n in conditions if n.startswith("<")], (*conditions, *unknown)
    keys = [*labels, *(name for name in apart if name not in labels)]
    for key, rows in conditions.groupby(keys, sort=False) if keys else [((), conditions)]:
        named = {name[1:-1]: label for name, label in zip(labels, key, strict=False)}
        if model.is_time_series:
            named = _without_new_runs(stored, named, supplied)
            rows = rows.sort_values("time", kind="stable") if "time" in rows else rows
        draws = DRAWS if model.is_cheap else DRAWS_FOR_A_RUN
        case = LabelledSet(stored, with_implied_labels(stored, named), draws)
        yield case, rows.drop(columns=labels)


def missing(case: LabelledSet, model: Model, supplied: tuple[str, ...]) -> list[str]:
    """What the records gave row by row, the model takes, and nothing supplies."""
    had = [*case.tested(), *case.stored.text_columns]
    supplied = (*supplied, *model.ties(supplied))
    needless = (s.quantity.name for s in model.stand_ins if s.replaces in supplied)
    taken, given = model.arguments(had), {*supplied, *needless, *case.names(supplied)}
    return [name for name in had if name in taken and name not in given]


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


def case_values(case: LabelledSet, model: Model, conditions: Mapping[str, Any]) -> dict[str, Any]:
    """The set's values, but for the conditions. A stand-in among them beats what it replaces."""
    ties = {name: text for name, text in model.ties(conditions).items() if name not in conditions}
    if not ties:
        return case.values(conditions)
    values = with_ties(
        model.with_defaults(case.values({**dict.fromkeys(ties, np.nan), **conditions})), ties
    )
    # What a stand-in rests on is held, lest the set's own ties move it again.
    held = {*ties, *(name for text in ties.values() for name in parse(text).names)}
    return case.values({**conditions, **{name: values[name] for name in held & values.keys()}})


def run_case(
    case: LabelledSet, model: Model, conditions: Mapping[str, Any], rules: bool = True
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The values that were used, and the model's results for them."""
    values = case_values(case, model, conditions)
    arguments = model.arguments(values)
    plain = {name: value for name, value in values.items() if name in arguments}
    columns: dict[str, Array] = {}
    if not _is_row_by_row(model):
        names = logged(case, model)
        columns = {n: x for n, x in plain.items() if n in names and np.ndim(x) == 1}
        plain = _as_one_run(plain) | columns
    try:
        values |= checked_values(model, plain, rules=False)
        if rules:  # the draws of a stated value may cross them
            check_rules(model, best_set(values))
        return values, Instants.of(columns).run(model, values)
    except ModelError as error:
        raise InputError(f"the model failed ({error}). Check the conditions.") from None


def run_in_full(
    case: LabelledSet, model: Model, conditions: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """With what is derived. Where the geometry is impossible there is no solution."""
    values, results = run_case(case, model, conditions, rules=not _is_row_by_row(model))
    for _, is_broken in broken_rules(model, best_set(values) if case.draws else values):
        results[IMPOSSIBLE] = results.get(IMPOSSIBLE, np.False_) | is_broken
        for name in (q.name for q in model.outputs if q.name in results):
            results[name] = np.where(is_broken, np.nan, results[name])
    with np.errstate(all="ignore"):
        return values, results | model.derive({**values, **results})


def logged(case: LabelledSet, model: Model) -> set[str]:
    """What the fit gave the model as columns, so that it may vary within a run."""
    return {*(q.name for q in model.inputs), *case.tested(), *case.stored.text_columns}


def _as_one_run(values: dict[str, Any]) -> dict[str, Any]:
    constant = {
        n: float(x[0])
        for n, x in values.items()
        if n != "time" and np.ndim(x) == 1 and x.dtype != object and not np.ptp(x)
    }
    return values | constant


def _gaps(columns: Mapping[str, Array], rows: int) -> Array:
    empty = (x == "" if x.dtype == object else np.isnan(x) for x in columns.values())
    return np.asarray(np.any([np.zeros(rows, bool), *empty], axis=0))


def _check_run(case: LabelledSet, model: Model, columns: Mapping[str, Array], rows: int) -> None:
    if _gaps(columns, rows).any() and not _is_row_by_row(model):
        raise InputError("the conditions have empty cells. Fill them, or remove those rows.")
    parameters = model.arguments(columns).keys() - logged(case, model)
    for name in parameters & columns.keys() if model.is_time_series else ():
        if np.ptp(columns[name]):
            raise InputError(f"{name} varies within a run. Predict one value at a time.")


def summary(
    case: LabelledSet,
    model: Model,
    columns: Mapping[str, Array],
    rows: int,
    values: Values,
    results: Mapping[str, Array],
    random: Any = None,
) -> dict[str, Any]:
    """Each output with its band, `outside_range`, `flags`, and then what is derived."""
    shape, gaps = (batch_size(values), rows), _gaps(columns, rows)
    outputs, derived = {}, {}
    unsolved, unsure = np.zeros((2, rows), dtype=bool)
    for quantity in model.outputs:
        if quantity.name in results or model.landmarks is None:
            sets = np.broadcast_to(results.get(quantity.name, np.nan), shape)
            outputs |= with_band(
                case, quantity, sets, _readings(case, quantity, sets, values, random)
            )
            unsolved |= np.isnan(sets[0])
            unsure |= np.isnan(outputs[f"{quantity.name}_low"])
    is_blank = np.all([np.isnan(x) for x in outputs.values()], axis=0)
    for quantity in (q for q in model.derived if q.name in results and q.name not in columns):
        sets = np.broadcast_to(results[quantity.name], shape)
        derived |= with_band(case, quantity, np.where(is_blank | np.isinf(sets), np.nan, sets))
    flags = {
        wording: np.broadcast_to(results.get(name, False), shape)[0]
        for name, wording in {**model.flags, IMPOSSIBLE: IMPOSSIBLE}.items()
    }
    flags |= {"no solution": unsolved & ~gaps, "no band": unsure & ~unsolved, "empty cell": gaps}
    flags["untested unit"] = np.full(rows, bool(set(case.untested()) - set(columns)))
    words = ["; ".join(word for word, raised in flags.items() if raised[k]) for k in range(rows)]
    # Where one quantity stands in for another, the records may have had either.
    pairs = [(s.quantity.name, s.replaces) for s in model.stand_ins if s.formula]
    twins = {name for pair in pairs if set(pair) & set(columns) for name in pair}
    known = {**values, **results}
    implied = {name: np.broadcast_to(known[name], shape)[0] for name in twins & known.keys()}
    outside = np.broadcast_to(_outside(case, model, {**implied, **columns}), rows)
    return outputs | {"outside_range": outside, "flags": words} | derived


def with_band(
    case: LabelledSet, quantity: Quantity, sets: Array, draws: Array | None = None
) -> dict[str, Array]:
    """The best set's values, with the band of the other sets or else of `draws`."""
    if draws is None and len(sets) > 1:
        draws = sets[1:]
    elif draws is None:  # a set without draws cannot say
        is_exact = all(p.status == "fixed" for p in case.stored.parameters.values())
        draws = sets if is_exact else np.full_like(sets, np.nan)
    low, high = np.where(np.isnan(sets[0]), np.nan, band(draws))
    return {quantity.name: sets[0], f"{quantity.name}_low": low, f"{quantity.name}_high": high}


def _readings(
    case: LabelledSet, output: Quantity, sets: Array, values: Values, random: Any
) -> Array | None:
    """The draws with a reading's scatter, as far as the quantity's limits allow."""
    if not random or output.name not in case.stored.noise_laws:
        return None
    sets = sets if len(sets) > 1 else np.broadcast_to(sets, (1 + case.draws, sets.shape[1]))
    readings = case.with_noise(output.name, sets, values, even_normals(len(sets), random))
    return np.asarray(np.clip(readings[1:], *output.limits))


def even_normals(sets: int, random: np.random.Generator) -> Array:
    """Shape (sets, 1), with 0 for the best. One even spread for all rows keeps a band smooth."""
    from scipy.special import ndtri

    return np.append(0.0, ndtri(random.permutation(np.arange(sets - 1) + 0.5) / (sets - 1)))[
        :, None
    ]


def _outside(case: LabelledSet, model: Model, columns: Mapping[str, Array]) -> Array:
    texts = case.stored.text_columns
    spans = implied_spans(case, model)
    outside = case.outside({n: x for n, x in columns.items() if n not in {*texts, *spans}})
    for name in spans.keys() & columns.keys():
        (low, high), x = spans[name], columns[name]
        outside = outside | (x < low - ROUNDING * abs(low)) | (x > high + ROUNDING * abs(high))
    for name in texts.keys() & columns.keys():
        outside = outside | ~np.isin(columns[name], texts[name])
    return outside


def implied_spans(case: LabelledSet, model: Model) -> dict[str, Span]:
    """What was tested of a setting that an output swept, or that took another's value."""
    entries, swept = case.stored.parameters, case.tested(derived=True)
    names = {q: name for q, name in case.names(tuple(model.arguments())).items() if name in entries}
    spans = {
        q.name: (entries[names[q.if_absent]].value,) * 2
        for q in model.parameters
        if q.if_absent in names and q.name not in {*names, *case.tested()}
    }
    if model.landmarks and model.landmarks.along not in model.arguments():
        spans |= {name: swept[of] for name, of in model.landmarks.swept.items() if of in swept}
    return spans
