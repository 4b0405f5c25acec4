"""The one test of whether conditions lie within what a calibration covered.

Each input has its span. A combination of inputs, each within its span, is outside too if its
leverage, (x − mean)ᵀ·S⁻¹·(x − mean), exceeds that of every tested row. This is the usual test for
hidden extrapolation in regression.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Hull
from calib.formulas.functions import ROUNDING
from calib.model.base import Model, Span, Values
from calib.problem.block import CURVE_PART
from calib.results.cases import LabelledSet
from calib.setup.models.curves import TESTED_ANGLES, is_of_a_curve

SLACK = 0.02  # of a span: a repeated test never has quite the same ends


@dataclass(frozen=True)
class TestedRange:
    spans: dict[str, Span]  # a value that the calibration held is a span of no width
    words: Mapping[str, Sequence[str]]  # of a user's function
    hull: Hull | None
    model: Model

    @classmethod
    def of(cls, case: LabelledSet, model: Model) -> "TestedRange":
        stored, swept = case.stored, case.tested(derived=True)
        held = case.held()
        spans = {q.name: held[q.if_absent] for q in model.parameters if q.if_absent in held}
        spans |= {q.name: (0.0, 0.0) for q in model.inputs if q.if_absent}  # none was logged
        spans |= held | case.tested() | {n: x for n, x in swept.items() if n in stored.ties}
        # A curve is judged by its argument, and may well pass its tested values between two points.
        spans = {
            n: x
            for n, x in spans.items()
            if n not in stored.curves and not is_of_a_curve(n, stored.curves)
        }
        spans |= {f"{name}{CURVE_PART}angle": TESTED_ANGLES for name in stored.curves}
        if model.landmarks and model.landmarks.along not in model.arguments():
            spans |= {name: swept[of] for name, of in model.landmarks.swept.items() if of in swept}
        fitting = [hull for hull in stored.hulls if hull.labels.items() <= case.labels.items()]
        hull = max(fitting, key=lambda each: len(each.labels), default=None)
        return cls(spans, stored.text_columns, hull, model)

    def ends(self, name: str, slack: float = 0.0) -> Span:
        low, high = self.spans[name]
        room = slack * (high - low or abs(high)) + ROUNDING * max(abs(low), abs(high))
        return low - room, high + room

    def beyond(self, values: Values, slack: float = 0.0) -> Iterator[tuple[str, Array]]:
        """For each value that has a tested span, the rows in which it leaves that span."""
        for name, x in values.items():
            if name in self.words:
                yield name, ~np.isin(x, self.words[name])
            elif name in self.spans and not isinstance(x, str):
                low, high = self.ends(name, slack)
                yield name, np.less(x, low) | np.greater(x, high)

    def is_untried(self, values: Values) -> Array:
        """The rows whose combination of inputs lies outside the tested ellipsoid."""
        if not (self.hull and values.keys() >= set(self.hull.names)):
            return np.zeros(1, dtype=bool)
        x = np.stack(np.broadcast_arrays(*(values[name] for name in self.hull.names)), axis=-1)
        return np.asarray(
            (((x - self.hull.centre) @ np.transpose(self.hull.axes)) ** 2).sum(-1) > 1
        )

    def additions(self, names: Collection[str]) -> set[str]:
        """The parameters that the calibration did without, as a wave speed or a second pulse."""
        model = self.model
        optional = {
            q.name for q in (*model.parameters, *model.repeated(names)) if q.default is None
        }
        return (optional & {*names}) - {*self.spans, *self.words, *model.settings}

    def outside(self, values: Values) -> Array:
        found = self.is_untried(values) | bool(self.additions(values))
        for _, is_beyond in self.beyond(values):
            found = found | is_beyond
        return found


def hull_of(blocks: Sequence[Mapping[str, Array]], labels: dict[str, str]) -> Hull | None:
    """The ellipsoid about the columns that every block has. One input alone has only its span."""
    names = [name for name in blocks[0] if all(name in block for block in blocks)]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in names}
    columns = {name: x for name, x in columns.items() if np.isfinite(x).all() and np.ptp(x)}
    if len(columns) < 2:
        return None
    rows = np.column_stack([*columns.values()])
    centre, spans = rows.mean(axis=0), np.ptp(rows, axis=0)
    shares = (rows - centre) / spans
    # The slack gives a width to inputs that moved together, and the margin keeps every row inside.
    spread = shares.T @ shares / len(rows) + SLACK**2 * np.eye(len(columns))
    axes = np.linalg.inv(np.linalg.cholesky(spread))
    axes /= (1 + SLACK) * np.linalg.norm(shares @ axes.T, axis=1).max() * spans
    return Hull(names=[*columns], centre=centre.tolist(), axes=axes.tolist(), labels=labels)
