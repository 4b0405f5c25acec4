"""What a user should know about a fit's records and priors."""

from collections.abc import Iterator

from calib.checks.finding import Finding
from calib.errors import counted, listing
from calib.inference.solution import Solution
from calib.results.channels import row_flags
from calib.setup.study import Study


def notes(study: Study, solutions: list[Solution]) -> Iterator[Finding]:
    """What a user should know about the records and the priors."""
    for binding in study.bindings:
        yield from (Finding(f"{binding.record}: {warning}") for warning in binding.warnings)
    for name, earlier in study.earlier.items():
        if earlier.validation.verdict == "failed":
            yield Finding(f"A prior comes from {name}, which failed. Mend that fit first.", True)
    fitted = {name for solution in solutions for name in solution.peak.problem.index}
    for name in (name for name in study.problem.index if name not in fitted):
        yield Finding(
            "Left out {}: it ran towards 1, and the model drifted away from the readings. The "
            "errors are the model's, not noise.",
            about=name,
        )
    model = study.problem.model
    for solution in solutions if model.faults else ():
        for block in solution.peak.problem.blocks.values():
            for flag, raised in row_flags(solution, block).items():
                if flag in model.faults and raised.any():
                    yield Finding(
                        f"{block.record}: '{model.flags[flag]}' in {counted(raised.sum(), 'row')} "
                        f"({listing(block.rows[raised])}), where the model does not hold. "
                        "Leave them out with keep."
                    )
