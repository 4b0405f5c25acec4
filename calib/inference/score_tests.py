"""Score tests: what would happen if a value that was taken as exact were set free.

With r the whitened residuals, A their Jacobian in the unknowns and b that in the value, and with
⊥ for the part that is orthogonal to A:

    the unknowns follow the value by    −A⁺·b
    the value would move by             −(b⊥·r)/|b⊥|²
    which would lower Σ r² by           (b⊥·r)²/|b⊥|²

The last is Rao's (1948) score statistic: χ² with one degree of freedom, if the value is right.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.arrays import Array, Numeric
from calib.inference.differences import value_and_jacobian
from calib.inference.jacobian import Jacobian
from calib.inference.steps import steps_at
from calib.model.base import ANY, POSITIVE, Quantity
from calib.model.failures import counting_failures
from calib.noise.terms import is_term, term_of
from calib.problem.block import Block
from calib.problem.problem import Problem
from calib.problem.readings import NUDGE
from calib.problem.unknowns import TINY, Unknown

UNSEEN = 1e-7  # a singular value that is lost in the differences' own error
MIMICKED = 1e-3  # of b: what A leaves of it is no more than that error
KINKED = 0.5  # the slopes either side of a value differ by this share: it is a switch or a count
AT_BOUND = 1e-6  # in coordinates
SIZE_OF_ZERO = 0.01  # of its usual range, for a value of zero


class ScoreTest(NamedTuple):
    name: str
    value: float
    is_given: bool  # or else it is a sensor's term that the fit left out
    sensitivity: Array  # the change of each coordinate for a unit change of the value
    change: float
    gain: float  # the score statistic
    share: float  # of the readings' Σ r²


def score_tests(problem: Problem, u: Array) -> list[ScoreTest]:
    """A score test of each fixed value at the optimum `u`.

    Copies of one name that differ in value each have one.
    """
    wider, values = _with_exact_values_free(problem)
    if not values:
        return []
    start = np.append(u, wider.coordinates.start[len(u) :])
    own = problem.fitted[problem.coordinates.room(u)[problem.fitted] > AT_BOUND]
    among = np.append(own, np.arange(len(u), len(start)))
    with counting_failures(), np.errstate(all="ignore"):  # no point of the fit fails here
        r, jacobian, is_smooth = _jacobian(wider.frozen(start), start, among)
    if not np.isfinite(r).all():
        return []
    b = jacobian.times(np.eye(len(values), len(among), len(own)))
    a = jacobian.scaled(1.0 * (np.arange(len(among)) < len(own)))
    basis = a.along(axes := a.axes(UNSEEN))
    mimic, rest = axes.times(along := basis.dot(b)).T[: len(own)], (b - basis.times(along)).T
    sizes, pull = (rest**2).sum(axis=0), r @ rest
    pull[sizes <= MIMICKED**2 * (b**2).sum(axis=1)] = 0
    total = (r[: len(problem.readings)] ** 2).sum() + TINY

    found, scales = [], wider.coordinates.scale[len(u) :]
    for k in np.flatnonzero(is_smooth[len(own) :]):
        sensitivity, unknown = np.zeros(len(u)), values[k]
        sensitivity[own] = -mimic[:, k] / scales[k]
        change = -pull[k] / (sizes[k] + TINY) * scales[k]
        if not unknown.limits[0] <= unknown.start + 1e-9 * change <= unknown.limits[1]:
            change = 0.0  # it stands at a limit, and would have to pass it
        gain = -pull[k] * change / scales[k]
        name, is_given = unknown.quantity, unknown.role == "stated"
        found.append(
            ScoreTest(name, unknown.start, is_given, sensitivity, change, gain, gain / total)
        )
    return found


def _jacobian(problem: Problem, u: Array, among: Array) -> tuple[Array, Jacobian, Array]:
    """The residuals, their slopes from both sides, and whether those two agree."""
    # A value at its limit has a difference on one side only. Heavy tails curve the residuals, which
    # would leak into that and pass for a misfit, so their slopes come by the chain rule.
    linear = problem if problem.is_filtered else problem.with_normal_tails()
    steps = steps_at(problem, u, among)
    (r, ahead), (_, behind) = (
        value_and_jacobian(linear, linear.residuals, u, among, h, central=False)
        for h in (steps, -steps)
    )
    r, slopes = (r, 1.0) if problem.is_filtered else _under_own_tails(problem, r)
    mean = ahead.with_rows(slopes * (ahead.rows + behind.rows) / 2)
    gaps = ahead.with_rows(slopes * (ahead.rows - behind.rows) / 2).norms
    # A filter's slopes are grainy, but it has no switches.
    return r, mean, (gaps <= KINKED * mean.norms) | problem.is_filtered


def _under_own_tails(problem: Problem, normal: Array) -> tuple[Array, Numeric]:
    """The residuals under the problem's noise laws, and their slopes in the `normal` ones."""
    readings, r, slopes = problem.readings, normal.copy(), np.ones(len(normal))
    at, z = np.flatnonzero(readings.censored == 0), normal[: len(readings)] * problem.inflation
    below, here, above = (readings.residuals(z + step)[at] for step in (-NUDGE, 0, NUDGE))
    r[at], slopes[at] = here / problem.inflation, (above - below) / (2 * NUDGE)
    return r, slopes


def _with_exact_values_free(problem: Problem) -> tuple[Problem, list[Unknown]]:
    values: dict[tuple[str, float], Unknown] = {}
    blocks = {}
    for number, block in problem.blocks.items():
        free = {}
        for each in (*_given(problem, block), *_sensor_terms(problem, number)):
            key = each.quantity, each.start
            free[each.quantity] = values.setdefault(
                key, replace(each, label=f"#{len(values)}")
            ).name
        known = {name: x for name, x in block.known.items() if name not in free}
        blocks[number] = replace(block, known=known, free=block.free | free)
    unknowns = (*problem.unknowns, *values.values())
    return replace(problem, unknowns=unknowns, blocks=blocks, anchor=None), [*values.values()]


def _given(problem: Problem, block: Block) -> Iterator[Unknown]:
    model = problem.model
    quantities = model.arguments([*block.known, *block.free])
    taken = {name for formula in block.chain.ties.values() for name in formula.names}
    for name, value in block.known.items():
        quantity = quantities.get(name, Quantity(name, "") if name in taken else None)
        if name.endswith((".gain", ".offset")):
            quantity = Quantity(name, "")
        is_setting = name in (*model.rough, *model.settings, *block.chain.ties)
        if not (quantity and isinstance(value, float)) or is_setting or quantity.instant:
            continue
        usual = quantity.range[1] - quantity.range[0] if quantity.range else 0.0
        size = abs(value) or SIZE_OF_ZERO * usual
        size = size or float(any(effect.key == name for effect in model.neglected))
        if 0 < size < np.inf and getattr(quantity, "hint", None) is not int:
            limits = quantity.limits
            yield Unknown(name, quantity.unit, value, limits, limits, role="stated", size=size)


def _sensor_terms(problem: Problem, number: int) -> Iterator[Unknown]:
    block, readings = problem.blocks[number], problem.readings
    inputs = {quantity.name for quantity in problem.model.inputs} - {"time"}
    columns = {name: x for name, x in block.columns.items() if name in inputs and not is_term(name)}
    for at in readings.channels_by_block.get(number, ()):
        columns[readings.output[at.start]] = readings.value[at]
    for name, column in columns.items():
        size = float(np.nanmax(np.abs(column))) or 1.0
        for kind, start, limits, scale in (
            ("offset", 0.0, ANY, size),
            ("gain", 1.0, POSITIVE, 1.0),
        ):
            if (term := term_of(name, kind)) not in (*block.known, *block.free):
                yield Unknown(term, "", start, limits, limits, role="bench", size=scale)
