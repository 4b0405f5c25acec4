"""From what a user asks of a set, by a command or in Python, to the table that answers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.errors import InputError, listing, located, suggestion
from calib.formats.parameter_set import StoredSet
from calib.model.base import Model, Quantity
from calib.model.derived import formulas_of, with_derived
from calib.present.display import Units
from calib.present.predictions.frames import layout
from calib.present.predictions.predicted import Predicted, stated
from calib.records import Record
from calib.results.cases import LabelledSet, atmosphere_of, label_choices, with_implied_labels
from calib.results.curves import unit_of_curve
from calib.setup.reading.table import AIR
from calib.uses import evaluation, grid, inversion, prediction
from calib.uses.as_fitted import AsFitted, DataBlock
from calib.uses.conditions import read_conditions, settable
from calib.uses.limits import held_inputs
from calib.uses.run_starts import start_warnings


@dataclass(frozen=True)
class Question:
    record: Record | None = None
    over: Mapping[str, object] = field(default_factory=dict)
    solve: str | None = None  # NAME, or NAME=LOW..HIGH
    wanted: Mapping[str, object] = field(default_factory=dict)  # None for the record's own column
    show: Sequence[str] = ()
    matrix: Sequence[str] = ()
    landmarks: bool = False
    noise: bool = False
    assume_si: bool = True  # of a number that has no unit
    fitted_block: DataBlock | None = None  # if the record is a table that was fitted


def with_formulas(stored: StoredSet, model: Model) -> Model:
    """The model with the formulas of the set's [derived]."""
    fixed = {n: p.value for n, p in stored.parameters.items() if p.status == "fixed"}
    return with_derived(model, stored.derived_formulas, settable(stored, model), fixed)


def simulate_set(stored: StoredSet, model: Model, given: Mapping[str, object]) -> dict[str, Array]:
    """The model at a set's best values, but for those given."""
    settings, choices = settable(stored, model), label_choices(stored)
    labels = {name: str(x) for name, x in given.items() if name in choices and name not in settings}
    supplied = {name: x for name, x in given.items() if name not in labels}
    air = given.get(AIR.name, atmosphere_of(stored))
    for name in supplied.keys() & settings.keys():
        with located(name):
            supplied[name] = evaluation.in_si(settings[name], supplied[name], air)
    case = LabelledSet(stored, with_implied_labels(stored, labels), draws=0)
    best = {
        name: x.item() if np.shape(x) == (1, 1) and name not in supplied else x
        for name, x in prediction.case_values(case, model, supplied).items()
        if name in (*settings, *model.arguments(stored.parameters), *supplied)
    }
    evaluation.check_stand_ins(model, supplied)
    model = replace(model, stand_ins=())  # they have been worked out
    others = tuple(
        q for name, q in settings.items() if name not in model.arguments(best) and name in best
    )
    return evaluation.simulate(replace(model, parameters=(*model.parameters, *others)), best)


def of_landmarks(model: Model) -> Model:
    """The model of the landmarks, with the formulas of [derived] kept."""
    if not model.landmarks:
        raise InputError(f"the model {model.name} has no landmarks. Give all its inputs instead.")
    derive = formulas_of(model)
    derived = tuple(q for q in model.derived if q.name in derive.formulas)
    return replace(model.of_landmarks(), derived=derived, derive=derive)


def answer(stored: StoredSet, model: Model, question: Question) -> Predicted:
    model = _model_asked(stored, with_formulas(stored, model), question)
    settings = settable(stored, model)
    results = {q.name: q for q in (*model.outputs, *model.derived)}
    goal = _goal(stored, model, question, settings, results)
    most = inversion.MOST_ROWS if goal else grid.MOST_ROWS
    axes = grid.read_axes(
        stored, _with_more(model, settings, question), question.over, question.assume_si
    )
    if goal and (values := question.wanted.get(goal.target)) is not None:
        with located(goal.target):
            wanted = grid.read_axis(stored, results[goal.target], values, question.assume_si)
        axes = {goal.target: wanted} | axes

    rows = pd.DataFrame(index=[0])
    written: dict[str, str] = {}
    warnings: list[str] = []
    if question.record:
        read = (results[goal.target],) if goal and goal.target not in axes else ()
        reading = AsFitted(stored, question.assume_si, question.fitted_block)
        rows, record, written, warnings = read_conditions(
            reading, model, question.record, read, axes
        )
        warnings = [*question.record.warnings, *warnings]
        # A file's own readings of the unknown are shown, and not used.
        if goal:
            twins = {s.quantity.name for s in model.stand_ins if s.replaces == goal.unknown.name}
            unused = {goal.unknown.name, *twins} - {q.name for q in read}
            rows = rows.drop(columns=list(unused), errors="ignore")
    of_file = list(rows)
    rows = rows.assign(**{_ROW: range(len(rows))})
    if axes or not question.record:
        unknown = [goal.unknown.name] if goal else []
        rows = grid.with_every_label(stored, grid.crossed(rows, axes, most), most, unknown)
        rows, remarks = _with_what_was_held(stored, model, rows, goal)
        rows = grid.under_own_air(stored, rows, axes, results | settings)
        warnings += remarks
    elif goal:
        grid.check_size(len(rows), most)
    origin = rows.pop(_ROW)
    given = {*rows, goal.unknown.name} - {goal.target} if goal else set(rows)
    evaluation.check_stand_ins(model, given)

    if goal:
        found = inversion.solve(stored, model, rows, goal)
        warnings += dict.fromkeys(inversion.late_starts(stored, model, rows, goal))
    else:
        apart = _runs(stored, model, axes)
        found = prediction.predict(stored, model, rows, question.noise, apart)
        runs = prediction.labelled(stored, model, rows, apart)
        warnings += dict.fromkeys(x for run in runs for x in start_warnings(*run, model))
    as_read = None
    if question.record:
        as_read = _as_read(record, model, goal).iloc[origin[found.index]].reset_index(drop=True)
    known = {n: Quantity(n, "1") for n in rows if rows[n].dtype.kind == "f"}
    known |= {name: Quantity(name, unit_of_curve(stored, name)) for name in stored.curves}
    known |= _with_more(model, settings, question) | results
    known |= {f"{q.name}.sigma": Quantity(f"{q.name}.sigma", q.unit) for q in model.outputs}
    table = Predicted(
        stored,
        f"{goal.unknown.name} for a wanted {goal.target}" if goal else "Prediction",
        rows.loc[found.index].reset_index(drop=True),
        found.reset_index(drop=True),
        {name: q for name, q in known.items() if name in (*rows, *found)},
        [goal.unknown.name] if goal else [q.name for q in model.outputs if q.name in found],
        written | {name: axis.unit for name, axis in axes.items() if axis.unit},
        as_read,
        of_file,
        question.matrix,
        [_ON_NOISE if question.noise else _ON_INTERVALS],
        warnings,
        origin[found.index].tolist(),
    ).showing(question.matrix or question.show)
    if question.matrix:
        layout(table)  # tells if there is none
    return table


_ROW = " row"  # of the record; no quantity has such a name
_ON_INTERVALS = "± and ranges are 95 % intervals of the model's value. A reading scatters more."
_ON_NOISE = "± and ranges are 95 % intervals. A measured output's includes a reading's scatter."


def _with_more(
    model: Model, settings: dict[str, Quantity], question: Question
) -> dict[str, Quantity]:
    """The settings, with what only the question's names call for, such as a pulse."""
    names = [*question.over, *(question.record.units if question.record else ())]
    return {
        n: q
        for n, q in model.arguments(names).items()
        if n not in model.arguments() and not q.choices
    } | settings


def _model_asked(stored: StoredSet, model: Model, question: Question) -> Model:
    """A run without times is asked for its landmarks. With them, those are left out."""
    marks = model.landmarks
    if marks and model.is_time_series and not question.landmarks:
        named = {*question.over, (question.solve or "").partition("=")[0].strip()}
        if question.record:
            reading = AsFitted(stored, True, question.fitted_block)
            named |= {*read_conditions(reading, model, question.record).rows}
        if "time" in named or (question.record and not named & {*model.arguments()}):
            theirs = {q.name for q in marks.quantities}
            return replace(model, derived=tuple(q for q in model.derived if q.name not in theirs))
        return of_landmarks(model)
    if marks and question.landmarks and marks.along in question.over:
        raise InputError(f"landmarks hold for every {marks.along}. Leave it out.")
    return of_landmarks(model) if question.landmarks else model


def _goal(
    stored: StoredSet,
    model: Model,
    question: Question,
    settings: Mapping[str, Quantity],
    results: Mapping[str, Quantity],
) -> inversion.Goal | None:
    if not question.solve:
        if question.wanted:
            raise InputError("a wanted result needs something to solve for. Add --solve INPUT.")
        return None
    name, _, span = (part.strip() for part in question.solve.partition("="))
    if name not in settings:
        raise InputError(f"solve: '{name}' is nothing to set. {suggestion(name, settings)}")
    if name in question.over:
        raise InputError(f"{name} is both given and solved for. Leave it out of --over.")
    record = question.record
    targets = list(question.wanted) or [
        n for n in results if n != name and record and record.find(n)
    ]
    if len(targets) != 1:
        raise InputError(
            f'solve: say which one result is wanted, as in --for "{next(iter(results))}=…". '
            f"Choose from: {listing(targets or results, 20)}."
        )
    (target,) = targets
    if target not in results or target == name:
        raise InputError(
            f"there is no result '{target}'. {suggestion(target, results.keys() - {name})}"
        )
    if question.wanted.get(target) is None and not (record and record.find(target)):
        raise InputError(f'{target} has no wanted value. Give one, as in --for "{target}=…".')
    within = None
    if span:
        with located(f"solve {name}"):
            values = grid.read_axis(stored, settings[name], span, question.assume_si).values
            if values.min() == values.max():
                raise InputError("give where to look as LOW..HIGH, or leave that out.")
        within = float(values.min()), float(values.max())
    return inversion.Goal(settings[name], target, within, question.noise)


def _with_what_was_held(
    stored: StoredSet, model: Model, rows: pd.DataFrame, goal: inversion.Goal | None
) -> tuple[pd.DataFrame, list[str]]:
    """A column that had one value in the records keeps it. The remarks name those that scatter."""
    unknown = [goal.unknown.name] if goal else []
    held, remarks = rows.copy(), []
    supplied = (*(name for name in rows if not goal or name != goal.target), *unknown)
    for case, own in prediction.labelled(stored, model, rows, unknown=unknown):
        for name in prediction.missing(case, model, supplied):
            low, high = case.tested().get(name, (0.0, 1.0))
            if (level := held_inputs(case).get(name)) is not None:
                low, unit = level, settable(stored, model)[name].unit
                shown = Units.as_written(stored).of(name, unit)
                remarks.append(
                    f"The records held {stated({name: level}, {name: shown})}, so that is taken. "
                    f'For another value, add --over "{name}=…".'
                )
            elif low != high:
                hint = " Or ask for --landmarks." * bool(
                    model.landmarks and model.landmarks.along == name
                )
                raise InputError(
                    f'{name} varied in the records. Give it, as in --over "{name}=…".{hint}'
                )
            held.loc[own.index, name] = low
    return held, list(dict.fromkeys(remarks))


def _runs(stored: StoredSet, model: Model, axes: Mapping[str, object]) -> list[str]:
    """The axes that the model cannot take row by row."""
    if model.is_time_series:
        return [name for name in axes if name != "time"]
    columns = {
        *(q.name for q in model.inputs),
        *(r.name for r in stored.ranges),
        *label_choices(stored),
    }
    return [] if model.is_cheap else [name for name in axes if name not in columns]


def _as_read(record: Record, model: Model, goal: inversion.Goal | None) -> pd.DataFrame:
    given = {q.name for q in (*model.outputs, *([goal.unknown] if goal else []))}
    given -= {goal.target} if goal else set()
    return record.to_frame().rename(
        columns={
            c.heading: c.heading.replace(c.name, f"{c.name}_given", 1)
            for c in record.columns
            if c.name in given
        }
    )
