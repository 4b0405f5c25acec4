"""What a user should know about a fit's records and priors."""

from collections.abc import Iterator

from calib.checks.finding import Finding
from calib.errors import counted, listing
from calib.inference.solution import Solution
from calib.problem.study import Study
from calib.results.channels import row_flags


def notes(study: Study, solutions: list[Solution]) -> Iterator[Finding]:
    """What a user should know about the records and the priors."""
    for binding in study.bindings:
        yield from (Finding(f"{binding.record}: {warning}") for warning in binding.warnings)
    for name, earlier in study.earlier.items():
        if earlier.validation.verdict == "failed":
            yield Finding(f"A prior comes from {name}, which failed. Mend that fit first.", True)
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
