"""A fit, against what its stored set predicts at the record's own rows."""

import tempfile
import warnings

import numpy as np
import pandas as pd

import calib
from calib.noise.terms import kind_of, sensor_of
from calib.results.cases import label_choices
from calib.results.channels import block_values

# These take minutes, so a benchmark runs them.
SLOW = (
    *("fits/feed-rough-laws.toml", "fits/feed-system-drift.toml", "fits/feed-two-lines.toml"),
    "tests/cases/pump/long-1200-cycle/fit.toml",
)


def round_trip(result):
    """The largest difference as a share of the output's size, and the rows marked as outside.

    A prediction is of the truth. So where the fit had a sensor's faults or a filter, its values are
    taken before those. Otherwise they are the ones in residuals.csv.
    """
    with tempfile.TemporaryDirectory() as folder:
        calib.ParameterSet.save(result, folder)
        stored = calib.load(folder)
    terms = {kind_of(name.partition("[")[0]) for name in {**stored.parameters, **stored.noise}}
    is_plain = terms <= {"", "sigma", "relative", "correlation", "scatter"}
    gaps, marked = [], 0
    for part in result._parts:
        problem = part.residuals.problem
        for number, block in problem.blocks.items():
            values = block_values(part.solution, block)
            found = _predicted(result, stored, block, values, corrected=block.known)
            truth = block.run(problem.model, values)
            # The tested range is of the inputs as read, unless a sensor was corrected on purpose.
            faults = [n for n in (*block.known, *block.free) if kind_of(n) in ("offset", "gain")]
            as_read = _predicted(result, stored, block, values, [*map(sensor_of, faults)])
            for at in problem.readings.channels_by_block.get(number, ()):
                name, rows = problem.readings.output[at.start], problem.readings.position[at]
                fitted = part.residuals.mean[at] if is_plain else np.ravel(truth[name])[rows]
                gap = found[name].to_numpy()[rows] - fitted
                gap = np.sin(gap / 2) if problem.readings.wraps[at.start] else gap
                gaps.append(np.abs(gap) / np.abs(fitted).max())
                marked += as_read.outside_range.to_numpy()[rows].sum()
    return np.concatenate(gaps).max(), marked


def _predicted(result, stored, block, values, corrected):
    given = {*block.conditions, *block.texts, *block.chain.raws} - stored.ties.keys()
    columns = {n: np.ravel((values if n in corrected else block.known)[n]) for n in given}
    labels = {"record": block.record} | block.labels
    columns |= {name: labels[name] for name in label_choices(stored) if name in labels}
    with warnings.catch_warnings(action="ignore"):
        return stored.predict(pd.DataFrame(columns), model=result._study.users_model)
