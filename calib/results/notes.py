"""What a user should know about a fit's records, priors and model."""

from collections.abc import Iterator

from calib.checks.finding import Figures, Finding
from calib.checks.identifiability import identifiability
from calib.errors import Notice, counted, listing
from calib.inference.solution import Solution
from calib.model.failures import Failures
from calib.results.channels import block_values, row_flags
from calib.setup.study import Study


def record_notes(study: Study) -> Iterator[Finding]:
    """A record that may have been misread puts all else in doubt."""
    for binding in study.bindings:
        for warning in binding.warnings:
            seen, is_doubt = "{}: " + warning.seen, not isinstance(warning, Notice)
            yield Finding("record", seen, warning.cure, about=binding.record, decisive=is_doubt)


def notes(study: Study, solutions: list[Solution]) -> Iterator[Finding]:
    """What a user should know about the records, the priors, and where the model does not hold."""
    yield from record_notes(study)
    for name, earlier in study.earlier.items():
        if earlier.validation.verdict == "failed":
            yield Finding(
                "failed-prior",
                f"A prior comes from {name}, which failed.",
                "Mend that fit first.",
                fails=True,
            )
        digests = {record.sha256 for record in earlier.provenance.records}
        if again := [record.file for record in study.records if record.sha256 in digests]:
            yield Finding(
                "counted-twice",
                f"A prior comes from {name}, which was fitted to {listing(again)} too. "
                "Readings in both count twice, so the intervals are too narrow.",
                "Fit other readings, or drop the prior.",
                decisive=True,
            )
    fitted = {name for solution in solutions for name in solution.estimate.problem.index}
    for name in (name for name in study.problem.index if name not in fitted):
        yield Finding(
            "term-left-out",
            "Left out {}: it ran towards 1, and the model drifted away from the readings.",
            "The errors are the model's, not noise.",
            about=name,
        )
    model = study.problem.model
    yield from (Finding("model-units", remark) for remark in model.remarks)
    for solution in solutions if model.faults else ():
        for block in solution.estimate.problem.blocks.values():
            for flag, raised in row_flags(solution, block).items():
                if flag in model.faults and raised.any():
                    yield Finding(
                        "model-fault",
                        f"{block.record}: '{model.flags[flag]}' in "
                        f"{counted(raised.sum(), 'row')} ({listing(block.rows[raised])}), "
                        "where the model does not hold.",
                        "Leave them out with keep.",
                        decisive=True,
                    )


def fitted_too(study: Study) -> Iterator[Finding]:
    """A record for validation that is a fitted one again: the same bytes, read in the same way."""
    labels = {"file", "name", "use", "kind", "origin"}
    pairs = zip(study.records, study.spec.data, strict=True)
    read = [(r, d, (r.sha256, d.model_dump(exclude=labels))) for r, d in pairs if not d.inputs_for]
    fitted = [how for _, data, how in read if data.use == "fit"]
    for record in (r for r, data, how in read if data.use != "fit" and how in fitted):
        yield Finding(
            "same-record",
            "Kept for validation, but also fitted: {}.",
            "Validate on other readings.",
            about=record.file,
            withholds=True,
        )


def model_notes(
    study: Study, solutions: list[Solution], failures: Failures, figures: Figures
) -> Iterator[Finding]:
    """How the user's own code behaved, and what the data could tell of its unknowns."""
    if failures.count:
        yield Finding(
            "model-failed",
            f"The model failed at {counted(failures.count, 'trial point')}, taken to have "
            f"no solution. The first: {failures.example}.",
            "If it should work there, mend it.",
        )
    step = max(solution.estimate.problem.model.step for solution in solutions)
    if step > study.problem.model.step:
        yield Finding(
            "coarse-model",
            "The model seems to round its results or its parameters, so slopes were taken "
            f"over steps of {100 * step:g} %.",
            "If it can, let it keep more digits.",
        )
    yield from _coarse_settings(solutions)
    if names := _never_moved(study, solutions):
        yield Finding(
            "never-moved",
            f"The fit never moved: the model's outputs did not change with {listing(names)}.",
            "Check that the model uses them with all their digits, or give other starts.",
            fails=True,
        )
        return  # it has not asked the data anything
    for solution in solutions:
        yield from identifiability(solution, figures, solutions)


def _coarse_settings(solutions: list[Solution]) -> Iterator[Finding]:
    """Settings that calib chose for the start, where the fitted values need finer ones."""
    for solution in solutions:
        model = solution.estimate.problem.model
        for block in solution.estimate.problem.blocks.values():
            if not (chosen := block.defaults.intersection(model.settings)):
                continue
            for name, needed in model.settle(block_values(solution, block)).items():
                if name in chosen and needed > block.known[name]:
                    yield Finding(
                        "coarse-setting",
                        f"{name} = {block.known[name]:g} was chosen for the starts, and the fitted "
                        f"values may need {needed:g}.",
                        f"Fit again with {name} = {needed:g} under [parameters].",
                    )


def _never_moved(study: Study, solutions: list[Solution]) -> list[str]:
    """All the coefficients, if a user's code answered to none of them."""
    estimates = [solution.estimate for solution in solutions if study.users_model]
    for estimate in estimates:
        curvature, fitted = estimate.curvature, estimate.problem.fitted
        if len(curvature.null_space) < len(fitted) or not curvature.undetermined[fitted].all():
            return []
    return [
        estimate.problem.unknowns[k].name for estimate in estimates for k in estimate.problem.fitted
    ]
