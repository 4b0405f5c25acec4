"""A batch of results as columns: the best value, its band, and the marks on each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.formulas.values import with_ties
from calib.model.base import Model, Quantity, Values
from calib.model.batches import batch_size
from calib.problem.block import CURVE_PART
from calib.results.bands import band, reading_band
from calib.results.cases import LabelledSet
from calib.results.curves import curve_formulas
from calib.results.tested_range import TestedRange

IMPOSSIBLE = "impossible geometry"


def summary(
    case: LabelledSet,
    model: Model,
    columns: Mapping[str, Array],
    rows: int,
    values: Values,
    results: Mapping[str, Array],
    noises: Mapping[str, Array],
) -> dict[str, Any]:
    """Each output with its band, `outside_range`, `flags`, and then what is derived.

    An output that has an sd among the `noises` gets the band of a reading.
    """
    shape, gaps = (batch_size(values), rows), gaps_in(columns, rows)
    outputs: dict[str, Array] = {}
    derived: dict[str, Array] = {}
    unsolved, unsure = np.zeros((2, rows), dtype=bool)
    for quantity in model.outputs:
        if quantity.name in results or model.landmarks is None:
            sets = np.broadcast_to(results.get(quantity.name, np.nan), shape)
            ends = None
            if quantity.name in noises:
                law = case.stored.noise_laws[quantity.name]
                ends = reading_band(sets, noises[quantity.name], law).clip(*quantity.limits)
            outputs |= with_band(case, quantity, sets, ends)
            unsolved |= np.isnan(sets[0])
            unsure |= np.isnan(outputs[f"{quantity.name}_low"])
    is_blank = np.all([np.isnan(x) for x in outputs.values()], axis=0)
    for quantity in (q for q in model.derived if q.name in results and q.name not in columns):
        sets = np.broadcast_to(results[quantity.name], shape)
        derived |= with_band(case, quantity, np.where(is_blank | np.isinf(sets), np.nan, sets))
    for name in (name for name in case.stored.curves if name in values and name not in columns):
        derived |= with_band(case, Quantity(name, ""), np.broadcast_to(values[name], shape))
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
    judged = twins | (case.stored.ties.keys() & case.tested(derived=True).keys())
    angles = {name + CURVE_PART + "angle" for name in case.stored.curves}
    known = with_ties(
        {**values, **results}, {name: curve_formulas(case.stored)[name] for name in angles}
    )
    judged |= angles
    implied = {name: np.broadcast_to(known[name], shape)[0] for name in judged & known.keys()}
    outside = np.broadcast_to(TestedRange.of(case, model).outside({**implied, **columns}), rows)
    return outputs | {"outside_range": outside, "flags": words} | derived


def with_band(
    case: LabelledSet, quantity: Quantity, sets: Array, ends: Array | None = None
) -> dict[str, Array]:
    """The best set's values, with the band of the draws unless its `ends` are given."""
    if ends is None and len(sets) > 1:
        ends = band(sets[1:])
    elif ends is None:  # a set without draws cannot say
        is_exact = all(p.status == "fixed" for p in case.stored.parameters.values())
        ends = np.repeat(sets if is_exact else np.full_like(sets, np.nan), 2, axis=0)
    low, high = np.where(np.isnan(sets[0]), np.nan, ends)
    return {quantity.name: sets[0], f"{quantity.name}_low": low, f"{quantity.name}_high": high}


def gaps_in(columns: Mapping[str, Array], rows: int) -> Array:
    empty = (x == "" if x.dtype == object else np.isnan(x) for x in columns.values())
    return np.asarray(np.any([np.zeros(rows, bool), *empty], axis=0))
