"""All checks together: the errors of each output, the findings, and the verdict."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.checks.cross_validation import HeldOut
from calib.checks.finding import Finding, sentences, subject
from calib.checks.identifiability import identifiability
from calib.checks.residuals import SURPRISING, Residuals
from calib.errors import counted, listing
from calib.formats.parameter_set import OutputError, Validation
from calib.inference.solution import Solution
from calib.noise.laws import COVERAGE

MOST_OUTLIERS = 100  # that a parameter set lists
# Shares of held-out readings inside the 95 % band. Normal errors give these where it is 1.4 and
# 2.9 times too narrow.
NARROW_BAND, FAILED_BAND = 0.85, 0.5
Tolerance = Callable[[str, float], float | None]  # of an output, given its largest value


@dataclass(frozen=True)
class Checked:
    """One separate problem."""

    solution: Solution
    residuals: Residuals
    held_out: HeldOut

    def table(self) -> pd.DataFrame:
        """One row a reading, in SI."""
        problem = self.residuals.problem
        readings = problem.readings
        blocks = [problem.blocks[number] for number in readings.block]
        censored = readings.clipped * (readings.value - self.residuals.mean) < 0
        return pd.DataFrame(
            {
                "record": [block.record for block in blocks],
                "row": [b.rows[k] for b, k in zip(blocks, readings.position, strict=True)],
                "group": [block.group or "" for block in blocks],
                "output": readings.output,
                "measured": readings.value,
                "model": self.residuals.mean,
                "residual": np.where(censored, 0.0, readings.value - self.residuals.mean),
                "in_sds": self.residuals.z,
                "held_out": self.held_out.mean,
                "inside_band": self.held_out.inside,
            }
        )


def judge(
    parts: list[Checked], tolerance: Tolerance, hold_out: str, notes: list[Finding]
) -> Validation:
    table = pd.concat(part.table() for part in parts)
    findings, errors = list(notes), []
    for (output, group), rows in table.groupby(["output", "group"], sort=False):
        errors.append(_error(output, group or None, rows, tolerance))
        findings += _held_out_findings(errors[-1], rows)
    for part in parts:
        findings += [*_convergence(part.solution), *identifiability(part.solution)]
        findings += part.residuals.findings()

    reasons = sentences(finding for finding in findings if finding.fails)
    is_checked = any(error.tolerance is not None for error in errors)
    outliers = [outlier for part in parts for outlier in part.residuals.outliers()]
    peaks = [part.solution.peak for part in parts]
    return Validation(
        verdict="failed" if reasons else "validated" if is_checked else "unchecked",
        reasons=reasons,
        errors=errors,
        warnings=sentences(finding for finding in findings if not finding.fails),
        hold_out=hold_out,
        outliers=sorted(outliers, key=lambda outlier: -abs(outlier.sds))[:MOST_OUTLIERS],
        widening=max(peak.problem.widening for peak in peaks),
        other_optima=[
            dict(zip(peak.problem.index, peak.problem.coordinates.values(rival), strict=True))
            for peak in peaks
            for rival in peak.rivals
        ],
    )


def _error(output: str, group: str | None, rows: pd.DataFrame, tolerance: Tolerance) -> OutputError:
    largest = rows.measured.abs().max()
    held = rows[np.isfinite(rows.held_out)]
    return OutputError(
        output=output,
        group=group,
        fit=np.sqrt((rows.residual**2).mean()),
        held_out=np.sqrt(((held.measured - held.held_out) ** 2).mean()) if len(held) else None,
        largest=largest,
        tolerance=tolerance(output, largest),
        held_out_readings=len(held),
        inside_band=held.inside_band.mean() if len(held) else None,
    )


def _held_out_findings(error: OutputError, rows: pd.DataFrame) -> Iterator[Finding]:
    from scipy.special import bdtr

    name, matters = subject(error.output, error.group), error.tolerance is not None
    if len(unsolved := rows[np.isinf(rows.held_out)]):
        yield Finding(
            f"Without them in the fit, the model has no solution for {name} at rows "
            f"{listing(unsolved.row)}. Add points near those rows.",
            fails=matters,
        )
    if error.held_out is None or error.inside_band is None:
        if matters:
            yield Finding(
                f"No reading of {name} could be held out and predicted, so its tolerance is not "
                "shown. Choose a hold_out column that leaves data for every coefficient.",
                fails=True,
            )
        return
    if error.tolerance is not None and error.held_out > error.tolerance:
        yield Finding(
            f"The held-out error of {name} is {error.held_out / error.largest:.1%} of its largest "
            f"value, over the tolerance of {error.tolerance / error.largest:.1%}. Look at the "
            "residuals for bad rows or a missing effect.",
            fails=True,
        )
    count = error.held_out_readings // 2  # those of one fold share its error, so count for less
    if (
        error.inside_band < NARROW_BAND
        and bdtr(round(error.inside_band * count), count, COVERAGE) < SURPRISING
    ):
        yield Finding(
            f"Only {error.inside_band:.0%} of the held-out readings of {name} fall inside the 95 % "
            "band, so the band is too narrow. Try relative or correlated noise.",
            fails=error.inside_band < FAILED_BAND,
        )


def _convergence(solution: Solution) -> Iterator[Finding]:
    posterior, names = solution.posterior, listing(solution.peak.problem.index, 4)
    if posterior and not posterior.converged:
        stuck = f", {counted(posterior.stuck, 'stuck walker')}" if posterior.stuck else ""
        yield Finding(
            f"Sampling of {names} had not converged when its budget of {posterior.steps} steps "
            f"ended (R-hat {posterior.r_hat:.3f}, ESS {posterior.ess:.0f}{stuck}). Fix or bound "
            "what the data do not determine, or raise max_steps under [sampling].",
            fails=True,
        )
    if not solution.peak.converged:
        yield Finding(
            f"Least squares for {names} was still moving when its budget ended. Give better "
            "starts or narrower ranges.",
            fails=posterior is None,
        )
