"""What a logger did to a run of a model with dynamics, as far as the readings show it.

It may have clipped, run far faster than the motion, or been started in the midst of a cycle.
"""

from dataclasses import dataclass, replace

import numpy as np

from calib.arrays import Array
from calib.dynamics.signals import Periods
from calib.formats.fit_file import FitFile, Free, Noise
from calib.model.base import Model
from calib.noise.terms import SPREADS, term_of
from calib.setup.naming.sensors import clip_limits
from calib.setup.rows.binding import Binding, averaged
from calib.units import pretty

ROWS_A_CYCLE = 140  # enough for the sharpest cycle; averaging leaves up to twice as many
FEWEST_CLIPPED = 8
PILE_UP = 5.0  # a limit is read this many times as often as the values just inside it
_NEIGHBOURS = 4  # of those values
_SAME_LENGTH = 0.2  # how much the spans of the means may differ, as a share of their own


@dataclass(frozen=True)
class LoggedRun:
    binding: Binding
    laws: dict[str, Noise]  # of its outputs
    notes: tuple[str, ...] = ()  # what was made of it


def logged_run(model: Model, spec: FitFile, binding: Binding, to_fit: bool) -> LoggedRun:
    laws = {quantity.name: spec.noise.get(quantity.name, Noise()) for quantity in model.outputs}
    run = LoggedRun(binding, laws)
    if not (model.dynamics and to_fit):
        return run
    return _from_a_known_state(model, _thinned(_with_limits(run)), len(spec.data) > 1)


def _with_limits(run: LoggedRun) -> LoggedRun:
    for name, column in run.binding.outputs.items():
        levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
        for key, inwards in (("clipped_below", 1), ("clipped_above", -1)):
            at_limit, *inside = [*counts[::inwards][: 1 + _NEIGHBOURS], 0]
            is_limit = at_limit >= max(FEWEST_CLIPPED, PILE_UP * max(inside, default=np.inf))
            if is_limit and len(levels) > _NEIGHBOURS and getattr(run.laws[name], key) is None:
                limit, unit = float(levels[::inwards][0]), run.binding.quantities[name].unit
                note = (
                    f"{name} stops at {f'{limit:.5g} {pretty(unit)}'.strip()} in {at_limit} "
                    "readings, which were taken as clipped."
                )
                laws = run.laws | {name: run.laws[name].model_copy(update={key: limit})}
                run = LoggedRun(run.binding, laws, (*run.notes, note))
    return run


def _thinned(run: LoggedRun) -> LoggedRun:
    """Means of neighbouring rows hold all that a fast logger says of a slow motion."""
    binding = run.binding
    read = [x for x in binding.outputs.values() if np.isfinite(x).any()]
    if (
        binding.is_averaged
        or binding.logs()
        or binding.drivers
        or not all(np.isfinite(x).all() for x in read)
    ):
        return run
    step = np.ptp(binding.times) / max(len(binding.times) - 1, 1)
    periods = Periods.of(binding.times, read[0])
    # A record with no cycle has its whole length for a period, and is left as it is.
    size = (
        int(periods.dominant / step / ROWS_A_CYCLE)
        if periods.dominant < step * len(read[0]) / 4
        else 1
    )
    if size < 2:
        return run
    try:
        means = averaged(binding, size)
    except ValueError:  # a label changes within a mean
        return run
    if np.ptp(np.diff(means.times)) > _SAME_LENGTH * size * step:
        return run

    outputs = {}
    for name, column in binding.outputs.items():
        limits = clip_limits(binding.quantities[name], run.laws[name], binding.atmosphere)
        outputs[name] = _at_the_middles(column[: len(means.rows) * size].reshape(-1, size), limits)
    spreads = {term_of(name, kind) for name in outputs for kind in SPREADS}
    columns, fixed = (
        {name: x / size**0.5 if name in spreads else x for name, x in values.items()}
        for values in (means.columns, means.fixed)
    )
    note = (
        f"The logger ran far faster than the motion, so each {size} rows were averaged. "
        "The noise is that of the means."
    )
    thinned = replace(means, outputs=outputs, columns=columns, fixed=fixed)
    return LoggedRun(thinned, run.laws, (*run.notes, note))


def _at_the_middles(groups: Array, limits: tuple[float, float]) -> Array:
    """A mean over a span w is the value at its middle plus w²/24 of the second derivative.

    A group that is clipped throughout stays so. One that is clipped in part tells nothing plain.
    """
    means, size = groups.mean(axis=1), groups.shape[1]
    values = means - np.pad(np.diff(means, 2), 1) * (1 - size**-2.0) / 24
    for limit, beyond in ((limits[0], groups <= limits[0]), (limits[1], groups >= limits[1])):
        values = np.where(beyond.all(axis=1), limit, np.where(beyond.any(axis=1), np.nan, values))
    return np.asarray(values)


def _from_a_known_state(model: Model, run: LoggedRun, has_other_records: bool) -> LoggedRun:
    """Where a run opens in a state that the parameters cannot give, begin at one that they can."""
    assert model.dynamics
    binding, names = run.binding, model.dynamics.first_state
    if any(name in binding.fixed or name in binding.columns for name in ("start_time", *names)):
        return run
    opens_at = model.dynamics.opens_at
    opening = opens_at(binding.times, binding.outputs) if opens_at else None
    if opening is None:
        return run
    is_late = binding.times >= opening
    # Starts and ranges that were stated for the first row do not hold for a later one.
    anew = [name for name in names if name not in binding.free or not is_late.all()]
    label = next(iter(binding.parted_by), None)
    binding = replace(
        binding.take(is_late),
        free=binding.free | dict.fromkeys(anew, Free(per=label)),
        own=binding.own | (set(anew) if has_other_records else set()),
    )
    note = (
        f"The record opens in a large cycle, so the run starts at its first crest, "
        f"{opening:.6g} s, from a fitted state."
    )
    return LoggedRun(binding, run.laws, (*run.notes, note))
