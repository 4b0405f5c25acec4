"""Finding the tones in a record: steady sine waves that are no part of the motion."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.dynamics.signals import Periods, folded, without_loud_tones
from calib.inference.least_squares import deviance
from calib.noise.instrument import TONE_PARTS, tone_names
from calib.noise.whiteness import Line, is_steady, line_at, lines
from calib.problem.problem import Problem

FEWEST_WAVES = 30  # in a run: what is slower is drift, or the model's misfit
LINE_WIDTH = 4  # waves in a run, either side: a line and its first few side lobes
HARMONICS_SHARE = 1 / 8  # the most of a spectrum that is given up to harmonics
MOST_TONES = 6  # in one channel of a run
STATED_WITHIN = 0.01  # a stated frequency is a nominal one, and is sought within this share


class Tone(NamedTuple):
    at: slice  # its channel
    frequency: float
    amplitude: complex


def loud_tones(problem: Problem) -> tuple[Tone, ...]:
    """The tones that are louder than the motion. No search finds the motion unless it has them."""
    times, readings, tones = problem.column("time"), problem.readings, []
    for at in problem.traces:
        instrument = problem.instruments[readings.output[at.start]]
        since = times[at] - problem.block_of(at.start).known["time"][0]
        swing = readings.value[at] - readings.value[at].mean()
        for frequency in without_loud_tones(times[at], readings.value[at]).tones:
            if "tones" in instrument.seeks or any(_is_near(frequency, f) for f in instrument.tones):
                tones.append(Tone(at, *line_at(frequency, since, swing, np.ones(len(swing)))))
    return tuple(tones)


def further_tones(problem: Problem, u: Array) -> tuple[Tone, ...]:
    """The stated tones, or else the further lines that the errors at `u` show."""
    if not any(i.tones or "tones" in i.seeks for i in problem.instruments.values()):
        return ()
    found = problem.predict(sets := np.array([u, silenced(problem, u)]))
    errors, motion = problem.readings.value - found.mean[0], found.mean[1]
    sd = np.broadcast_to(problem.weights(sets, found).sd, found.mean.shape)[0]
    values, tones = problem.values_at(u), []
    for at in problem.traces:
        block, output = problem.block_of(at.start), problem.readings.output[at.start]
        have = [values[block.free[f"{tone}_frequency"]] for tone in tone_names(output, block.free)]
        plain = np.flatnonzero(problem.readings.censored[at] == 0) + at.start
        times = block.known["time"][problem.readings.position[plain]] - block.known["time"][0]
        instrument, series = problem.instruments[output], (times, errors[plain], sd[plain])
        if "tones" in instrument.seeks:
            new = [*_unexplained(*series, motion[plain], have)][: MOST_TONES - len(have)]
        else:
            lacking = sorted(instrument.tones, key=lambda f: any(_is_near(x, f) for x in have))
            new = [_loudest_near(f, *series) for f in lacking[: len(lacking) - len(have)]]
        tones += [Tone(at, *line) for line in new]
    return tuple(tones)


def worth_keeping(problem: Problem, u: Array, tones: tuple[Tone, ...]) -> tuple[Tone, ...]:
    """The `tones` that were stated, or without which the BIC at `u` would be higher.

    A filter's gain swings with the cycle, so a loud tone that is not yet fitted has sidebands. They
    vanish with it, and would leave tones of no size, whose frequencies nothing fixes.
    """
    sets = np.tile(u, (1 + len(tones), 1))
    for each, (_, *amplitudes) in zip(sets[1:], _places(problem)[-len(tones) :], strict=True):
        each[amplitudes] = 0
    with_all, *without = deviance(problem, sets)
    price = len(TONE_PARTS) * np.log(len(problem.readings))
    stated = {name for name, instrument in problem.instruments.items() if instrument.tones}
    return tuple(
        tone
        for tone, worse in zip(tones, without, strict=True)
        if worse - with_all > price or problem.readings.output[tone.at.start] in stated
    )


def silenced(problem: Problem, u: Array) -> Array:
    """The same point, with every tone's amplitude at zero."""
    silent = u.copy()
    silent[[k for _, *amplitudes in _places(problem) for k in amplitudes]] = 0
    return silent


def _places(problem: Problem) -> list[list[int]]:
    """Where each tone's frequency, sine and cosine are among the unknowns, in their order."""
    return sorted(
        [problem.index[block.free[f"{tone}_{part}"]] for part in TONE_PARTS]
        for block in problem.blocks.values()
        for output in problem.instruments
        for tone in tone_names(output, block.free)
    )


def _is_near(frequency: float, nominal: float) -> bool:
    return abs(frequency - nominal) <= STATED_WITHIN * nominal


def _loudest_near(nominal: float, times: Array, errors: Array, sd: Array) -> Line:
    count = 1 + 2 * int(min(8 * STATED_WITHIN * nominal * np.ptp(times), 1000))
    shares = np.linspace(-STATED_WITHIN, STATED_WITHIN, count) if count > 1 else [0.0]
    tried = (line_at(nominal * (1 + share), times, errors, sd) for share in shares)
    return max(tried, key=lambda line: abs(line.amplitude))


def _unexplained(
    times: Array, errors: Array, sd: Array, motion: Array, have: list[float]
) -> Iterator[Line]:
    """A model's misfit repeats with its cycle, and so makes lines too: its harmonics."""
    if not (found := lines(times, errors, sd)):
        return
    cycle, periods, length = folded(times, motion), Periods.of(times, motion), np.ptp(times)
    cycles, *others = length * np.array([cycle.frequency, *(1 / period for period in periods)])

    def is_of_the_motion(line: Line) -> bool:
        waves, order = line.frequency * length, max(round(line.frequency / cycle.frequency), 1)
        if min(cycles, *others) - LINE_WIDTH < waves < max(cycles, *others) + LINE_WIDTH:
            return True
        if abs(waves - order * cycles) > min(LINE_WIDTH, cycles * HARMONICS_SHARE / 2):
            return False
        # A steady cycle's harmonic has sidebands too. It is taken along the cycle's own phase.
        is_one_cycle = periods.are_alike and cycle.is_plain
        parts = [errors, motion - motion.mean()] if is_one_cycle else [errors]
        harmonic = max(abs(line_at(order, cycle.phase, part, sd).amplitude) for part in parts)
        return harmonic**2 > abs(line.amplitude) ** 2 / 2

    for line in found:
        is_new = all(abs(line.frequency - f) * length > 1 for f in have)
        is_fast = line.frequency * length > FEWEST_WAVES
        is_tone = not is_of_the_motion(line) and is_steady(line.frequency, times, errors / sd)
        if is_new and is_fast and is_tone:
            yield line
