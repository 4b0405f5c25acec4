"""Coefficients that are unknown smooth functions: penalised splines, in the form of a mixed model.

With θ running from 0 to π over the argument's tested range and a margin at each end:

    f(θ) = m + (b0 − m)·(θ − π/2) + Σ (bk − m)·sin(k·θ)/k²,        bk ~ normal(m, τ²)

Then f″ is white noise, so the penalty is the cubic smoothing spline's ∫f″², and beyond the margins
f runs straight on. The bk are random effects, and τ is found as any scatter between units is. The
slope is penalised too, so that a constant stays nearly as well determined as if fitted as one.

A curve becomes a tie, and so holds in every use and every export.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import pi
from typing import Any

import numpy as np

from calib.errors import InputError, located
from calib.formats.fit_file import FitFile, Free
from calib.formats.parameter_set import Curve
from calib.formulas.dimensions import Scope, unit_of
from calib.formulas.parser import parse
from calib.formulas.values import CONSTANTS, evaluate
from calib.model.base import NON_NEGATIVE, Model, Quantity
from calib.noise.terms import term_of
from calib.problem.block import CURVE_PART
from calib.problem.problem import Problem
from calib.problem.unknowns import Population, Unknown
from calib.units import split_value

WAVES, MARGIN = 20, 0.15  # half-waves of the basis; the margin is a share of the tested range
FIRST_ROUGHNESS, ROUGHNESS_RANGE = 0.3, (1e-5, 1e3)  # τ, as a share of the start
# An argument that takes a result is a little off its measured range, by the misfit.
TESTED_ANGLES = pi * (MARGIN - 0.02) / (1 + 2 * MARGIN), pi * (MARGIN + 1.02) / (1 + 2 * MARGIN)


def curves_in(spec: FitFile) -> dict[str, Free]:
    for data in spec.data:
        for name in (name for name, entry in data.set.items() if getattr(entry, "curve", None)):
            raise InputError(
                f"set.{name}: a curve holds for all records. Give it under [parameters]."
            )
    return {n: e for n, e in spec.parameters.items() if isinstance(e, Free) and e.curve is not None}


def is_of_a_curve(name: str, curves: Mapping[str, object]) -> bool:
    return name.partition(CURVE_PART)[0] in curves and CURVE_PART in name


def as_ties(
    spec: FitFile, found: Mapping[str, Curve], usual: Callable[[str], Quantity | None]
) -> FitFile:
    """A curve whose range is not yet `found` is given any, since it is level at the start."""
    parameters = dict(spec.parameters)
    for name, entry in curves_in(spec).items():
        with located(f"parameters.{name}.curve"):
            parse(str(entry.curve))
        n, curve = name + CURVE_PART, found.get(name, Curve(argument="", unit="1", low=0, high=1))
        width, unit = curve.high - curve.low, f" {curve.unit}".removesuffix(" 1")
        waves = [f"({n}{k} - {n}level)" for k in range(WAVES + 1)]
        inside = [f"{b} * sin({k} * {n}inside) / {k * k}" for k, b in enumerate(waves) if k]
        below = " + ".join(f"{b} / {k}" for k, b in enumerate(waves) if k)
        above = " + ".join(f"{b} / {(-1) ** k * k}" for k, b in enumerate(waves) if k)
        f = f"{n}level + {waves[0]} * ({n}angle - {pi / 2}) + {n}waves + {n}below + {n}above"
        level = Free(start=0.0 if entry.log else 1.0)
        parameters |= {
            name: Free(equals=f"{n}size * {'exp' * bool(entry.log)}({f})"),
            f"{n}waves": Free(equals=" + ".join(inside)),
            f"{n}below": Free(equals=f"min({n}angle, 0) * ({below})"),
            f"{n}above": Free(equals=f"max({n}angle - {pi}, 0) * ({above})"),
            f"{n}angle": Free(equals=f"(({entry.curve}) - {n}from) / {n}width * {pi}"),
            f"{n}inside": Free(equals=f"min(max({n}angle, 0), {pi})"),
            f"{n}size": _size(entry, usual(name)),
            f"{n}from": f"{curve.low - MARGIN * width!r}{unit}"
            if unit
            else curve.low - MARGIN * width,
            f"{n}width": f"{(1 + 2 * MARGIN) * width!r}{unit}"
            if unit
            else (1 + 2 * MARGIN) * width,
            **{f"{n}{part}": level for part in ("level", *range(WAVES + 1))},
        }
    return spec.model_copy(update={"parameters": parameters})


def _size(entry: Free, usual: Quantity | None) -> float | str:
    """The start, or 1 in its unit if that is zero."""
    if entry.start is None:
        number, unit = (usual.start or 1.0, usual.unit) if usual else (1.0, None)
    else:
        number, unit = split_value(entry.start)
    return f"{number or 1.0!r} {unit}" if unit not in (None, "", "1") else number or 1.0


def ranges_of(
    curves: Mapping[str, Free], problem: Problem, quantities: Mapping[str, Quantity]
) -> dict[str, Curve]:
    """The range of each curve's argument over the records.

    One that takes a result takes it as it was measured.
    """
    start, scopes = problem.coordinates.values(problem.coordinates.start[None]), []
    for number, block in problem.blocks.items():
        scopes.append(_as_measured(problem, number, block.values(start, problem.index)))
    units = {name: q.unit for name, q in (problem.model.quantities() | dict(quantities)).items()}
    found = {}
    for name, entry in curves.items():
        with located(f"parameters.{name}.curve"), np.errstate(all="ignore"):
            formula = parse(str(entry.curve))
            for unread in (n for n in formula.names for s in scopes if n not in {*s, *CONSTANTS}):
                raise InputError(
                    f"the range of {unread} is not known. Draw the curve over a column, the time, "
                    "or an output that was measured."
                )
            x = np.concatenate([np.ravel(evaluate(formula.root, scope)) for scope in scopes])
            if len(np.unique(x := x[np.isfinite(x)])) < 3:
                raise InputError(
                    f"{entry.curve} has under three values. Fit a constant, or use per."
                )
            unit = unit_of(formula, Scope(units)) or "1"
        found[name] = Curve(argument=formula.text, unit=unit, low=x.min(), high=x.max())
    return found


def _as_measured(problem: Problem, number: int, values: dict[str, Any]) -> dict[str, Any]:
    model: Model = problem.model
    if model.is_time_series:
        return values | problem.outputs_of(number)
    block, readings = problem.blocks[number], problem.readings
    results = {
        n: np.broadcast_to(x, (1, len(block.rows))).copy() for n, x in model.run(values).items()
    }
    for at in (at for at in readings.channels if readings.block[at.start] == number):
        results[readings.output[at.start]][0, readings.position[at]] = readings.value[at]
    return values | results | model.derive(values | results)


def penalised(problem: Problem, curves: Mapping[str, object]) -> Problem:
    """The problem with each curve's coefficients as random effects."""
    unknowns = [
        replace(u, role="knot", size=1.0) if is_of_a_curve(u.name, curves) else u
        for u in problem.unknowns
    ]
    populations = list(problem.populations)
    for name in curves:
        roughness = term_of(name, "bending")
        unknowns.append(
            Unknown(
                roughness,
                "1",
                FIRST_ROUGHNESS,
                ROUGHNESS_RANGE,
                NON_NEGATIVE,
                role="noise",
                logarithmic=True,
                scale_free=True,
            )
        )
        effects = tuple(f"{name}{CURVE_PART}{k}" for k in range(WAVES + 1))
        populations.append(
            Population(f"{name}{CURVE_PART}level", roughness, effects, ROUGHNESS_RANGE[0])
        )
    return replace(problem, unknowns=tuple(unknowns), populations=tuple(populations))
