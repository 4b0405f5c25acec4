"""Effects that a model leaves out by default, and that the fit file is silent on.

The coefficients absorb such an effect, so it leaves no trace in the residuals. What it would do to
them is found from how they follow the value that stands for it; see `inference.score_tests`.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from calib.checks.finding import Finding, percent
from calib.checks.residual_findings import residuals_fail
from calib.checks.verdict import Checked
from calib.model.base import Neglected
from calib.problem.block import Block
from calib.results.channels import block_values

TELLING = 2.0  # sds: a smaller shift stays within the 95 % interval


def neglected_effects(parts: list[Checked]) -> Iterator[Finding]:
    """One finding names the shifts, the largest first."""
    yield from (finding for part in parts for finding in _signs(part))
    shifts: dict[Neglected, tuple[float, str]] = {}
    for part in parts:
        for effect in part.solution.estimate.problem.model.neglected:
            shifts[effect] = max([shifts.get(effect, (0.0, "")), *_shifts(part, effect)])
    telling = sorted((e for e in shifts if shifts[e][0] > TELLING), key=lambda e: -shifts[e][0])
    if telling:
        effects = "; ".join(f"{e.usual} ({e.key}) would move {shifts[e][1]}" for e in telling)
        absent = " and ".join(f"{effect.key} = {effect.settled_by}" for effect in telling)
        yield Finding(
            "neglected",
            f"The fit file is silent on effects that the model leaves out: {effects}.",
            f"State each under [parameters], with its ± if it is uncertain, or as {absent} "
            "if that is so.",
            decisive=True,
        )


def _signs(part: Checked) -> Iterator[Finding]:
    """An effect that is plain in a record fails a model without it, and explains any failure."""
    problem, channels = part.residuals.problem, part.residuals.channels
    for effect, (number, block) in product(problem.model.neglected, problem.runs.items()):
        values, readings = block_values(part.solution, block), problem.outputs_of(number)
        sign = effect.sign and effect.sign(values, readings)
        if sign and (_is_silent(block, effect) or residuals_fail(part.residuals)):
            yield Finding("neglected", *sign, fails=True, explains=tuple(c.name for c in channels))


def _is_silent(block: Block, effect: Neglected) -> bool:
    return effect.key in block.defaults or effect.key not in {*block.known, *block.free}


def _shifts(part: Checked, effect: Neglected) -> Iterator[tuple[float, str]]:
    """How far the effect would move each coefficient of the device: in sds, and in words."""
    solution, estimate = part.solution, part.solution.estimate
    problem, key = estimate.problem, effect.key
    silent = [block for block in problem.blocks.values() if _is_silent(block, effect)]
    tried = [each for each in part.residuals.suspects.tried if each.name == (effect.through or key)]
    if not (silent and tried):
        return
    change = max((effect.change(block_values(solution, block)) for block in silent[:20]), key=abs)
    moves = (
        sum(each.sensitivity for each in tried)
        * change
        * problem.coordinates.derivatives(estimate.u)
    )
    for k, unknown in enumerate(problem.unknowns):
        is_of_device = unknown.role == "coefficient" and not problem.model.is_of_run(
            unknown.quantity
        )
        if is_of_device and not estimate.curvature.undetermined[k] and solution.sd[k] > 0:
            sds = float(np.nan_to_num(abs(moves[k]) / solution.sd[k]))
            best = abs(estimate.values[k])
            size = f"{percent(abs(moves[k]) / best)}, or " if abs(moves[k]) < best else ""
            yield sds, f"{unknown.name} by {size}{sds:.1f} sd"
