"""What a real bench adds: a lag, tones, correlated noise, a first state and process noise.

Each function gives a problem with more unknowns. What the fit file stated is left as it is.
Starts, ranges and priors are in terms of the record's own cycle and size.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from calib.dynamics.inputs import BetweenRows, option_of
from calib.model.base import ANY, NON_NEGATIVE, POSITIVE, Guess
from calib.noise.instrument import TONE_PARTS, tone_names
from calib.noise.terms import term_of
from calib.problem.filtered import LEAST_WHITE_SHARE, FilteredProblem
from calib.problem.problem import Problem
from calib.problem.timeline import periods_of
from calib.problem.unknowns import NormalPrior, Unknown

FIRST_LAG, LONGEST_LAG = 0.005, 0.25  # cycles
# Noise that stays correlated for longer than this many cycles would pass for the motion itself.
LONGEST_CORRELATION = 0.5
FIRST_WHITE_SHARE = 0.3
# The sds of the logarithms in a disturbance's prior, and how many of them its range spans.
SIZE_LOG_SD, TIME_LOG_SD, SDS_IN_RANGE = 2.0, 1.0, 4.0


def lag_guess(cycle: float) -> Guess:
    return Guess(FIRST_LAG * cycle, (0.0, LONGEST_LAG * cycle))


def with_lags(problem: Problem) -> Problem:
    guess = lag_guess(_cycle(problem))
    for output, numbers in _left_open(problem, "lag").items():
        lag = Unknown(
            term_of(output, "lag"), "s", guess.start, guess.range, NON_NEGATIVE, role="bench"
        )
        problem = _freeing(problem, _shared(problem, replace(lag, size=guess.range[1])), numbers)
    return problem


def most_correlation(problem: Problem, block: int) -> float:
    return float(
        np.exp(-problem.blocks[block].typical_step / LONGEST_CORRELATION / _cycle(problem))
    )


def with_correlation(problem: Problem) -> Problem:
    for output, numbers in _left_open(problem, "correlation").items():
        most = most_correlation(problem, numbers[0])
        term = Unknown(
            term_of(output, "correlation"), "1", most / 3, (0, most), NON_NEGATIVE, role="noise"
        )
        term, readings = _shared(problem, term), problem.readings
        mine, count = readings.output == output, len(readings)
        free = np.where(
            mine, term.name, readings.free.get("correlation", np.full(count, "", object))
        )
        readings = replace(
            readings,
            fixed={"correlation": np.zeros(count)} | readings.fixed,
            free=readings.free | {"correlation": free},
        )
        problem = _freeing(replace(problem, readings=readings), term, numbers)
    return problem


def without_correlation(problem: Problem) -> Problem:
    """The problem without the noise correlations that are fitted."""
    names = {u.name for u in problem.unknowns if u.quantity.endswith(".correlation")}
    readings = problem.readings
    is_stated = readings.fixed["correlation"].any()
    fixed = {t: x for t, x in readings.fixed.items() if t != "correlation" or is_stated}
    free = {term: x for term, x in readings.free.items() if term != "correlation"}
    return replace(
        problem,
        unknowns=tuple(unknown for unknown in problem.unknowns if unknown.name not in names),
        blocks={
            number: replace(block, free={q: n for q, n in block.free.items() if n not in names})
            for number, block in problem.blocks.items()
        },
        readings=replace(readings, fixed=fixed, free=free),
        anchor=None,
    )


def with_first_states(problem: Problem) -> Problem:
    """Free what sets a run's first state, where it was left to its default."""
    assert problem.model.dynamics
    quantities = problem.model.arguments()
    for number, block in problem.runs.items():
        if names := [name for name in problem.model.dynamics.first_state if name in block.defaults]:
            guesses = problem.model.guess(_starts(problem, number), problem.outputs_of(number))
            for name in names:
                start, span = guesses[name].start, guesses[name].range
                state = Unknown(name, quantities[name].unit, start, span, size=span[1] - span[0])
                problem = _freeing(problem, _own(problem, number, state), [number])
    return problem


def with_tone(problem: Problem, at: slice, frequency: float, amplitude: complex) -> Problem:
    """One more in the channel `at`, near Re(amplitude·e^(iωt)), with t from its first row."""
    readings = problem.readings
    number, output = int(readings.block[at.start]), readings.output[at.start]
    block, unit = problem.blocks[number], problem.model.quantities()[output].unit
    tone = f"{output}.tone{1 + len([*tone_names(output, block.free)])}"
    resolution, size = 1 / np.ptp(block.known["time"]), float(readings.value[at].std())
    near = (frequency - resolution, frequency + resolution)
    parts = (
        ("Hz", frequency, near, resolution),
        *((unit, x, (-3 * size, 3 * size), size) for x in (-amplitude.imag, amplitude.real)),
    )
    for part, (unit, start, span, scale) in zip(TONE_PARTS, parts, strict=True):
        unknown = Unknown(f"{tone}_{part}", unit, start, span, ANY, role="bench", size=scale)
        problem = _freeing(problem, _own(problem, number, unknown), [number])
    return problem


def open_inputs(problem: Problem) -> list[str]:
    """The logged inputs of equations that vary, and of which nobody has said how between rows."""
    logged = [q.name for q in problem.model.inputs if q.name != "time" and problem.model.dynamics]
    return [
        name
        for name in logged
        if any(
            option_of(name) not in block.known and np.ptp(block.columns.get(name, 0))
            for block in problem.blocks.values()
        )
    ]


def with_between_rows(problem: Problem, ways: Mapping[str, BetweenRows]) -> Problem:
    options = {option_of(name): how for name, how in ways.items()}
    blocks = {n: replace(b, known=options | b.known) for n, b in problem.blocks.items()}
    return replace(problem, blocks=blocks)


def with_process_noise(problem: Problem) -> FilteredProblem:
    assert problem.model.dynamics
    number, block = next(iter(problem.runs.items()))
    starts, cycle = _starts(problem, number), _cycle(problem)
    for disturbance in problem.model.dynamics.disturbances:
        name = f"process.{disturbance.name}"
        for quantity, unit, usual, log_sd in (
            (name, disturbance.unit, disturbance.usual_sd(starts), SIZE_LOG_SD),
            (f"{name}_time", "s", disturbance.usual_cycles * cycle, TIME_LOG_SD),
        ):
            if quantity not in block.known:
                low, high = usual * np.exp([-SDS_IN_RANGE * log_sd, SDS_IN_RANGE * log_sd])
                term = Unknown(quantity, unit, usual, (low, high), POSITIVE, role="bench")
                term = _shared(problem, replace(term, logarithmic=True))
                prior = NormalPrior((term.name,), np.log([usual]), np.array([[log_sd**2]]), True)
                problem = replace(problem, normal_priors=(*problem.normal_priors, prior))
                problem = _freeing(problem, term, problem.runs)
    # A filter can tell white noise from the correlated noise that lies on top of it.
    for output, numbers in _left_open(problem, "correlation").items():
        if term_of(output, "correlation") in problem.blocks[numbers[0]].free:
            name, span = term_of(output, "white_share"), (LEAST_WHITE_SHARE, 1 - LEAST_WHITE_SHARE)
            share = Unknown(name, "1", FIRST_WHITE_SHARE, span, span, role="bench")
            problem = _freeing(problem, _shared(problem, share), numbers)
    return FilteredProblem.of(problem)


def _left_open(problem: Problem, term: str) -> dict[str, list[int]]:
    """The outputs whose `term` is for calib to decide, each with the blocks that read it."""
    found: dict[str, list[int]] = {}
    for at in problem.traces:
        output, number = problem.readings.output[at.start], int(problem.readings.block[at.start])
        if term in problem.instruments[output].seeks:
            found.setdefault(output, []).append(number)
    return found


def _freeing(problem: Problem, unknown: Unknown, numbers: Iterable[int]) -> Problem:
    blocks = dict(problem.blocks)
    for number in numbers:
        block = blocks[number]
        known = {name: x for name, x in block.known.items() if name != unknown.quantity}
        free = block.free | {unknown.quantity: unknown.name}
        blocks[number] = replace(block, known=known, free=free)
    return replace(problem, unknowns=(*problem.unknowns, unknown), blocks=blocks, anchor=None)


def _own(problem: Problem, number: int, unknown: Unknown) -> Unknown:
    """The copy of one run."""
    per, label = problem.run_names.get(number, (None, None))
    return replace(unknown, per=per, label=label)


def _shared(problem: Problem, unknown: Unknown) -> Unknown:
    """An unknown that all runs of this problem share.

    It needs a label only if the study has other problems.
    """
    is_whole = problem.run_names.keys() <= problem.blocks.keys()
    return unknown if is_whole else _own(problem, next(iter(problem.blocks)), unknown)


def _cycle(problem: Problem) -> float:
    return min(min(periods) for periods in periods_of(problem).values())


def _starts(problem: Problem, number: int) -> dict[str, Any]:
    block = problem.blocks[number]
    return block.known | {
        q: problem.unknowns[problem.index[n]].start for q, n in block.free.items()
    }
