"""Some of calib's own predictions, which an exported model carries so that it can test itself."""

from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.handover.program import Program
from calib.uses.prediction import predict

MOST_GROUPS, MOST_RUNS, MOST_POINTS = 12, 2, 9
# Of each result's largest check value. A run may magnify a solver's error many thousand times.
TOLERANCE, TOLERANCE_OF_A_RUN = 1e-7, 2e-3


class Check(NamedTuple):
    """What calib predicts for one group. In a run, the rows are its times."""

    group: int
    given: dict[str, list[float]]
    expected: dict[str, list[float]]
    allowed: dict[str, float]


def check_values(program: Program) -> list[Check]:
    return [*islice(_of_each_group(program), MOST_RUNS if program.is_dynamic else MOST_GROUPS)]


def _of_each_group(program: Program) -> Iterator[Check]:
    best = program.stored.model_copy(update={"draws": {}})
    share = TOLERANCE_OF_A_RUN if program.is_dynamic else TOLERANCE
    names = [r.name for r in program.results if not (r.is_flag and program.is_dynamic)]
    for group, case in enumerate(program.cases):
        given = _conditions(program, group)
        labels = {f"<{column}>": label for column, label in case.labels.items()}
        found = predict(best, program.model, given.assign(**labels), noise=False)
        for name, words in program.model.flags.items():
            found[name] = [words in flags.split("; ") for flags in found["flags"]]
        found = found[[name for name in names if name in found]].astype(float)
        is_solved = np.isfinite(found).all(axis=1)
        given, found = given[is_solved], found[is_solved]
        if len(found):
            allowed = share * found.abs().max()
            yield Check(group, given.to_dict("list"), found.to_dict("list"), allowed.to_dict())


def _conditions(program: Program, group: int) -> pd.DataFrame:
    """A run with its inputs held, or else the middle and some corners of the tested range."""
    tested = program.cases[group].tested()
    inputs = [v for v in program.variables if v.role == "input" and v.name in tested]
    middle = {v.name: v.usual[group] for v in inputs}
    if program.is_dynamic:
        start = program.start_of(group)
        end = tested.get("time", (start, start + 1))[1]
        return pd.DataFrame({"time": np.linspace(start, end, MOST_POINTS), **middle})
    corners = islice(product(*(sorted({*tested[name]}) for name in middle)), MOST_POINTS - 1)
    rows = [middle, *(dict(zip(middle, corner, strict=True)) for corner in corners)]
    return pd.DataFrame(rows, index=range(len(rows)))
