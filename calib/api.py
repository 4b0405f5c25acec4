"""The Python entry points."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from calib.arrays import Array
from calib.formats.documents import validate
from calib.formats.fit_file import Layout
from calib.model.built_in import built_in_model
from calib.records import Record, read
from calib.runs.calibration import calibrate
from calib.runs.parameter_set import ParameterSet, load
from calib.runs.provenance import Settings
from calib.runs.result import Result
from calib.runs.workers import Workers
from calib.setup.study import FitSource, read_study
from calib.uses import evaluation

__all__ = ["ParameterSet", "Record", "Result", "fit", "load", "read_record", "simulate"]


def fit(
    source: FitSource,
    method: Literal["lsq", "mcmc"] = "mcmc",
    seed: int = 0,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Calibrate from a fit file, or from a dict of the same form.

    In a dict, `file` may be a DataFrame and `model` a function. "mcmc" runs least squares and then
    samples. The numbers depend on the seed, and not on `jobs` or on a Dask `scheduler`.
    """
    settings, study = Settings(method, seed), read_study(source)
    with Workers(jobs, scheduler) as workers:
        return calibrate(study, settings, workers.run)


def simulate(model: str, values: Mapping[str, Any]) -> dict[str, Array]:
    """Run a built-in model, SI in and SI out: its outputs, derived quantities and flags.

    Arrays broadcast against each other. For a time series, arrays of parameters make a batch of
    runs, and each result has shape (runs, times). Where there is no solution, outputs are NaN and
    the flag `no_solution` is set.
    """
    return evaluation.simulate(built_in_model(model), values)


def read_record(file: str | PathLike[str] | pd.DataFrame, **layout: Any) -> Record:
    """Read a table as a laboratory saved it. `layout` overrides guesses, as in a [[data]] block."""
    return read(file if isinstance(file, pd.DataFrame) else Path(file), validate(Layout, layout))
