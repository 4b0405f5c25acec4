"""When a run of written differential equations starts, if the conditions do not begin with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calib.errors import listing
from calib.model.base import Model, Values
from calib.results.cases import LabelledSet


def earlier_start(case: LabelledSet, model: Model, conditions: Values) -> float | None:
    """The time of the fitted first state, if the conditions ask about that run from later on."""
    return min(_earlier_starts(case, model, conditions), default=None)


def _earlier_starts(case: LabelledSet, model: Model, conditions: Values) -> set[float]:
    """The starts of the fitted runs that hold the first time asked for, or else that came before.

    With a first state of their own, or an input that varies, the conditions describe another run.
    """
    if not (model.dynamics and case.stored.formulas and "time" in conditions):
        return set()
    inputs = (x for name, x in conditions.items() if name != "time" and np.ndim(x) == 1)
    if any(map(model.is_of_run, conditions)) or any((x != x[0]).any() for x in inputs):
        return set()
    first = np.min(conditions["time"])
    begun = [run for run in case.runs() if run.low <= first]
    starts = {run.low for run in begun if first <= run.high} or {run.low for run in begun}
    return set() if first in starts else starts


def start_warnings(case: LabelledSet, rows: pd.DataFrame, model: Model) -> Iterator[str]:
    """Warn if it is open which run is meant, or if a fitted first state is moved in time."""
    if not (model.dynamics and case.stored.formulas and "time" in rows):
        return
    first = rows["time"].min()
    starts = _earlier_starts(case, model, {name: rows[name].to_numpy() for name in rows})
    if len(starts) > 1:
        times = listing(f"{start:g} s" for start in sorted(starts))
        labels = listing(dict.fromkeys(column for run in case.runs() for column in run.labels))
        yield (
            f"The set's runs start at different times ({times}), and the earliest is taken. "
            f"To choose, give a column {labels}."
        )
    entries = {q: case.stored.parameters.get(name) for q, name in case.names(tuple(rows)).items()}
    fitted = [q for q, entry in entries.items() if entry and entry.status != "fixed"]
    states = [name for name in fitted if model.is_of_run(name) and name not in rows]
    if states and not starts and all(run.low != first for run in case.runs()):
        yield (
            f"The run starts at {first:g} s, from the value of {listing(states)} at another time. "
            "Give the first state of this run, if it differs."
        )
