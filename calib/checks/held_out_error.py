"""How well readings were predicted by a fit that had not seen them.

With e the error of each prediction, and y its reading:

    held-out error = √mean(e²),    relative error = √mean((e/y)²)

A tolerance shows something only if a forecast that knows no model would miss it, or do worse.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from calib.arrays import Array
from calib.checks.finding import Figures, Finding, percent, subject
from calib.checks.misfit import SURPRISING
from calib.errors import counted, listing
from calib.formats.parameter_set import OutputError
from calib.noise.laws import COVERAGE

# Shares of held-out readings inside the 95 % band. Normal errors give these where it is 1.4 and
# 2.9 times too narrow.
NARROW_BAND, FAILED_BAND = 0.85, 0.5
BETTER = 0.9  # of the naive error. A model that has learnt nothing often gains a few % by chance.
NEAR_ZERO = 0.02  # of the largest. A smaller reading may be zero, if its band is wider than it.
# A tolerance hides the low end if the worst relative error lies among the lowest readings and is
# large, and their RMS is both sizeable and well over what the tolerance seems to promise.
LOW_END, LARGE_WORST, LARGE_RMS, TIMES_PROMISED = 0.25, 0.25, 0.1, 2.0
# The error lies in one part of a range if a minority of the readings hold this share of its square,
# and if two levels of error beat one by more deviance than chance gives any cut.
MOST_OF_IT, PLAINLY_UNEVEN, FEWEST_IN_A_PART = 0.75, 15.0, 3


# Of an output, given its largest value: in SI, and as a share of each reading if stated so.
Tolerance = Callable[[str, float], tuple[float, float | None] | None]


@dataclass(frozen=True)
class Score:
    """The held-out error of one output in one group.

    `rows` has the columns of `Checked.table`, and `inputs` the conditions of the same readings.
    """

    rows: pd.DataFrame
    inputs: pd.DataFrame
    tolerance: Tolerance
    figures: Figures
    record: str | None = None  # if it was never fitted
    fitted: OutputError | None = None  # and then, what the fit found for that output
    is_nearly_right: bool = False  # the fit has said so, and a narrow band follows from that

    @cached_property
    def error(self) -> OutputError:
        rows, held, fitted = self.rows, self._held, self.fitted
        output, shares = rows.output.iloc[0], self._shares(held.held_out)
        largest = max(rows.measured.abs().max(), fitted.largest if fitted else 0.0)
        size, of_reading = self.tolerance(output, largest) or (None, None)
        return OutputError(
            output=output,
            group=rows.group.iloc[0] or None,
            fit=fitted.fit if fitted else _rms(rows.residual) or 0.0,
            held_out=_rms(held.measured - held.held_out),
            largest=largest,
            mean=None if self.record else rows.measured.mean(),
            tolerance=size,
            relative_tolerance=of_reading,
            held_out_readings=len(held),
            inside_band=held.inside_band.mean() if held.inside_band.notna().any() else None,
            naive=_rms(held.measured - held.naive),
            relative=_rms(shares),
            worst_relative=shares.max() if len(shares) else None,
            where=self._where(largest),
            record=self.record,
        )

    @property
    def name(self) -> str:
        name = subject(self.error.output, self.error.group)
        return f"{name} in {self.record}" if self.record else name

    def findings(self) -> Iterator[Finding]:
        error, rows = self.error, self.rows
        if len(unsolved := rows[np.isinf(rows.held_out)]):
            cure = (
                "Check the record there" if "time" in self.inputs else "Add points near those rows"
            )
            when = "" if self.record else ", when they are held out of the fit"
            yield Finding(
                "no-solution",
                f"The model has no solution for {self.name} at rows {listing(unsolved.row)}{when}.",
                "Check those rows, or calibrate near them." if self.record else f"{cure}.",
                fails=bool(self.record) or error.tolerance is not None,
                decisive=True,
            )
        if error.held_out is not None and error.tolerance is not None:
            excess = [*self._excess(error.held_out, error.tolerance)]
            yield from excess or self._low_end(error.tolerance)
        if error.inside_band is not None:
            yield from self._band(error.inside_band)

    @property
    def is_telling(self) -> bool:
        """Whether meeting the tolerance says anything about the model."""
        error = self.error
        if error.held_out is None or error.tolerance is None or error.naive is None:
            return error.held_out is not None
        relative = _rms(self._shares(self._held.naive))
        if error.relative_tolerance and relative is not None and error.relative is not None:
            return relative > error.relative_tolerance or error.relative < BETTER * relative
        return error.naive > error.tolerance or error.held_out < BETTER * error.naive

    def untold(self, naive: str) -> Finding:
        """Why it is not telling. `naive` says what that forecast was."""
        error = self.error
        if error.held_out is None or error.naive is None:
            return Finding(
                "not-held-out",
                f"No reading of {self.name} could be held out and predicted, so its "
                "tolerance is not shown.",
                "Choose a hold_out column that leaves data for every coefficient.",
                fails=True,
            )
        model, plain = (self.figures.size(error.output, x) for x in (error.held_out, error.naive))
        return Finding(
            "naive",
            f"A naive forecast ({naive}) meets the tolerance too, and the model does no "
            "better: {}.",
            "Test over a wider range, or state a tighter tolerance.",
            about=f"{self.name} errs by {model} against {plain}",
            withholds=True,
        )

    @cached_property
    def _held(self) -> pd.DataFrame:
        return self.rows[np.isfinite(self.rows.held_out)]

    def _shares(self, predicted: pd.Series) -> pd.Series:
        """Each error over its reading, but for the readings that cannot be told from zero."""
        held, size = self._held, self._held.measured.abs()
        is_zero = (size == 0) | ((size < NEAR_ZERO * size.max()) & (size <= held.reach))
        return ((held.measured - predicted).abs() / size)[~is_zero]

    def _excess(self, held_out: float, tolerance: float) -> Iterator[Finding]:
        error = self.error
        if error.relative and error.relative > (error.relative_tolerance or np.inf):
            found, allowed = f"{error.relative:.1%} of the reading", error.relative_tolerance
        elif held_out <= tolerance:
            return
        elif error.largest:
            found = f"{held_out / error.largest:.1%} of its largest value"
            allowed = tolerance / error.largest
        else:
            found, allowed = self.figures.size(error.output, held_out), None
        kind, cure = "held-out error", "Look at the residuals for bad rows or a missing effect."
        if self.record:
            kind, cure = "error", "Look for what differs from the calibration, or fit again."
        yield Finding(
            "over-tolerance",
            f"The {kind} of {self.name} is {found}, over the tolerance"
            f"{f' of {allowed:.1%}' if allowed else ''}"
            f"{f'; {error.where}' if error.where else ''}.",
            cure,
            fails=True,
        )

    def _low_end(self, tolerance: float) -> Iterator[Finding]:
        error, measured = self.error, self._held.measured
        shares = self._shares(self._held.held_out)
        if error.relative_tolerance:
            if left_out := len(measured) - len(shares):
                yield Finding(
                    "near-zero",
                    "Too near zero to have a relative error: {}.",
                    "These count only against the same share of the largest value.",
                    about=f"{counted(left_out, 'reading')} of {self.name}",
                    withholds=not len(shares),
                )
            return
        sizes = measured[shares.index].abs()
        if not len(shares) or np.ptp(np.sign(measured[shares.index])):  # no end of it is low
            return
        low, worst = shares[sizes <= sizes.quantile(LOW_END)], shares.idxmax()
        promised = max(LARGE_RMS, TIMES_PROMISED * tolerance / error.largest)
        if worst in low.index and shares[worst] > LARGE_WORST and (_rms(low) or 0) > promised:
            at = self.figures.value(error.output, measured[worst])
            yield Finding(
                "low-end",
                "The tolerance is met, but hides a large relative error at the low end: {}.",
                'If low values matter, state the tolerance as in "5 % of reading".',
                about=f"{self.name} is {percent(shares[worst])} off at {at}",
                decisive=True,
            )

    def _band(self, inside: float) -> Iterator[Finding]:
        from scipy.special import bdtr

        count = self.error.held_out_readings // 2  # they share a fit's error, so count for less
        if inside < NARROW_BAND and bdtr(round(inside * count), count, COVERAGE) < SURPRISING:
            kind = "held-out "
            cure = "Look for a missing effect, or for noise that grows with the reading."
            if self.record:
                kind = ""
                cure = (
                    "The device or a sensor has changed, or the set's uncertainty leaves "
                    "something out."
                )
            yield Finding(
                "narrow-band",
                f"Only {inside:.0%} of the {kind}readings of {self.name} fall inside the 95 % band"
                + ("." if self.record else ", so the band is too narrow."),
                cure,
                fails=inside < FAILED_BAND and not self.is_nearly_right,
                decisive=True,
            )

    def _where(self, largest: float) -> str | None:
        """The narrowest end of an input's range that holds most of the error."""
        squares = ((self._held.measured - self._held.held_out) ** 2).to_numpy()
        cuts = [
            (*cut, name, side)
            for name, column in self.inputs.loc[self._held.index].items()
            for side in (1, -1)
            if (cut := _first_cut(side * column.to_numpy(), squares))
        ]
        if not cuts or not largest:
            return None
        _, share, rest, last, first, name, side = max(cuts)
        edge, beyond = (self.figures.value(str(name), side * x) for x in (last, first))
        part, other = f"up to {edge}", f"from {beyond} up"
        if side < 0:
            part, other = f"from {edge} up", f"up to {beyond}"
        return (
            f"{percent(share)} of the squared error is at {name} {part}; {other} the error is "
            f"{percent(rest / largest)} of the largest value"
        )


def _first_cut(x: Array, squares: Array) -> tuple[float, ...] | None:
    """The best split of the errors along x: its gain in deviance, the share below it, the RMS above
    it, and x on each side of it.
    """
    count, order = len(x), np.argsort(x)
    if count < 2 * FEWEST_IN_A_PART or np.isnan(x).any() or not squares.any():
        return None
    x, total = x[order], squares.sum()
    below, inside = np.arange(1, count), np.cumsum(squares[order])[:-1]
    rest = np.cumsum(squares[order][::-1])[-2::-1] / (count - below)
    with np.errstate(divide="ignore"):
        gain = count * np.log(total / count) - below * np.log(inside / below)
        gain -= (count - below) * np.log(rest)
    counts = (below >= FEWEST_IN_A_PART) & (below <= count / 2) & (np.diff(x) > 0)
    plain = np.flatnonzero(counts & (inside > MOST_OF_IT * total) & (gain > PLAINLY_UNEVEN))
    return next(((gain[k], inside[k] / total, rest[k] ** 0.5, *x[k : k + 2]) for k in plain), None)


def _rms(values: pd.Series) -> float | None:
    return float((values**2).mean() ** 0.5) if values.notna().any() else None
