"""The parameter set, as a program holds it."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calib.errors import InputError, located
from calib.files import write_files
from calib.formats.fit_file import Layout
from calib.formats.parameter_set import StoredSet, read_set
from calib.present.summary import summary_html, summary_text
from calib.records import read
from calib.results.stored_model import model_of
from calib.results.users_model import UsersModel
from calib.uses.prediction import predict, read_conditions
from calib.uses.stamped import on_stored_clock


class ParameterSet(StoredSet):
    """Calibrated values, with uncertainty, checks and provenance. Its fields are the JSON's."""

    def predict(
        self, conditions: Any, *, noise: bool = False, model: UsersModel = None
    ) -> pd.DataFrame:
        """The conditions, then each output with its 95 % band, `outside_range` and `flags`.

        `conditions` is a DataFrame or a dict of columns, in SI unless a heading has a unit.
        `noise` adds the scatter of a reading to the band. A user's `model` must be named again.
        """
        physics = model_of(self, model)
        conditions = _as_frame(conditions)
        record = read(conditions.reset_index(drop=True), Layout())
        with located("the conditions"):
            record, doubts = on_stored_clock(self, physics, record)
            found = predict(self, physics, read_conditions(self, physics, record, True), noise)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        # A row with nothing in it is no part of the record.
        found = found.set_axis(record.rows - 2).reindex(range(len(conditions)))
        found = found.fillna({"flags": "empty cell", "outside_range": False}).astype(
            {"outside_range": bool}
        )
        measured = {name: f"{name}_given" for name in conditions if name in found}
        return pd.concat(
            [conditions.rename(columns=measured), found.set_axis(conditions.index)], axis=1
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Write parameters.json into `folder`."""
        write_files(Path(folder), {"parameters.json": self.to_json().encode()})

    def __repr__(self) -> str:
        return summary_text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return summary_html(self)


def _as_frame(conditions: Any) -> pd.DataFrame:
    scalars = isinstance(conditions, Mapping) and all(map(np.isscalar, conditions.values()))
    try:
        return pd.DataFrame([conditions] if scalars else conditions)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the conditions are not a table ({error}). Give a DataFrame, or a dict of columns of "
            "one length; for a file, calib.read_record(file).to_frame()."
        ) from None


def load(path: str | PathLike[str]) -> ParameterSet:
    """Read a parameters.json, or the one in a folder. This never runs a user's code."""
    with located(path):
        return read_set(Path(path), ParameterSet)
