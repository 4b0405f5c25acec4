"""All checks together: the errors of each output, the findings, and the verdict."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib.checks.cross_validation import HeldOut
from calib.checks.finding import Figures, Finding, reasons_of, warnings_of
from calib.checks.held_out_error import Score, Tolerance
from calib.checks.residual_findings import residual_findings
from calib.checks.residuals import Residuals
from calib.errors import counted, listing
from calib.formats.parameter_set import Validation
from calib.inference.solution import Solution
from calib.problem.problem import Problem

MOST_OUTLIERS = 100  # that a parameter set lists


@dataclass(frozen=True)
class Checked:
    """One separate problem."""

    solution: Solution
    residuals: Residuals
    held_out: HeldOut

    def table(self) -> pd.DataFrame:
        """One row a reading, in SI."""
        problem, mean = self.residuals.problem, self.residuals.mean
        errors = problem.readings.value - mean
        table = readings_table(problem, self.held_out)
        at = table.columns.get_loc("held_out")
        table.insert(at, "in_sds", self.residuals.z)
        table.insert(at, "residual", np.where(problem.readings.censored * errors < 0, 0.0, errors))
        table.insert(at, "model", mean)
        return table


def readings_table(problem: Problem, held_out: HeldOut) -> pd.DataFrame:
    readings = problem.readings
    blocks = [problem.blocks[number] for number in readings.block]
    return pd.DataFrame(
        {
            "record": [block.record for block in blocks],
            "row": [b.rows[k] for b, k in zip(blocks, readings.position, strict=True)],
            "group": [block.group or "" for block in blocks],
            "output": readings.output,
            "measured": readings.value,
            "held_out": held_out.mean,
            "inside_band": held_out.inside,
            "reach": held_out.reach,
            "naive": held_out.naive,
        }
    )


def inputs_table(problem: Problem) -> pd.DataFrame:
    """The conditions of each reading."""
    names = dict.fromkeys(name for block in problem.blocks.values() for name in block.conditions)
    columns = {name: problem.column(name) for name in names}
    return pd.DataFrame(columns, index=range(len(problem.readings)))


def held_out_scores(parts: list[Checked], tolerance: Tolerance, figures: Figures) -> list[Score]:
    table = pd.concat((part.table() for part in parts), ignore_index=True)
    inputs = pd.concat((inputs_table(part.residuals.problem) for part in parts), ignore_index=True)
    groups = table.groupby(["output", "group"], sort=False)
    is_off = any(part.residuals.patterned for part in parts)
    return [Score(rows, inputs, tolerance, figures, is_nearly_right=is_off) for _, rows in groups]


def verdict(scores: Sequence[Score], findings: Sequence[Finding], is_filtered: bool) -> Validation:
    """A tolerance must be met wherever it was tried, and shown by a fold or by a record."""
    naive = "the last reading seen" if is_filtered else "the mean of the fitted readings"
    explained = {name for finding in findings for name in finding.explains}
    judged = [score for score in scores if score.name not in explained]
    limited = [score for score in judged if score.error.tolerance is not None]
    shown = {(s.error.output, s.error.group) for s in limited if s.is_telling}
    by_record = {s.error.output for s in limited if s.record and s.error.held_out is not None}
    found = [finding for score in judged for finding in score.findings()]
    found += [
        score.untold(naive)
        for score in limited
        if (score.error.output, score.error.group) not in shown
        and (
            score.error.held_out is not None
            or not (score.record or score.error.output in by_record)
        )
    ]
    # Where the cause is known, other guesses at it would mislead.
    failures = [f for f in (*found, *([f for f in findings if f.explains] or findings)) if f.fails]
    doubts = [finding for finding in (*found, *findings) if finding.withholds and not failures]
    warnings = warnings_of(f for f in (*findings, *found) if not (f.fails or f.withholds))
    reasons = reasons_of(failures or doubts)
    return Validation(
        verdict="failed" if failures else "validated" if limited and not doubts else "unchecked",
        reasons=[reason.text for reason in reasons],
        findings=[*reasons, *warnings],
        errors=[score.error for score in scores],
        warnings=[warning.text for warning in warnings],
        decisive_warnings=sum(warning.severity == "warning" for warning in warnings),
    )


def judge(
    parts: list[Checked],
    scores: Sequence[Score],
    hold_out: str,
    notes: Iterable[Finding],
    is_lost: bool,
) -> Validation:
    findings = [finding for part in parts for finding in _convergence(part.solution, is_lost)]
    findings += [
        *notes,
        *(finding for part in parts for finding in residual_findings(part.residuals)),
    ]
    outliers = [outlier for part in parts for outlier in part.residuals.outliers()]
    estimates = [part.solution.estimate for part in parts]
    of_the_fit = {
        "hold_out": hold_out,
        "outliers": sorted(outliers, key=lambda outlier: -abs(outlier.sds))[:MOST_OUTLIERS],
        "widening": max(estimate.problem.inflation for estimate in estimates),
        "varying": {
            v.name: v.variable for part in parts if (v := part.residuals.suspects.variation)
        },
        "other_optima": [
            estimate.problem.values_at(optimum)
            for estimate in estimates
            for optimum in estimate.other_optima
        ],
    }
    is_filtered = any(estimate.problem.is_filtered for estimate in estimates)
    return verdict(scores, findings, is_filtered).model_copy(update=of_the_fit)


def _convergence(solution: Solution, is_lost: bool) -> Iterator[Finding]:
    """The chain of a fit that `is_lost` was cut short on purpose, and more steps are no cure."""
    posterior, names = solution.posterior, listing(solution.estimate.problem.index, 4)
    if solution.unbounded:
        yield Finding(
            "endless",
            f"Neither the data nor a range set a limit to {listing(solution.unbounded)}, so "
            "there is no posterior to sample, and the intervals are those of least squares.",
            "To sample, give a finite range or a prior.",
            decisive=True,
        )
    if posterior and not posterior.converged and not is_lost:
        stuck = f", {counted(posterior.stuck, 'stuck walker')}" if posterior.stuck else ""
        ending = (
            f"was given up after {posterior.steps} steps, since it would need about "
            f"{round(posterior.needed, -2)}"
            if posterior.needed
            else f"had not converged when its budget of {posterior.steps} steps ended"
        )
        yield Finding(
            "not-converged",
            f"Sampling of {names} {ending} (R-hat {posterior.r_hat:.3f}, ESS "
            f"{posterior.ess:.0f}{stuck}).",
            "Fix or bound what the data do not determine, or raise max_steps under [sampling].",
            fails=True,
        )
    if not solution.estimate.converged:
        yield Finding(
            "still-moving",
            f"Least squares for {names} was still moving when its budget ended.",
            "Give better starts or narrower ranges.",
            fails=posterior is None,
            decisive=True,
        )
