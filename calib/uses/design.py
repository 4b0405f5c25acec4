"""Each field's own tables, as its device declares them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.devices import DEVICES
from calib.errors import InputError, listing
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model
from calib.model.tables import DesignTable, Steps
from calib.present.display import Units
from calib.present.predictions.predicted import Predicted, unit_for, usual_units
from calib.results.cases import LabelledSet
from calib.uses.conditions import settable
from calib.uses.grid import UNTESTED, every_label
from calib.uses.prediction import missing
from calib.uses.questions import Question, answer, of_landmarks, with_formulas

ROUND_STEPS = (1, 2, 2.5, 5, 10)


def design_tables(
    stored: StoredSet, model: Model, choices: Sequence[str] = (), name: str = ""
) -> Iterator[tuple[Predicted, Units]]:
    """The tables of each size, or of the type where units scatter, with the units
    to show them in.
    """
    labels = every_label(stored)
    of_the_type = [each for each in labels if UNTESTED in each.values()]
    for case in (LabelledSet(stored, each, draws=0) for each in of_the_type or labels):
        middles = {n: (low + high) / 2 for n, (low, high) in case.tested().items()}
        values = {n: x.item() if np.ndim(x) else x for n, x in case.values(middles).items()}
        tested = case.tested(derived=True) | case.tested()
        declared = model.tables(model.with_defaults(values), tested) or _over_the_range(case, model)
        for table in declared:
            units = Units.chosen(table.units or choices)
            title = ", ".join(filter(None, [name, case.name]))
            found = _made(case, model, table, units)
            yield replace(found, title=f"{title}: {table.title}" if title else table.title), units


def _over_the_range(case: LabelledSet, model: Model) -> list[DesignTable]:
    """A table for a model that declares none: its results over the first two inputs that varied."""
    tested = case.tested()
    order = [*(q.name for q in model.inputs if q.name in tested), *tested]
    spans = {name: tested[name] for name in order if tested[name][0] < tested[name][1]}
    if not spans or case.stored.text_columns or (model.is_time_series and len(spans) > 1):
        raise InputError(
            "this set has no design table of its own. Make one with calib predict --over."
        )
    over = {name: Steps(*span) for name, span in list(spans.items())[:2]}
    show = tuple(q.name for q in model.outputs if q.name in case.stored.noise_laws)
    note = ""
    if model.solved_ties and case.stored.model in DEVICES:
        note = f"The device's own tables do not hold, since {listing(model.solved_ties)} varies. "
    if len(over) == 1:
        return [DesignTable("Performance", over, (), note=note.strip())]
    note += "Each input is within its tested range, though a pair of them may not have been tested."
    return [DesignTable("Performance", over, show, is_matrix=True, note=note)]


def _made(case: LabelledSet, model: Model, table: DesignTable, units: Units) -> Predicted:
    stored, full = case.stored, with_formulas(case.stored, model)
    asked = of_landmarks(full) if table.of_landmarks else full
    results = {q.name: q for q in (*asked.outputs, *asked.derived)}
    quantities = results | settable(stored, asked)
    unknown = (table.solve or "").partition("=")[0]
    rest = {name: case.tested()[name] for name in missing(case, asked, (*table.over, unknown))}
    axes: dict[str, Any] = {**table.over, **rest}
    for name, axis in axes.items():
        if isinstance(axis, Steps) or name not in table.over:
            count = axis.about if isinstance(axis, Steps) else None
            scale = unit_for(quantities[name], stored, units, usual_units(stored, {})).scale
            axes[name] = scale.to_si(_round(scale.from_si(np.array(axis[:2])), count))
    wanted = {name: axes.pop(name) for name in table.over if table.solve and name in results}
    question = Question(
        over={name: [label] for name, label in case.labels.items()} | axes,
        solve=table.solve,
        wanted=wanted,
        show=table.show,
        matrix=table.show if table.is_matrix else (),
        landmarks=table.of_landmarks,
    )
    found = answer(stored, model, question)
    return replace(found, notes=[*filter(None, [table.note]), *found.notes])


def _round(span: Array, count: int | None) -> Array:
    """About `count` round values within the span, or else one near its middle."""
    low, high = span
    if low == high:
        return span[:1]
    rough = (high - low) / max((count or 6) - 1, 1)
    steps = 10 ** np.floor(np.log10(rough)) * np.array(ROUND_STEPS)
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    values = step * np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1)
    return np.asarray((values if count else values[len(values) // 2 :][:1]) + 0.0)
