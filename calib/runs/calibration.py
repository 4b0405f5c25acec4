"""The way from a study to a result."""

from dataclasses import replace

import numpy as np

from calib.checks.cross_validation import HeldOut, cross_validate
from calib.checks.finding import Finding
from calib.checks.residual_findings import residuals_fail
from calib.checks.residuals import Residuals
from calib.checks.verdict import Checked, held_out_scores, judge
from calib.errors import InputError, located
from calib.formats.parameter_set import StoredSet, Validation
from calib.inference.search.selection import select
from calib.inference.search.sizes import with_usable_starts
from calib.inference.solution import (
    PointEstimate,
    Solution,
    by_curvature,
    by_sampling,
    from_curvature,
)
from calib.inference.steps import with_fitting_step
from calib.inference.tasks import Runner
from calib.model.base import Model, ModelError
from calib.model.failures import Failures, counting_failures
from calib.present.bench_notes import description
from calib.present.display import Units
from calib.present.wording import figures_in
from calib.problem.parts import separate_parts
from calib.problem.problem import Problem
from calib.results.assembly import contents
from calib.results.bench_uncertainty import Bench
from calib.results.curves import curve_tables
from calib.results.derived import deriving_model
from calib.results.neglected import neglected_effects
from calib.results.notes import fitted_too, model_notes, notes
from calib.runs.provenance import Settings, provenance
from calib.runs.result import Result
from calib.runs.workers import one_blas_thread
from calib.setup.building.problem import MOST_SHARED
from calib.setup.study import Study
from calib.uses.check.unseen import Unseen

STEPS_WHEN_FAILED = 4  # enough for the files that a sampled fit always has


def calibrate(study: Study, settings: Settings, run: Runner) -> Result:
    # A search meets overflows and points with no solution all the time, and deals with them.
    with located(study.name or "the fit"), one_blas_thread(), np.errstate(all="ignore"):
        try:
            with counting_failures() as failures:
                return _calibrate(study, settings, run, failures)
        except ModelError as error:
            raise InputError(
                f"the model failed ({error}). Mend it, or narrow the ranges."
            ) from None


def _calibrate(study: Study, settings: Settings, run: Runner, failures: Failures) -> Result:
    deriving_model(study)  # tells of a mistake in [derived] before the work
    seed = settings.seed
    stated = [_prepared(study, part) for part in separate_parts(study.problem)]
    if settings.method == "mcmc" and (most := max(len(p.fitted) for p in stated)) > MOST_SHARED:
        raise InputError(
            f"{most:,} unknowns that depend on each other are over the limit of {MOST_SHARED:,} "
            "for sampling. Fit them by least squares, with --method lsq."
        )
    problems, found = zip(*select(stated, seed, run), strict=True)
    residuals = [Residuals.at(p, f.best.u, seed) for p, f in zip(problems, found, strict=True)]
    estimates = [
        PointEstimate.of(replace(r.problem, inflation=r.inflation), f)
        for r, f in zip(residuals, found, strict=True)
    ]

    column = study.spec.validation.hold_out
    if column is False:
        held_out, how = [HeldOut.none(p) for p in problems], ""
    else:
        held_out, how = cross_validate(estimates, column, seed, run)

    is_lost = _has_lost_its_way(study, residuals, held_out)
    solutions, remarks = _solutions(study, settings, estimates, is_lost, run)
    parts = [Checked(*part) for part in zip(solutions, residuals, held_out, strict=True)]
    fields = contents(study, solutions)
    bench = Bench.of(study, solutions, residuals)
    fields |= bench.fields | {
        "description": description(parts, Units(fields["record_units"])),
        "provenance": provenance(study, settings),
    }
    figures = figures_in(stored := StoredSet(**fields))
    fields["derived"] = dict(curve_tables(stored, figures)) | fields["derived"]
    remarks = [
        *neglected_effects(parts),
        *notes(study, solutions),
        *model_notes(study, solutions, failures, figures),
        *bench.findings,
        *remarks,
    ]
    scores = held_out_scores(parts, study.tolerance, figures)
    charts = []
    if study.unseen:
        of_the_fit = Validation(verdict="unchecked", errors=[score.error for score in scores])
        unseen = Unseen.of(stored.model_copy(update={"validation": of_the_fit}), study.unseen, run)
        scores, remarks = scores + unseen.scores, [*remarks, *unseen.findings(), *fitted_too(study)]
        charts = list(unseen.charts())
    fields["validation"] = judge(parts, scores, how, remarks, is_lost)
    return Result.of(fields, study, parts, charts)


def _prepared(study: Study, part: Problem) -> Problem:
    """The part with starts that the search can use, and a step that suits code of unknown
    precision.
    """
    part = with_usable_starts(part)
    is_unknown = study.users_model and part.model.step == Model.step  # it states none of its own
    return with_fitting_step(part, part.coordinates.start) if is_unknown else part


def _solutions(
    study: Study, settings: Settings, estimates: list[PointEstimate], is_lost: bool, run: Runner
) -> tuple[list[Solution], list[Finding]]:
    budget, seed = study.spec.sampling, settings.seed
    if not is_lost and settings.method == "mcmc":
        return by_sampling(estimates, budget, seed, run), []
    if not is_lost:
        return by_curvature(estimates, seed, run), []
    if settings.method == "mcmc":
        budget = budget.model_copy(update={"max_steps": min(budget.max_steps, STEPS_WHEN_FAILED)})
        remark = "The fit had failed already, so sampling got only a short budget."
        return by_sampling(estimates, budget, seed, run), [Finding("cut-short", remark)]
    remark = "The fit had failed already, so its intervals were not profiled."
    return [from_curvature(estimate, seed, {}) for estimate in estimates], [
        Finding("cut-short", remark)
    ]


def _has_lost_its_way(study: Study, residuals: list[Residuals], held_out: list[HeldOut]) -> bool:
    """A trajectory that misfits has a rough posterior, which would take long and mean nothing."""
    in_time = residuals[0].problem.model.is_time_series
    return in_time and all(
        residuals_fail(r) or _cannot_forecast(study, r, held)
        for r, held in zip(residuals, held_out, strict=True)
    )


def _cannot_forecast(study: Study, residuals: Residuals, held_out: HeldOut) -> bool:
    """Whether an output's forecast is beyond its tolerance, and the model is plainly to blame.

    It is if a naive forecast does better, or if the residuals have a pattern.
    """
    readings, every = residuals.problem.readings, study.problem.readings
    for output in set(readings.output):
        at = (readings.output == output) & (readings.censored == 0) & ~np.isnan(held_out.mean)
        allowed = study.tolerance(output, np.abs(every.value[every.output == output]).max())
        if allowed and at.any():
            errors = np.array([held_out.mean, held_out.naive])[:, at] - readings.value[at]
            own, naive = np.sqrt(np.mean(errors**2, axis=1))
            if own > allowed[0] and (own > naive or residuals.patterned):
                return True
    return False
