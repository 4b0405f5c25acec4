"""The best value and the 95 % band of each output and derived quantity, at given conditions."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError
from calib.formats.parameter_set import StoredSet, split_name
from calib.formulas.parser import parse
from calib.formulas.values import with_ties
from calib.model.base import Model, ModelError, Values
from calib.model.batches import best_set
from calib.model.differential import LONGEST_STEP
from calib.model.failures import NoSolution
from calib.noise.terms import SPREADS, term_of
from calib.problem.block import secant
from calib.problem.instants import Instants
from calib.results.cases import LabelledSet, label_choices, with_implied_labels
from calib.uses.banding import IMPOSSIBLE, gaps_in, summary
from calib.uses.evaluation import broken_rules, check_rules, checked_values
from calib.uses.run_starts import earlier_start

DRAWS, DRAWS_FOR_A_RUN = 1000, 200  # the second where each is a whole trajectory, or a call
ROWS_AT_ONCE = 100


def predict(
    stored: StoredSet,
    model: Model,
    conditions: pd.DataFrame,
    noise: bool,
    apart: Collection[str] = (),
) -> pd.DataFrame:
    """Labels are headed <name>. Each value of a column in `apart` is a run of its own."""
    parts = []
    for case, rows in by_case(stored, model, conditions, apart):
        size = ROWS_AT_ONCE if _is_row_by_row(model) else len(rows)
        for first in range(0, len(rows), size):
            some = rows.iloc[first : first + size]
            columns = {name: some[name].to_numpy() for name in some}
            _check_run(case, model, columns, len(some))
            values, results = run_in_full(case, model, columns)
            noises = reading_sds(case, model, columns, values, results) if noise else {}
            found = summary(case, model, columns, len(some), values, results, noises)
            parts.append(pd.DataFrame(found, index=some.index))
    table = pd.concat(parts).sort_index()
    if table["flags"].str.contains(IMPOSSIBLE).all():
        check_rules(model, best_set(values))
    return table


def reading_sds(
    case: LabelledSet, model: Model, columns: Mapping[str, Array], values: Values, results: Values
) -> dict[str, Array]:
    """The sd of a reading of each measured output, with what the inputs' own noise adds to it."""
    laws = {name: law for name, law in case.stored.noise_laws.items() if name in results}
    variances = {name: case.noise_sd(name, results[name], values) ** 2 for name in laws}

    def outputs_at(moved: Values) -> Values:
        given = case_values(replace(case, draws=0), model, {**columns, **moved})
        try:
            return model.run_in_full(model.with_defaults(given))
        except NoSolution:  # the other side then serves
            return dict.fromkeys(laws, np.nan)

    for name, x in columns.items() if not model.is_time_series else ():
        if any(term_of(name, spread) in values for spread in SPREADS):
            sd = np.atleast_2d(case.noise_sd(name, x, values))[0]
            above, below = outputs_at({name: x + sd}), outputs_at({name: x - sd})
            for output, law in laws.items():
                centre = np.atleast_2d(results[output])[:1]
                shift = secant(above[output], centre, below[output]) / (centre if law.log else 1)
                variances[output] = variances[output] + shift**2
    return {name: np.sqrt(variance) for name, variance in variances.items()}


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
    if model.is_time_series:  # what a table swept beside the runs has its default in a run
        given |= {q.name for q in model.parameters if not q.required}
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


def case_values(case: LabelledSet, model: Model, conditions: Values) -> dict[str, Any]:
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
    case: LabelledSet, model: Model, conditions: Values, rules: bool = True
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The values that were used, and the model's results for them."""
    if not _is_row_by_row(model):  # so that what is tied to a parameter is one number too
        constants = {n: x for n, x in conditions.items() if n not in logged(case, model)}
        conditions = {**conditions, **_as_one_run(constants)}
    values = case_values(case, model, conditions)
    arguments = model.arguments(values)
    plain = {name: value for name, value in values.items() if name in arguments}
    columns: dict[str, Array] = {}
    if not _is_row_by_row(model):
        names = logged(case, model)
        columns = {n: x for n, x in plain.items() if n in names and np.ndim(x) == 1}
        plain = _as_one_run(plain) | columns
    try:
        # A tie may carry some draws past a limit. Only its best value must keep to it.
        drawn = {n: x for n, x in plain.items() if n in case.stored.ties and np.ndim(x) == 2}
        best = {name: x[:1] for name, x in drawn.items()}
        values |= checked_values(model, plain | best, rules=False) | drawn
        if conditions.keys() - {quantity.name for quantity in model.inputs}:
            # A setting that calib chose for the fit may be too coarse for other parameters.
            anew = {n: x for n, x in model.settle(values).items() if n in model.settings}
            values |= {n: max(x, values.get(n, x)) for n, x in anew.items() if n not in conditions}
        if rules:  # the draws of a stated value may cross them
            check_rules(model, best_set(values))
        start = earlier_start(case, model, conditions)
        # Sparse times are solved as finely as the record was.
        finely = {LONGEST_STEP: case.row_step} if model.dynamics and case.stored.formulas else {}
        return values, Instants.of(columns, start).run(model, values | finely)
    except ModelError as error:
        raise InputError(f"the model failed ({error}). Check the conditions.") from None


def run_in_full(
    case: LabelledSet, model: Model, conditions: Values
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Like `run_case`, with the derived quantities.

    Where the geometry is impossible there is no solution.
    """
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


def _check_run(case: LabelledSet, model: Model, columns: Mapping[str, Array], rows: int) -> None:
    if gaps_in(columns, rows).any() and not _is_row_by_row(model):
        raise InputError("the conditions have empty cells. Fill them, or remove those rows.")
    parameters = model.arguments(columns).keys() - logged(case, model)
    for name in parameters & columns.keys() if model.is_time_series else ():
        if np.ptp(columns[name]):
            raise InputError(f"{name} varies within a run. Predict one value at a time.")
