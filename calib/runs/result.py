"""A finished calibration, and its files."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import PrivateAttr

from calib.checks.verdict import Checked
from calib.inference.tasks import Runner, in_turn
from calib.model.charts import Chart
from calib.present.sheets.csv_file import as_csv
from calib.results.curves import curve_charts
from calib.results.named_again import UsersModel
from calib.results.posterior import posterior_file
from calib.results.residual_table import residual_table
from calib.results.views import Views, views
from calib.runs.folder import claimed, publish
from calib.runs.parameter_set import ParameterSet
from calib.setup.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ParameterSet):
    """A parameter set that still has its data, and so can write the report."""

    _study: Study = PrivateAttr()
    _parts: list[Checked] = PrivateAttr()
    _unseen: list[Chart] = PrivateAttr()  # of the records that were kept for validation

    @classmethod
    def of(
        cls, fields: Mapping[str, Any], study: Study, parts: list[Checked], unseen: list[Chart]
    ) -> "Result":
        result = cls(**fields)
        result._study, result._parts, result._unseen = study, parts, unseen
        return result

    @property
    def residuals(self) -> pd.DataFrame:
        """One row a reading, as in residuals.csv."""
        return residual_table(self._study, self._parts)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by title: the fit, the device's charts, residuals and draws."""
        from calib.present.report.page import figures_of

        return figures_of(self, self._views())

    def _views(self) -> Views:
        found = views(self._study, self._parts, self._unseen)
        return replace(found, device=[*curve_charts(self), *found.device])

    def _named(self, model: UsersModel) -> UsersModel:
        return model or self._study.users_model

    def save(self, folder: str | PathLike[str]) -> None:
        """Write parameters.json, report.html, residuals.csv, the figures and any posterior.nc."""
        files = result_files(self)
        with claimed(Path(folder)):
            publish(Path(folder), files)


def result_files(result: Result, run: Runner = in_turn) -> dict[str, bytes]:
    from calib.present.report.page import report_files

    files = report_files(result, result._views(), run)
    files["residuals.csv"] = as_csv(result.residuals)
    if result.sampling:
        files["posterior.nc"] = posterior_file([part.solution for part in result._parts])
    return files | {"parameters.json": result.to_json().encode()}
