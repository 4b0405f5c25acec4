"""A finished calibration, and its folder."""

import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import PrivateAttr

from calib.checks.verdict import Checked
from calib.files import leftovers, write_files
from calib.problem.study import Study
from calib.results.cases import UsersModel
from calib.results.parameter_set import ParameterSet
from calib.results.posterior import posterior_file
from calib.results.table import as_csv
from calib.results.views import residual_table, views

WORK = ".calib"  # in a result's folder: its lock, its checkpoints, and the list of its files


class Result(ParameterSet):
    """A parameter set that still has its data, and so can write the report."""

    _study: Study = PrivateAttr()
    _parts: list[Checked] = PrivateAttr()

    @classmethod
    def of(cls, fields: Mapping[str, Any], study: Study, parts: list[Checked]) -> "Result":
        result = cls(**fields)
        result._study, result._parts = study, parts
        return result

    @property
    def residuals(self) -> pd.DataFrame:
        """One row a reading, as in residuals.csv."""
        return residual_table(self._study, self._parts)

    def predict(
        self, conditions: Any, *, noise: bool = False, model: UsersModel = None
    ) -> pd.DataFrame:
        return super().predict(conditions, noise=noise, model=model or self._study.function)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write parameters.json, report.html, residuals.csv, the figures and any posterior.nc."""
        files = result_files(self)
        with claimed(Path(folder)):
            publish(Path(folder), files)


def result_files(result: Result) -> dict[str, bytes]:
    from calib.report.page import report_files

    files = report_files(result, views(result._study, result._parts))
    files["residuals.csv"] = as_csv(result.residuals)
    if result.sampling:
        files["posterior.nc"] = posterior_file([part.solution for part in result._parts])
    return files | {"parameters.json": result.to_json().encode()}


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Wait until no other run has the folder. The system frees it if a run is killed."""
    from filelock import FileLock

    (folder / WORK).mkdir(parents=True, exist_ok=True)
    with FileLock(folder / WORK / "lock"):
        yield


def publish(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier result. Files that calib did not write are left alone."""
    for staging in leftovers(folder):
        shutil.rmtree(staging, ignore_errors=True)
    stale = {*_listed(folder), "posterior.nc"} - set(files)
    write_files(folder, {f"{WORK}/files": "\n".join(files).encode(), **files})
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def is_whole(folder: Path) -> bool:
    names = _listed(folder)
    return bool(names) and all((folder / name).exists() for name in names)


def _listed(folder: Path) -> list[str]:
    listing = folder / WORK / "files"
    names = listing.read_text(errors="replace").splitlines() if listing.exists() else []
    return [name for name in names if re.fullmatch(r"(figures/)?\w[\w.-]*", name)]
