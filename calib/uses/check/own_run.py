"""What belongs to one run, such as its first state, found while all of a set's values are held."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.dynamics.inputs import option_of
from calib.errors import listing
from calib.formats.parameter_set import StoredSet, split_name
from calib.inference.curvature import linearised
from calib.inference.search.selection import select
from calib.inference.tasks import Runner, headed
from calib.noise.terms import kind_of, sensor_of
from calib.problem.bench import with_process_noise
from calib.problem.block import Block
from calib.problem.problem import Problem

SOUGHT = ("lag", "correlation", "white_share")


def holding_set(stored: StoredSet, problem: Problem, known: Mapping[str, Array]) -> Problem:
    """The problem with what the set knows held at its best value, and no term sought that the set
    has settled.
    """
    best = {name: values[0] for name, values in known.items()}

    def holding(block: Block) -> Block:
        labels = {None, block.record, *block.labels.values()}
        ordered = sorted(stored.noise, key=lambda name: split_name(name)[1] in labels)
        of_bench = {
            quantity: stored.noise[name].value
            for name in ordered
            for quantity in [split_name(name)[0]]
            if quantity not in block.free
            and (kind_of(quantity) in SOUGHT or quantity.startswith("process."))
        }
        of_bench |= {
            quantity: option.value  # type: ignore[misc]
            for name, option in stored.options.items()
            if (quantity := split_name(name)[0]) == option_of(sensor_of(quantity))
        }
        values = {quantity: best[name] for quantity, name in block.free.items() if name in best}
        free = {quantity: name for quantity, name in block.free.items() if name not in best}
        return replace(block, known=of_bench | block.known | values, free=free)

    readings = problem.readings
    fixed, free = dict(readings.fixed), {}
    for term, names in readings.free.items():
        fixed[term] = np.array([best.get(n, x) for n, x in zip(names, fixed[term], strict=True)])
        if any(left := [name if name not in best else "" for name in names]):
            free[term] = np.array(left, dtype=object)
    has_tones = any(".tone" in name for name in stored.noise)
    return replace(
        problem,
        unknowns=tuple(unknown for unknown in problem.unknowns if unknown.name not in best),
        blocks={number: holding(block) for number, block in problem.blocks.items()},
        readings=replace(readings, fixed=fixed, free=free),
        instruments={
            name: replace(instrument, seeks=instrument.seeks & ({"tones"} if has_tones else set()))
            for name, instrument in problem.instruments.items()
        },
    )


def own_optimum(stored: StoredSet, problem: Problem, run: Runner) -> tuple[Problem, Array, Array]:
    """The problem with all that its run adds, its optimum, and a root of the covariance."""
    dynamics = problem.model.dynamics
    first_state = set(dynamics.first_state if dynamics else ())
    is_open = any(first_state & block.defaults for block in problem.blocks.values())
    has_tones = any(each.tones or each.seeks for each in problem.instruments.values())
    if not (problem.unknowns or is_open or has_tones):
        problem = with_process_noise(problem) if problem.has_process_noise else problem
        return problem, np.empty(0), np.empty((0, 0))
    name = listing(
        dict.fromkeys(f"{b.record} {b.group or ''}".strip() for b in problem.blocks.values())
    )
    ((problem, found),) = select([problem], stored.provenance.seed, headed(run, f", {name}"))
    u = found.best.u
    return (
        problem,
        u,
        linearised(problem.anchored(u), u).root if len(problem.fitted) else np.empty((0, 0)),
    )
