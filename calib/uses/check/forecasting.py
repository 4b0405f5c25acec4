"""What a stored set expects of readings that it has not seen.

The values and the band are those of a prediction with noise, but seen through the set's sensors,
and through its filter if it had one. Coefficients, stated values and sensors keep the set's values.
Only what belongs to one run in time, such as its first state or a pulse, is found from the record.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.checks.cross_validation import HeldOut, judged, short_forecasts
from calib.errors import InputError, listing
from calib.formats.parameter_set import StoredSet, copy_name, split_name
from calib.inference.tasks import Runner, stream
from calib.model.base import ANY
from calib.noise.laws import errors_of
from calib.noise.terms import SCATTER, SPREADS, term_of
from calib.problem.filtered import FilteredProblem
from calib.problem.parts import separate_parts
from calib.problem.problem import Problem
from calib.problem.unknowns import Unknown
from calib.results.bands import reading_bands
from calib.results.cases import LabelledSet
from calib.setup.study import Study
from calib.uses.check.own_run import holding_set, own_optimum

DRAWS, DRAWS_OF_A_RUN, DRAWS_OF_A_FILTER = 1000, 200, 16  # a filter's noise far outweighs them
MOST_NUMBERS = 10**7  # draws times readings, which bounds the memory


class Forecast(NamedTuple):
    problem: Problem
    held_out: HeldOut
    band: Array  # (2, readings); NaN where the set has no noise level
    found: dict[str, float]  # what was taken from the record itself
    best: Array  # the value of each unknown


def forecasts(
    stored: StoredSet,
    study: Study,
    stands_for: Mapping[str, str],
    anew: Collection[str],
    run: Runner,
) -> list[Forecast]:
    """One for each separate run or group of rows. The quantities in `anew` are not the set's."""
    problem, runs = study.problem, {"record", *(data.run for data in study.spec.data if data.run)}
    model, known = problem.model, {}
    for unknown in problem.unknowns:
        is_own = model.is_of_run(unknown.quantity) or unknown.quantity in anew
        is_own |= unknown.role == "knot"
        values = None if is_own else _stored_values(stored, unknown, stands_for)
        if values is None and unknown.role == "stated":
            values = _as_stated(problem, unknown)
        if values is None and unknown.role == "noise" and not model.is_time_series:
            # With no level of noise there is no band.
            values = np.full(1 + DRAWS, 0.0 if _sigma_is_all(stored, problem, unknown) else np.nan)
        if values is not None:
            known[unknown.name] = values
        elif not (
            is_own or unknown.role == "noise" or (model.is_time_series and unknown.per in runs)
        ):
            raise InputError(_not_calibrated(stored, unknown))
    of_device = [
        u for u in problem.unknowns if u.role == "coefficient" and not model.is_of_run(u.quantity)
    ]
    if of_device and not any(unknown.name in known for unknown in of_device):
        raise InputError(
            f"{listing(unknown.name for unknown in of_device)} would be fitted anew, so nothing "
            "of the set would be checked. Name the record that this one repeats, with --like."
        )
    has_process_noise = bool(stored.description and "process noise" in stored.description.terms)
    problem = replace(problem, has_process_noise=has_process_noise and bool(model.dynamics))
    return [
        _forecast(stored, part, known, run) for part in separate_parts(_released(problem, known))
    ]


def _stored_values(
    stored: StoredSet, unknown: Unknown, stands_for: Mapping[str, str]
) -> Array | None:
    """The best value and then the draws."""
    case, quantity, label = LabelledSet(stored, {}, DRAWS), unknown.quantity, unknown.label
    if unknown.per == "record" and label:
        label = stands_for.get(label, label)
    if (name := copy_name(quantity, label)) in stored.parameters | stored.noise:
        values = np.ravel(case.draws_of(name))
    elif {quantity, term_of(quantity, SCATTER)} <= stored.parameters.keys():
        values = np.ravel(case.of_a_new_unit(quantity)).clip(*unknown.limits)
    else:
        return None
    return np.append(values[0], np.resize(values[1:] if len(values) > 1 else values, DRAWS))


def _sigma_is_all(stored: StoredSet, problem: Problem, unknown: Unknown) -> bool:
    """A logger's plateaus may ask for a relative scatter too, where the set found a sigma alone."""
    sigma, relative = (term_of(unknown.quantity.partition(".")[0], term) for term in SPREADS)
    is_shared = sigma in stored.noise and sigma in problem.index
    held = {split_name(name)[0] for name in stored.noise}
    return unknown.quantity == relative and is_shared and relative not in held


def _as_stated(problem: Problem, unknown: Unknown) -> Array:
    prior = next(prior for prior in problem.normal_priors if prior.names == (unknown.name,))
    normal = np.append(0.0, stream(0, "stated", unknown.name).normal(size=DRAWS))
    values = prior.mean[0] + prior.covariance[0, 0] ** 0.5 * normal
    return np.asarray(np.exp(values) * np.sign(unknown.start) if prior.logarithmic else values)


def _not_calibrated(stored: StoredSet, unknown: Unknown) -> str:
    copies = map(split_name, stored.parameters | stored.noise)
    labels = [label for quantity, label in copies if quantity == unknown.quantity and label]
    if not labels:
        return f"the set has no value of {unknown.quantity}. Give this record one, under set."
    if unknown.per == "record":
        return (
            f"each of the set's records ({listing(labels)}) has its own {unknown.quantity}. Say "
            "which of them the new one repeats, with --like, or give it a value under set."
        )
    return (
        f"{unknown.per} '{unknown.label}' was not calibrated, so it has no {unknown.quantity}. The "
        f"set has {listing(labels, 20)}. Leave out those rows, or fit them."
    )


def _released(problem: Problem, known: Mapping[str, Array]) -> Problem:
    """The problem without the ranges and priors of what is known, which this record's guesses may
    not hold.
    """

    def released(unknown: Unknown) -> Unknown:
        size = abs(np.nan_to_num(known[unknown.name][0])) or 1.0
        return replace(unknown, start=size, range=ANY, logarithmic=False, size=size)

    return replace(
        problem,
        unknowns=tuple(released(u) if u.name in known else u for u in problem.unknowns),
        normal_priors=tuple(b for b in problem.normal_priors if not known.keys() & set(b.names)),
    )


def _forecast(
    stored: StoredSet, problem: Problem, known: Mapping[str, Array], run: Runner
) -> Forecast:
    held = tuple(unknown for unknown in problem.unknowns if unknown.name in known)
    own, u, root = own_optimum(stored, holding_set(stored, problem, known), run)
    blocks = {
        number: replace(block, free=problem.blocks[number].free | block.free)
        for number, block in own.blocks.items()
    }
    problem = replace(
        own, unknowns=held + own.unknowns, blocks=blocks, readings=problem.readings, anchor=None
    )

    count = DRAWS if problem.model.is_cheap else DRAWS_OF_A_RUN
    count = min(count, max(MOST_NUMBERS // len(problem.readings), DRAWS_OF_A_FILTER))
    count = DRAWS_OF_A_FILTER if problem.is_filtered else count
    sets = np.zeros((1 + count, len(problem.unknowns)))
    for k, unknown in enumerate(held):
        sets[:, k] = known[unknown.name][: 1 + count] / problem.coordinates.scale[k]
    normal = np.vstack([np.zeros(len(root)), stream(0, "own").normal(size=(count, len(root)))])
    sets[:, len(held) :] = u
    sets[:, len(held) + own.fitted] += normal @ root

    found = {
        n: x
        for n, x in own.values_at(u).items()
        if own.unknowns[own.index[n]].role == "coefficient"
    }
    readings, sets = problem.readings, problem.coordinates.clip(sets)
    best = problem.coordinates.values(sets[0])
    if isinstance(problem, FilteredProblem):
        steps = (sets[1:] - sets[0]) / count**0.5
        ahead = short_forecasts(problem, sets[0], steps, np.ones(len(readings), dtype=bool))
        return Forecast(problem, ahead, ahead.mean + np.outer([-1, 1], ahead.reach), found, best)
    mean, ends = reading_bands(problem, sets)
    return Forecast(problem, _judged(stored, problem, mean, ends), ends, found, best)


def _fitted_mean(stored: StoredSet, output: str, group: str | None) -> float:
    """The mean of an output's fitted readings; NaN for a set that does not hold it."""
    errors = [error for error in stored.validation.errors if error.output == output]
    means = {e.group: e.mean for e in errors if e.mean is not None}
    return float(means.get(group, np.mean([*means.values()]))) if means else np.nan


def _judged(stored: StoredSet, problem: Problem, mean: Array, ends: Array) -> HeldOut:
    readings = problem.readings
    naive = np.full(len(readings), np.nan)
    for at in readings.channels:
        group = problem.block_of(at.start).group
        naive[at] = _fitted_mean(stored, readings.output[at.start], group)
    below, above = errors_of(ends, mean, readings.log)
    held_out = judged(readings, mean, np.where(readings.value > mean, above, -below), naive)
    has_no_band = np.isnan(below) & np.isfinite(mean)
    return held_out._replace(inside=np.where(has_no_band, np.nan, held_out.inside))
