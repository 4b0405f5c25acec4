"""The measuring chain: what stands between a record's columns and the model.

A sensor reads gain·truth + offset. So an input is (reading − offset)/gain, and what is expected of
an output is gain·truth + offset. Shared errors and computed columns all come down to that.

An output that is computed, f(raw; c), changes with an uncertain constant c. Its error is measured
on the scale of the raw readings, or a fit would gain by shrinking f:

    error = (f(raw; c) − truth)·ρ,    ρ = |∂f/∂ln raw| at the first c, over the same at this c
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Numeric
from calib.formulas.parser import Formula
from calib.formulas.values import evaluate
from calib.model.base import Values
from calib.noise.terms import kind_of, sensor_of, term_of

# Terms of an output that a formula takes or gives: its readings, and their first |∂f/∂ln raw|.
READ, STEEPNESS = "read", "steepness"
_NUDGE = 1e-4  # of a raw reading


class SharedError(NamedTuple):
    """The quantity `term` adds term·(slope·truth + intercept) to all of its sensor's readings."""

    term: str
    slope: float
    intercept: float


@dataclass(frozen=True)
class Chain:
    errors: tuple[SharedError, ...] = ()
    ties: Mapping[str, Formula] = field(default_factory=dict)  # each after those that it takes
    raws: frozenset[str] = frozenset()  # the columns that only formulas take

    def applied(self, values: dict[str, Any], nudges: Values) -> dict[str, Any]:
        """The model's arguments, and each output's gain and offset. `nudges` move some inputs."""
        for term, slope, intercept in self.errors:
            if term in values:
                _add_to_sensor(values, sensor_of(term), values[term], slope, intercept)
        faulty = {sensor_of(name) for name in values if name.endswith((".gain", ".offset"))}
        for name in (faulty | nudges.keys()) & (values.keys() - self.ties.keys()):
            values[name] = _truth(values, name, values[name], nudges)
        if not self.ties:
            return values
        read = {sensor_of(name): x for name, x in values.items() if kind_of(name) == READ}
        scope = values | {name: _truth(values, name, x, {}) for name, x in read.items()}
        with np.errstate(all="ignore"):
            for name, formula in self.ties.items():
                found = evaluate(formula.root, scope)
                if name in read:
                    ratio = values[term_of(name, STEEPNESS)] / steepness(formula, scope, self.raws)
                    scope[name] = _truth(values, name, found, {})
                    _rescale(values, name, np.where(np.isfinite(ratio), ratio, 1.0), found)
                else:
                    scope[name] = values[name] = _truth(values, name, found, nudges)
        return values


def steepness(formula: Formula, scope: Values, raws: frozenset[str]) -> Numeric:
    """|∂f/∂ln raw|, over the raw columns that the formula takes; 1 if it takes none."""
    here = evaluate(formula.root, scope)
    sensitivities = [
        (evaluate(formula.root, {**scope, name: scope[name] * (1 + _NUDGE)}) - here) / _NUDGE
        for name in formula.names
        if name in raws
    ]
    return np.sqrt(sum(slope**2 for slope in sensitivities)) if sensitivities else 1.0


def expected_reading(values: Values, name: str, truth: Numeric) -> Any:
    if not _has_faults(values, name):
        return truth
    gain, offset = _sensor(values, name)
    return gain * truth + offset


def _truth(values: Values, name: str, reading: Numeric, nudges: Values) -> Numeric:
    if _has_faults(values, name):
        gain, offset = _sensor(values, name)
        reading = (reading - offset) / gain
    return reading + nudges[name] if name in nudges else reading


def _has_faults(values: Values, name: str) -> bool:
    return term_of(name, "offset") in values or term_of(name, "gain") in values


def _sensor(values: Values, name: str) -> tuple[Numeric, Numeric]:
    return values.get(term_of(name, "gain"), 1.0), values.get(term_of(name, "offset"), 0.0)


def _add_to_sensor(
    values: dict[str, Any], name: str, error: Numeric, slope: float, intercept: float
) -> None:
    gain, offset = _sensor(values, name)
    values[term_of(name, "gain")] = gain + error * slope * gain if slope else gain
    values[term_of(name, "offset")] = offset + error * (slope * offset + intercept)


def _rescale(values: dict[str, Any], name: str, ratio: Numeric, computed: Numeric) -> None:
    """Set the output's gain and offset so that reading − expected = (computed − what the sensor
    should read)·ratio.
    """
    gain, offset = _sensor(values, name)
    values[term_of(name, "gain")] = ratio * gain
    values[term_of(name, "offset")] = values[term_of(name, READ)] + ratio * (offset - computed)
