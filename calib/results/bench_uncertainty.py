"""What the bench itself adds to a result's uncertainty: budgets, and the values taken as exact."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calib.checks.budget import budgets
from calib.checks.finding import Finding
from calib.checks.identifiability import AT_BOUND, WIDEST_SD
from calib.checks.residuals import Residuals
from calib.errors import listing
from calib.inference.solution import Solution
from calib.noise.terms import PLACE
from calib.setup.study import Study
from calib.units.conversions import split_value, unit_of_value

LIKELY_ERROR = 0.01  # how far off a value might well be that was taken as exact
MOST_NAMED, MOST_LISTED = 5, 20  # with their effects, and by name alone
LEAST_SENSITIVITY = 1e-6  # below this, it is the error of the differences


class _Effect(NamedTuple):
    coefficient: str
    value: str
    sensitivity: float  # per cent for one per cent
    reach: float  # the move for LIKELY_ERROR, over half the interval's width
    matters: bool  # it is of the device, not of one run


@dataclass(frozen=True)
class Bench:
    fields: dict[str, Any]
    findings: list[Finding]

    @classmethod
    def of(cls, study: Study, solutions: list[Solution], residuals: Sequence[Residuals]) -> "Bench":
        effects = [e for pair in zip(solutions, residuals, strict=True) for e in _effects(*pair)]
        sensitivity: dict[str, dict[str, float]] = {}
        for effect in sorted(effects, key=lambda effect: -abs(effect.sensitivity)):
            sensitivity.setdefault(effect.coefficient, {})[effect.value] = effect.sensitivity
        budget = {name: lines for s in solutions for name, lines in budgets(s.estimate).items()}
        order = [*dict.fromkeys(effect.coefficient for effect in effects)]
        fields = {"budget": budget, "sensitivity": {name: sensitivity[name] for name in order}}
        return cls(fields, [*_too_exact(study, effects), *_at_limits(solutions)])


def _effects(solution: Solution, residuals: Residuals) -> Iterator[_Effect]:
    estimate = solution.estimate
    problem = estimate.problem
    moves: dict[str, Any] = {}
    for each in (each for each in residuals.suspects.tried if each.is_given and each.value):
        move = each.sensitivity * each.value * problem.coordinates.derivatives(estimate.u)
        moves[each.name] = moves.get(each.name, 0.0) + move
    for k, unknown in enumerate(problem.unknowns):
        best = estimate.values[k]
        if unknown.role != "coefficient" or estimate.curvature.undetermined[k] or not best:
            continue
        room = max(np.ptp(solution.intervals[k]) / 2, np.finfo(float).tiny)
        for name, move in moves.items():
            if abs(move[k]) > LEAST_SENSITIVITY * abs(best):
                matters = not problem.model.is_of_run(unknown.quantity)
                reach = float(LIKELY_ERROR * abs(move[k]) / room)
                yield _Effect(unknown.name, name, float(move[k] / best), reach, matters)


def _too_exact(study: Study, effects: list[_Effect]) -> Iterator[Finding]:
    worst: dict[str, _Effect] = {}
    for effect in sorted(effects, key=lambda effect: -effect.reach):
        if effect.matters and effect.reach > 1:
            worst.setdefault(effect.value, effect)
    if not worst:
        return
    named = [*worst.values()][:MOST_NAMED]
    shown = [f"{e.value} ({e.coefficient} by {_two_digits(abs(e.sensitivity))} %)" for e in named]
    others = [name for name in worst if name not in {effect.value for effect in named}]
    rest = f"; less so {listing(others, MOST_LISTED)}" if others else ""
    yield Finding(
        "too-exact",
        "The intervals take some values as exact, though 1 % in one of them would move a "
        f"coefficient out of its interval: {', '.join(shown)}{rest}.",
        "Unless it is a definition, state how well each is known, as in "
        f'{named[0].value} = "{_as_stated(study, named[0].value)} ± 0.5 %".',
        decisive=True,
    )


def _two_digits(x: float) -> str:
    return f"{float(f'{x:.2g}'):g}"


def _as_stated(study: Study, name: str) -> str:
    """One of its values that is not zero, of which a share would be no uncertainty."""
    sections = (study.spec.parameters, *(data.set for data in study.spec.data))
    for written in (section.get(name) for section in sections):
        if isinstance(written, str) and unit_of_value(written) and split_value(written)[0]:
            return written
    value = max(
        (b.known[name] for b in study.problem.blocks.values() if name in b.known), key=np.any
    )
    unit = study.quantities[name].unit
    return f"{value:.6g}" if unit == "1" else f"{value:.6g} {unit}"


def _at_limits(solutions: list[Solution]) -> Iterator[Finding]:
    for estimate in (solution.estimate for solution in solutions):
        coordinates = estimate.problem.coordinates
        room = np.minimum(estimate.u - coordinates.low, coordinates.high - estimate.u)
        for k, unknown in enumerate(estimate.problem.unknowns):
            if unknown.role == "place" and room[k] <= AT_BOUND * min(
                estimate.curvature.sd[k], WIDEST_SD
            ):
                yield Finding(
                    "limit",
                    "A limit is active: the data would take {} beyond it.",
                    "Quote the interval, and check that the limit is a physical one.",
                    about=unknown.name.replace(f".{PLACE}", ""),
                    decisive=True,
                )
