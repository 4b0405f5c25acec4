"""Derived quantities: a device's own, a fit file's formulas, and outputs that nobody measured."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices import DEVICES
from calib.formats.parameter_set import Estimate, InputRange, copy_name
from calib.inference.solution import Solution
from calib.model.base import Model, Quantity, Values
from calib.model.batches import batch_size
from calib.model.derived import formulas_of, with_derived
from calib.model.tables import Landmarks
from calib.problem.block import Block
from calib.results.bands import estimate
from calib.results.channels import block_labels, block_values, range_of
from calib.setup.study import Study

DRAWS, DRAWS_FOR_A_RUN = 1000, 400
ALIKE = 1e-12  # rows that differ by less than this share differ by rounding alone


def deriving_model(study: Study) -> Model:
    """The study's model with its [derived]. Call it before a fit, to tell of mistakes early."""
    problem = study.problem
    start = problem.coordinates.values(problem.coordinates.start[None])
    values = [block.values(start, problem.index) for block in problem.blocks.values()]
    given = {n: q for n, q in study.quantities.items() if any(n in v for v in values)}
    fixed = {
        name: x
        for name, x in values[0].items()
        if isinstance(x, float) and all(np.array_equal(v.get(name, np.nan), x) for v in values)
    }
    return with_derived(problem.model, study.spec.derived, given, fixed)


class _Found(NamedTuple):
    labels: dict[str, str]
    sets: Array  # the best value, and then its draws


def derived_of(
    study: Study, solutions: list[Solution]
) -> tuple[dict[str, Estimate], list[InputRange]]:
    """An estimate of each quantity that each block's rows share, and the range of the rest."""
    model, ranges = deriving_model(study), []
    measured = set(study.problem.readings.output)
    unmeasured = [q for q in model.outputs if q.name not in measured]
    wanted = [*model.derived, *(() if model.name in DEVICES else unmeasured)]
    shared: dict[tuple[str, str], list[_Found]] = defaultdict(list)  # by name and unit
    blocks = [
        (s, b) for s in solutions for b in s.estimate.problem.blocks.values() if not b.is_table
    ]
    by_row = [_by_row(model, wanted, *each) for each in blocks]
    # One block may happen to hold what varies in another. A steady device's own vary by nature.
    varying = {q.name for found in by_row for q, x in found if not _is_constant(x)}
    if model.name in DEVICES and not model.is_time_series:
        varying |= {q.name for q in wanted if q.name not in study.spec.derived}
    for (solution, block), found in zip(blocks, by_row, strict=True):
        labels = block_labels(study, block)
        ranges += [
            range_of(q, x, labels, derived=True)
            for q, x in found
            if q.name in varying and np.isfinite(x).any()
        ]
        constant = [q for q, _ in found if q.name not in varying]
        for q, sets in _of_block(model, constant, solution, block):
            shared[q.name, q.unit].append(_Found(labels, sets[:, 0]))
    # What a device derives of a run is named after the run, even where all runs agree.
    of_runs = [q.name for q in study.problem.model.derived if model.is_time_series]
    estimates = {
        copy_name(name, label): estimate(sets, unit)
        for (name, unit), found in shared.items()
        for label, sets in _by_label(found, name in of_runs).items()
        if np.isfinite(sets[0])
    }
    return estimates, ranges


def _by_row(
    model: Model, wanted: list[Quantity], solution: Solution, block: Block
) -> list[tuple[Quantity, Array]]:
    """The derived quantities that vary by row, for the best set."""
    best = _results(model, block, block_values(solution, block)) if wanted else {}
    return [(q, np.ravel(best[q.name]).astype(float)) for q in wanted if q.name in best]


def _is_constant(values: Array) -> bool:
    return np.allclose(values, values[0], rtol=ALIKE, atol=0, equal_nan=True)


def _of_block(
    model: Model, shared: list[Quantity], solution: Solution, block: Block
) -> Iterator[tuple[Quantity, Array]]:
    """What its rows share, and its landmarks, each with shape (sets, 1)."""
    count = DRAWS_FOR_A_RUN if model.is_time_series else DRAWS
    if shared:
        # A user's function may return something of a whole run, such as its peak.
        rows = block if any(q in model.outputs for q in shared) else block.head(1)
        values = block_values(solution, rows, count)
        with np.errstate(all="ignore"):
            results = formulas_of(model)(values)
        if any(quantity.name not in results for quantity in shared):
            results = _results(model, rows, values)
        for quantity in shared:
            first = np.atleast_2d(results.get(quantity.name, np.nan))[:, :1].astype(float)
            yield quantity, np.broadcast_to(first, (batch_size(values), 1))
    if model.landmarks and not model.is_time_series:
        yield from _landmarks(model, model.landmarks, solution, block)


def _landmarks(
    model: Model, marks: Landmarks, solution: Solution, block: Block
) -> Iterator[tuple[Quantity, Array]]:
    """The landmarks that are pure numbers, at the median of each column, and the inputs that this
    means.
    """
    values = block_values(solution, block, DRAWS)
    columns = {n: x for n, x in values.items() if np.ndim(x) and x.dtype != object}
    columns = {n: np.atleast_2d(x) for n, x in columns.items() if x.shape[-1] > 1}
    values |= {name: np.median(x, axis=1, keepdims=True) for name, x in columns.items()}
    with np.errstate(all="ignore"):
        found = marks.find(values)
    for quantity in (q for q in marks.quantities if q.unit == "1" and q.name in found):
        yield quantity, np.atleast_2d(found[quantity.name])[:, :1]
    for q in model.inputs:
        if q.name != marks.along and q.name in columns and np.ptp(columns[q.name][0]):
            yield replace(q, name=f"landmarks_at_{q.name}"), values[q.name][:1]


def _results(model: Model, block: Block, values: Values) -> dict[str, Array]:
    results = block.run(model, values)
    with np.errstate(all="ignore"):
        return results | model.derive({**values, **results})


def _by_label(found: list[_Found], in_full: bool) -> dict[str | None, Array]:
    """The values under as few labels as tell them apart."""
    for columns in () if in_full else ((), *((column,) for column in found[0].labels)):
        names = [", ".join(f.labels.get(column, "") for column in columns) or None for f in found]
        named = {name: f.sets for name, f in zip(names, found, strict=True)}
        pairs = zip(names, found, strict=True)
        if all(np.array_equal(named[name], f.sets, equal_nan=True) for name, f in pairs):
            return named
    return {", ".join(f.labels.values()) or None: f.sets for f in found}
