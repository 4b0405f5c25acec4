"""The Python entry points."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from calib.arrays import Array
from calib.formats.documents import validate
from calib.formats.fit_file import Layout
from calib.formulas.tracing import equations
from calib.model.base import Model
from calib.records import Record, read
from calib.runs.calibration import calibrate
from calib.runs.parameter_set import ParameterSet, load
from calib.runs.provenance import Settings
from calib.runs.result import Result
from calib.runs.workers import Workers
from calib.setup.drafting.first_fit import new
from calib.setup.models.model_file import whole_model
from calib.setup.study import FitSource, read_study
from calib.uses import evaluation
from calib.uses.compare import compare as ranked
from calib.uses.compare import standings_frame
from calib.uses.questions import simulate_set, with_formulas

__all__ = [
    "ParameterSet",
    "Record",
    "Result",
    "compare",
    "equations",
    "fit",
    "load",
    "new",
    "read_record",
    "simulate",
]


def fit(
    source: FitSource,
    method: Literal["lsq", "mcmc"] = "mcmc",
    seed: int = 0,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Calibrate a model against its records.

    Args:
        source: A fit file, or a dict of the same form. In a dict, `file` may be a DataFrame,
            `model` a function, a Model or an lmfit.Model, and `parameters` lmfit.Parameters.
        method: "lsq" for least squares. "mcmc" runs that, and then samples the posterior.
        seed: The same seed gives the same numbers, whatever `jobs` and `scheduler` are.
        jobs: How many cores to use; all by default.
        scheduler: The address of a Dask scheduler, to run on its cluster.

    Example:
        result = calib.fit("flume.toml", method="lsq")
        print(result.validation.verdict, result.parameters["zeta_port"].interval)
        result.save("results/flume")
    """
    settings, study = Settings(method, seed), read_study(source)
    with Workers(jobs, scheduler) as workers:
        return calibrate(study, settings, workers.run)


def simulate(model: str | Model | ParameterSet, values: Mapping[str, object]) -> dict[str, Array]:
    """Run a model, SI in and SI out: its outputs, derived quantities and flags.

    Arrays broadcast against each other. For a time series, arrays of parameters make a batch of
    runs, and each result has shape (runs, times). Where there is no solution, outputs are NaN and
    the flag `no_solution` is set.

    Args:
        model: A built-in's name, a Model, or "mine.py:MODEL", which runs that file. Or a
            parameter set, whose best values fill in what `values` leaves out.
        values: Numbers in SI, or text with a unit. For a set, also labels such as {"size": "1in"}.

    Example:
        pipe = {"diameter": "40 mm", "length": 2, "roughness": 0, "flow": [1e-3, 2e-3]}
        calib.simulate("pipe", pipe)["head_loss"]
    """
    if not isinstance(model, ParameterSet):
        return evaluation.simulate(whole_model(model), values)
    return simulate_set(model, with_formulas(model, model._model()), values)


def compare(*sets: ParameterSet | str | PathLike[str], **named: ParameterSet) -> pd.DataFrame:
    """Rank fits of the same readings, the best by AIC first. Give sets, or their paths.

    A row is named after its keyword, its path or its position. `held_out_OUTPUT` is the RMS error
    on readings that were left out, as a share of the largest.

    Example:
        calib.compare(constant=calib.load("results/a"), curve=calib.load("results/b"))
    """
    every = {
        f"set {k}" if isinstance(x, ParameterSet) else str(x): x
        if isinstance(x, ParameterSet)
        else load(x)
        for k, x in enumerate(sets, 1)
    }
    return standings_frame(ranked(every | named))


def read_record(file: str | PathLike[str] | pd.DataFrame, **layout: Any) -> Record:
    """Read a table as a laboratory saved it.

    Args:
        file: Its path, or a DataFrame.
        **layout: Keys that override guesses, as in a [[data]] block.

    Example:
        record = calib.read_record("bench.xlsx", sheet="Run 2")
        print(record.units, record["flow"])
    """
    return read(file if isinstance(file, pd.DataFrame) else Path(file), validate(Layout, layout))
