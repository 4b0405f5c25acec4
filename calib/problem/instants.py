"""Running a time series with each instant once, however many readings were taken at it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.model.base import Model, Values
from calib.noise.terms import is_term


@dataclass(frozen=True)
class Instants:
    """Solvers refuse a repeated time. Rows of one time whose inputs differ are a step, and stay."""

    columns: tuple[str, ...]
    is_new: Array | None  # for each row; None if all are
    start: float | None = None  # of the run, if that is before its first row

    @classmethod
    def of(cls, columns: Mapping[str, Array], start: float | None = None) -> "Instants":
        """The columns are in the order of time."""
        if "time" not in columns:
            return cls((), None)
        changes = [x[1:] != x[:-1] for name, x in columns.items() if not is_term(name)]
        is_new = np.append(True, np.any(changes, axis=0))
        return cls(tuple(columns), None if is_new.all() and start is None else is_new, start)

    def once(self, values: Values) -> Values:
        if self.is_new is None:
            return values
        rows = np.append([0] * (self.start is not None), np.flatnonzero(self.is_new)).astype(int)
        found = {name: values[name][..., rows] for name in self.columns}
        if self.start is not None:
            found["time"] = np.append(self.start, found["time"][1:])
        return {**values, **found}

    def run(self, model: Model, values: Values) -> dict[str, Array]:
        """The model's results for every row."""
        if self.is_new is None:
            return model.run(values)
        instant = np.cumsum(self.is_new) - (self.start is None)

        def for_every_row(result: Any) -> Any:
            return result[..., instant] if np.shape(result)[-1:] == (instant[-1] + 1,) else result

        return {name: for_every_row(x) for name, x in model.run(self.once(values)).items()}
