"""What a fit took its bench to be, in words."""

from collections.abc import Iterator

import numpy as np

from calib.checks.cycle import FreeRun, departures
from calib.checks.verdict import Checked
from calib.dynamics.inputs import option_of
from calib.errors import counted
from calib.formats.parameter_set import Description, Term
from calib.noise.instrument import TONE_PARTS, tone_names
from calib.noise.terms import term_of
from calib.present.display import Units
from calib.present.rounding import short
from calib.problem.block import Block
from calib.problem.problem import Problem

MOVES = {
    "hold": "is held",
    "linear": "moves on a straight line",
    "smooth": "follows a cubic spline",
}


def description(parts: list[Checked], units: Units) -> Description | None:
    """The bench's description; None for a steady table, and for a plain function of time with plain
    sensors.
    """
    found = [pair for part in parts for pair in _found(part, units)]
    if not (found or parts[0].residuals.problem.model.dynamics):
        return None
    terms = list(dict.fromkeys(term for term, _ in found if term))
    return Description(terms=terms, notes=list(dict.fromkeys(note for _, note in found)))


def _found(part: Checked, units: Units) -> Iterator[tuple[Term | None, str]]:
    problem = part.residuals.problem
    fitted = problem.values_at(part.solution.estimate.u)

    def shown(name: str, value: float, unit: str) -> str:
        scale = units.of(name, unit)
        return f"{short(value / scale.scale.factor)} {scale.label}".strip()

    for at in problem.traces:
        number, output = int(problem.readings.block[at.start]), problem.readings.output[at.start]
        block, unit = problem.blocks[number], problem.model.quantities()[output].unit
        values = block.known | {quantity: fitted[name] for quantity, name in block.free.items()}
        run = f"{problem.run_names[number][1]}: " if problem.run_names else ""
        yield from ((None, run + note) for note in block.notes)

        if "line_modes" in block.defaults:
            modes = counted(int(block.known["line_modes"]), "acoustic mode")
            yield None, f"The feed line has {modes}; more would change nothing."
        for name in (q.name for q in problem.model.inputs if option_of(q.name) in values):
            yield None, f"Between its rows, {name} {MOVES[block.known[option_of(name)]]}."
        if term_of(output, "lag") in values:
            lag = shown(term_of(output, "lag"), values[term_of(output, "lag")], "s")
            yield "lag", f"The sensor of {output} lags by {lag}."
        tones = [
            f"{shown(f'{output}.swing', np.hypot(sine, cosine), unit)} at {frequency:.5g} Hz"
            for tone in tone_names(output, values)
            for frequency, sine, cosine in [[values[f"{tone}_{part}"] for part in TONE_PARTS]]
        ]
        if tones:
            yield "tones", f"{run}{output} picks up tones: {', '.join(tones)}."
        if problem.model.dynamics and term_of(output, "correlation") in values:
            share = values[term_of(output, "correlation")]
            share *= 1 - values.get(term_of(output, "white_share"), 0.0)
            yield "correlation", f"The noise of {output} is correlated: {share:.2f} between rows."
        if problem.is_filtered and problem.model.dynamics:
            sizes = [
                f"{shown(like, values[f'process.{d.name}'], d.unit)} in {d.meaning}"
                for d in problem.model.dynamics.disturbances
                for like in [f"{output}.swing" if d.unit == unit else ""]
            ]
            yield (
                "process noise",
                f"The bench is shaken at random, by an sd of {' and '.join(sizes)}.",
            )
        if names := _freed(problem, block):
            yield "first state", f"{run}The first state was fitted too: {', '.join(names)}."
        for free in (free for free in part.residuals.free if at.start <= free.at[0] < at.stop):
            if free.model:
                yield None, f"{run}Running free, {_compared(free, output)}"


def _freed(problem: Problem, block: Block) -> list[str]:
    names = problem.model.dynamics.first_state if problem.model.dynamics else ()
    return [name for name in names if name in block.defaults and name in block.free]


def _compared(free: FreeRun, output: str) -> str:
    frequency, amplitude, waveform = (found for found, _ in departures(free).values())
    return (
        f"the model's {output} differs from the record's by {abs(frequency):.1%} in frequency, "
        f"{abs(amplitude):.1%} in amplitude and {waveform:.1%} in mean waveform."
    )
