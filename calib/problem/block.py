"""The rows of one record that share their labels, and so one value of every parameter."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.model.base import WANTED, Model, Values
from calib.model.failures import NoSolution
from calib.noise.terms import is_term
from calib.problem.chain import Chain, expected_reading
from calib.problem.instants import Instants

CURVE_PART = "_curve_"  # within the name of each tie that makes up a curve


@dataclass(frozen=True)
class Block:
    record: str
    labels: dict[str, str]  # its value in each `per` or `run` column
    rows: Array  # in the file; 0 for a time that only a driver has
    known: dict[str, Any]  # fixed values, options and columns
    free: dict[str, str]  # quantity: the unknown that stands for it
    nudges: dict[str, Array]  # for each input with errors, a step of about their size
    hold_out: Array | None = None  # each row's value of the hold-out column
    defaults: frozenset[str] = frozenset()  # what the model supplied
    notes: tuple[str, ...] = ()  # what was made of its rows
    spare: dict[str, Array] = field(default_factory=dict)  # settings that the model does not take
    chain: Chain = field(default_factory=Chain)
    # A table in a fit of runs in time. Its rows are the landmarks of whole runs.
    is_table: bool = False

    @property
    def group(self) -> str | None:
        return ", ".join(self.labels.values()) or None

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of numbers, but for those that only formulas take."""
        return {
            name: x
            for name, x in self.known.items()
            if np.ndim(x) and x.dtype != object and name not in self.chain.raws
        }

    @property
    def conditions(self) -> dict[str, Array]:
        """The columns that a user knows as such: no term of the noise, and no part of a curve."""
        return {n: x for n, x in self.columns.items() if not is_term(n) and CURVE_PART not in n}

    @property
    def texts(self) -> dict[str, Array]:
        """The columns of words that a function takes."""
        return {name: x for name, x in self.known.items() if np.ndim(x) and x.dtype == object}

    @property
    def clock(self) -> Array:
        """Time in typical steps, or else the order of the rows."""
        if not self.typical_step:
            return np.arange(len(self.rows), dtype=float)
        return np.asarray(self.known["time"] / self.typical_step)

    @cached_property
    def typical_step(self) -> float:
        """The median step in time, or zero where there is no time."""
        steps = np.diff(self.columns.get("time", []))
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0

    def head(self, rows: int) -> "Block":
        def cut(values: Mapping[str, Array]) -> dict[str, Array]:
            return {name: column[:rows] for name, column in values.items()}

        known = self.known | cut({name: x for name, x in self.known.items() if np.ndim(x)})
        return replace(self, rows=self.rows[:rows], known=known, nudges=cut(self.nudges))

    def values(
        self, x: Array, index: Mapping[str, int], nudges: Mapping[str, Array] | None = None
    ) -> dict[str, Any]:
        """What the model is called with, for the sets `x`. A sensor's faults are taken out."""
        values = self.known | {q: x[:, index[name], None] for q, name in self.free.items()}
        return self.chain.applied(values, nudges or {})

    def run(self, model: Model, values: Values) -> dict[str, Array]:
        """The model's results for every row. A time series is given each instant once."""
        model = self.model_for_rows(model)
        return self.instants.run(model, values) if model.is_time_series else model.run(values)

    def model_for_rows(self, model: Model) -> Model:
        """The fit's model, as these rows read it."""
        return model.of_landmarks() if self.is_table else model

    @cached_property
    def instants(self) -> Instants:
        return Instants.of(self.columns | self.texts)

    def expected(self, model: Model, values: Values, outputs: list[str], sets: int) -> list[Array]:
        """What the sensors should read: (sets, rows) for each output."""
        try:
            # A compiled solver stores only what is wanted.
            wanted = {WANTED: outputs} if self.model_for_rows(model).dynamics else {}
            results = self.run(model, {**values, **wanted})
        except NoSolution:
            results = {}
        expected = []
        for name in outputs:
            truth = expected_reading(values, name, results.get(name, np.nan))
            shape = (sets, len(self.rows))
            expected.append(truth if np.shape(truth) == shape else np.broadcast_to(truth, shape))
        return expected

    def input_slopes(
        self,
        model: Model,
        x: Array,
        index: Mapping[str, int],
        outputs: list[str],
        centre: list[Array],
    ) -> dict[str, list[Array]]:
        """For each input with errors, the slope of each output. `centre` is what is `expected`."""
        moves = [{name: sign * step} for name, step in self.nudges.items() for sign in (1, -1)]
        if model.equations:  # one batch of all the moves costs little more than one of them
            nudges = {
                name: np.repeat([move.get(name, 0 * step) for move in moves], len(x), axis=0)
                for name, step in self.nudges.items()
            }
            calls = [(np.tile(x, (len(moves), 1)), nudges)]
        else:  # a user's code is given plain columns
            calls = [(x, move) for move in moves]
        found = [
            self.expected(model, self.values(at, index, by), outputs, len(at)) for at, by in calls
        ]
        sides: Array = np.concatenate(found, axis=1).reshape(len(outputs), len(moves), len(x), -1)
        return {
            name: [*secant(sides[:, 2 * k], np.array(centre), sides[:, 2 * k + 1]) / step]
            for k, (name, step) in enumerate(self.nudges.items())
        }


def secant(above: Array, centre: Array, below: Array) -> Array:
    """The change over one step, from both sides or from the one that has a solution."""
    up, down = above - centre, centre - below
    return np.nan_to_num(
        np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))
    )
