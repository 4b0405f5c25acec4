"""Checks that suit a filtered cycle.

A filter leans on the readings, so it can hide a wrong model behind a large process noise. Errors
that follow the cycle's phase show a misfit. A model that, running free, has another cycle than the
record has missed it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.checks.cross_validation import FORECAST_SHARE
from calib.checks.finding import Finding
from calib.dynamics.signals import Cycle, folded
from calib.inference.tasks import stream
from calib.problem.filtered import FilteredProblem
from calib.problem.timeline import last_share

LEVELS = 12  # of the forecast, each rising or falling, into which innovations are sorted
BY_CHANCE = 1e-4
HARMLESS_SHARE = 0.015  # of the innovations' variance, which may follow the phase
FREE_RUNS = 32
FEWEST_CYCLES = 3
# The record may lie this many sds from the free runs, and these shares beyond that.
FREE_SDS = 4.5
SLACK = {"frequency": 0.01, "amplitude": 0.03, "mean waveform": 0.03}
_CURE = "Free a quantity that may be wrong, such as a law's exponent, or check the record."


class FreeRun(NamedTuple):
    """The end of one channel, and the model's runs from the filtered state before it."""

    at: Array  # the readings
    times: Array
    runs: Array  # (runs, readings)
    record: Cycle
    model: list[Cycle]  # of the runs that have a solution


def free_runs(problem: FilteredProblem, u: Array, seed: int) -> list[FreeRun]:
    """One for each channel whose end holds a few cycles."""
    readings, times = problem.readings, problem.column("time")
    is_late = last_share(problem, FORECAST_SHARE)
    runs = problem.forecast(np.tile(u, (FREE_RUNS, 1)), ~is_late, random := stream(seed, "free"))
    assert runs.sd is not None
    # With a reading's noise and limits, so that like is compared with like.
    simulated, found = runs.mean + runs.sd * random.normal(size=runs.mean.shape), []
    for channel in problem.traces:
        at = np.flatnonzero(is_late[channel]) + channel.start
        low, high = (
            readings.value[channel][readings.censored[channel] == side] for side in (-1, 1)
        )
        like = simulated[:, at].clip(low.max(initial=-np.inf), high.min(initial=np.inf))
        record = folded(times[at], readings.value[at]) if len(at) > 8 * FEWEST_CYCLES else None
        if record and record.frequency * np.ptp(times[at]) >= FEWEST_CYCLES and record.is_plain:
            model = [folded(times[at], run) for run in like if np.isfinite(run).all()]
            found.append(FreeRun(at, times[at], runs.mean[:, at], record, model))
    return found


def phase_pattern(forecast: Array, z: Array) -> float:
    """The χ² beyond chance that the cycle's phase explains in the errors, or 0 if it is slight."""
    from scipy.special import chdtrc

    # The forecast and its slope tell the phase, and owe nothing to the error that follows them.
    level = np.argsort(np.argsort(forecast)) * LEVELS // len(z)
    rises = forecast > np.append(np.full(4, forecast[0]), forecast)[: len(z)]
    counts = np.bincount(phase := 2 * level + rises)
    explained = (np.bincount(phase, z) ** 2 / counts.clip(1)).sum() / np.mean(z**2)
    excess = float(explained - len(counts))
    is_plain = excess > HARMLESS_SHARE * len(z) and chdtrc(len(counts), explained) < BY_CHANCE
    return excess if is_plain else 0.0


def departures(free: FreeRun) -> dict[str, tuple[float, float]]:
    """For each measure: how far the record is from the free runs, and how far it may be."""

    def measures(cycle: Cycle) -> Array:
        misfit = np.sqrt(np.mean((cycle.aligned_with(usual) - usual) ** 2)) / np.ptp(usual)
        return np.array([np.log(cycle.frequency), np.log(cycle.amplitude), misfit])

    usual = mean_waveform(free)
    runs = np.array([*map(measures, free.model)])
    found, allowed = measures(free.record) - runs.mean(axis=0), FREE_SDS * runs.std(axis=0)
    found[2] = max(found[2], 0)
    return {
        n: (float(x), float(a) + SLACK[n]) for n, x, a in zip(SLACK, found, allowed, strict=True)
    }


def mean_waveform(free: FreeRun) -> Array:
    """The mean waveform of the free runs, shifted into phase with the record's."""
    return np.asarray(np.mean([c.aligned_with(free.record.waveform) for c in free.model], axis=0))


def free_run_findings(name: str, free: FreeRun) -> Iterator[Finding]:
    if len(free.model) < FREE_RUNS / 2:
        yield Finding(
            "free-run", f"Running free, the model of {name} has no solution.", _CURE, fails=True
        )
        return
    wrong = [
        f"{measure} ({abs(found):.0%} off)"
        for measure, (found, allowed) in departures(free).items()
        if abs(found) > allowed
    ]
    if wrong:
        yield Finding(
            "free-run",
            f"Running free, the model has another {' and '.join(wrong)} of {name} than the record.",
            _CURE,
            fails=True,
        )
