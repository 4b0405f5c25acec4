"""Finding the tones in what a fit leaves over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.noise.instrument import TONE_PARTS, tone_names
from calib.noise.whiteness import Line, line_at, lines
from calib.problem.problem import Problem
from calib.problem.timeline import periods_of

FEWEST_WAVES = 30  # in a run: what is slower is drift, or the model's misfit
MOST_TONES = 6  # in one channel of a run
STATED_WITHIN = 0.01  # a stated frequency is a nominal one, and is sought within this share
# The model's own misfit makes lines at a steady cycle's first harmonics, and must not pass for
# tones. This many are passed over, within this share of the spectrum's resolution.
HARMONICS, HARMONIC_WITHIN = 6, 0.5
BY_CHANCE = 1e-3  # how often noise alone may earn a tone its place, as for any other term


class Tone(NamedTuple):
    at: slice  # its channel
    frequency: float
    amplitude: complex


def further_tones(problem: Problem, u: Array) -> tuple[Tone, ...]:
    """Those that were stated, or the lines that the errors at `u` show, beyond what it has."""
    if not any(i.tones or "tones" in i.seeks for i in problem.instruments.values()):
        return ()
    found = problem.predict(u[None])
    errors = problem.readings.value - found.mean[0]
    sd = np.broadcast_to(problem.weights(u[None], found).sd, found.mean.shape)[0]
    values, tones = problem.values_at(u), []
    for at in problem.readings.channels:
        block, output = problem.block_of(at.start), problem.readings.output[at.start]
        have = [values[block.free[f"{tone}_frequency"]] for tone in tone_names(output, block.free)]
        plain = np.flatnonzero(problem.readings.clipped[at] == 0) + at.start
        times = block.known["time"][problem.readings.position[plain]] - block.known["time"][0]
        instrument = problem.instruments[output]
        new = [_near(f, times, errors[plain], sd[plain]) for f in instrument.tones[len(have) :]]
        if "tones" in instrument.seeks:
            new = [
                *_unexplained(problem, at, times, lines(times, errors[plain], sd[plain], 0), have)
            ]
            new = new[: MOST_TONES - len(have)]
        tones += [Tone(at, *line) for line in new]
    return tuple(tones)


def earning(problem: Problem, u: Array, tones: tuple[Tone, ...]) -> tuple[Tone, ...]:
    """Those of its `tones` that were stated, or that its optimum `u` would miss.

    A filter's gain swings with the cycle, so a loud tone that is not yet fitted has sidebands. They
    go with it, and would leave tones of no size, whose frequencies nothing fixes.
    Among n frequencies, the best gains more than 2·log(n/chance) in deviance only by that chance.
    """

    def is_missed(tone: Tone) -> bool:
        silenced = u.copy()
        silenced[_amplitudes(problem, tone)] = 0
        kept, lost = problem.log_likelihood(np.array([u, silenced]))
        return bool(kept - lost > np.log((tone.at.stop - tone.at.start) / 2 / BY_CHANCE))

    stated = {name for name, instrument in problem.instruments.items() if instrument.tones}
    return tuple(t for t in tones if problem.readings.output[t.at.start] in stated or is_missed(t))


def _amplitudes(problem: Problem, tone: Tone) -> list[int]:
    """Where its sine and cosine are among the unknowns."""
    free = problem.block_of(tone.at.start).free
    places = (
        [problem.index[free[f"{name}_{part}"]] for part in TONE_PARTS]
        for name in tone_names(problem.readings.output[tone.at.start], free)
    )
    return next(rest for k, *rest in places if problem.unknowns[k].start == tone.frequency)


def _near(nominal: float, times: Array, errors: Array, sd: Array) -> Line:
    count = 1 + 2 * int(min(8 * STATED_WITHIN * nominal * np.ptp(times), 1000))
    shares = np.linspace(-STATED_WITHIN, STATED_WITHIN, count) if count > 1 else [0.0]
    tried = (line_at(nominal * (1 + share), times, errors, sd) for share in shares)
    return max(tried, key=lambda line: abs(line.amplitude))


def _unexplained(
    problem: Problem, at: slice, times: Array, found: list[Line], have: list[float]
) -> Iterator[Line]:
    periods, length = periods_of(problem)[problem.readings.block[at.start]], np.ptp(times)
    is_one_cycle = problem.model.dynamics and periods.are_alike
    harmonics = np.arange(1, 1 + HARMONICS * bool(is_one_cycle)) / periods.dominant
    for line in found:
        is_harmonic = (np.abs(line.frequency - harmonics) * length < HARMONIC_WITHIN).any()
        is_new = all(abs(line.frequency - f) * length > 1 for f in have)
        if is_new and not is_harmonic and line.frequency * length > FEWEST_WAVES:
            yield line
