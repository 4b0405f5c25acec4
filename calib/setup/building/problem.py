"""Bound records → a problem: blocks, their unknowns and their readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, counted, listing, located
from calib.formats.fit_file import FitFile, Noise
from calib.formats.parameter_set import copy_name
from calib.model.base import ANY, Guess, Model, Values
from calib.model.function import is_verbatim
from calib.noise.terms import PLACE, SPREADS, is_term, kind_of, sensor_of, term_of
from calib.problem.block import Block
from calib.problem.problem import Problem
from calib.problem.unknowns import NormalPrior, Unknown
from calib.setup.building.logged_run import logged_run
from calib.setup.naming.free_entries import UnknownCollector
from calib.setup.naming.instruments import has_process_noise, instruments
from calib.setup.naming.sensors import DELAYS, block_readings, join_readings, noise_guess
from calib.setup.naming.stated_values import section_of
from calib.setup.reading.entries import converter
from calib.setup.rows.binding import Binding
from calib.units import parse_unit

GUESSING_ROUNDS = 3  # one guess may rest on another, as an offset on its level

# Work grows as the cube of the unknowns that all rows share, and memory as the square of all.
MOST_SHARED, MOST_UNKNOWNS = 1500, 10_000


def build_problem(
    model: Model, spec: FitFile, bindings: list[Binding], collected: UnknownCollector, to_fit: bool
) -> Problem:
    blocks: dict[int, Block] = {}
    channels = []
    for whole in bindings:
        own = model.tabulating(whole.landmarks) if whole.landmarks else model
        for run in (logged_run(own, spec, rows, to_fit) for rows in whole.runs()):
            binding = run.binding
            block = _block(own, spec, binding, collected)
            block = replace(block, notes=run.notes, is_table=bool(whole.landmarks))
            if to_fit:
                measured = {n: x for n, x in binding.outputs.items() if np.isfinite(x).any()}
            else:
                measured = {q.name: np.ones(len(block.rows)) for q in own.outputs}
            outputs = {
                name: (
                    binding.quantities[name],
                    _with_turns(own, binding, name, run.laws[name]),
                    values,
                )
                for name, values in measured.items()
            }
            channels += block_readings(len(blocks), block, outputs, binding)
            blocks[len(blocks)] = block
    _check_settled(model, [*blocks.values()])
    return Problem(
        model,
        tuple(collected.by_name.values()),
        collected.normal_priors(),
        blocks,
        join_readings(channels),
        instruments=instruments(model, spec),
        has_process_noise=has_process_noise(
            model, spec, any(k.is_drift for k in collected.curves), bindings
        ),
        populations=collected.populations(),
        run_names=_run_names(blocks),
    )


def _with_turns(model: Model, binding: Binding, name: str, law: Noise) -> Noise:
    """Angles in a table that cover over half a turn, and no more than one, are taken to wrap."""
    if law.wraps is not None or name not in binding.outputs:
        return law
    unit = binding.units.get(name)
    span = np.ptp(binding.outputs[name][np.isfinite(binding.outputs[name])])
    is_angle = bool(unit and parse_unit(unit).counts and not any(parse_unit(unit).powers))
    is_wrapped = is_angle and not model.is_time_series and np.pi < span <= 2 * np.pi
    return law.model_copy(update={"wraps": bool(binding.quantities[name].wraps or is_wrapped)})


def _check_settled(model: Model, blocks: list[Block]) -> None:
    """A coefficient that runs share cannot hold at each run's own operating point."""
    for name in model.operating_point:
        if len({block.known[name] for block in blocks if name in block.defaults}) > 1:
            raise InputError(
                f"the runs differ, so {name} has no default. Give it under [parameters]."
            )


def _run_names(blocks: dict[int, Block]) -> dict[int, tuple[str, str]]:
    """Each run's name: the first label column that tells all blocks apart, or else all their
    labels.
    """
    labels = {number: {"record": block.record} | block.labels for number, block in blocks.items()}
    if len(blocks) < 2:
        return {}
    for column in labels[0]:
        if len({each.get(column) for each in labels.values()} - {None}) == len(blocks):
            return {number: (column, each[column]) for number, each in labels.items()}
    return {number: ("run", ", ".join(each.values())) for number, each in labels.items()}


def _block(model: Model, spec: FitFile, binding: Binding, collected: UnknownCollector) -> Block:
    labels = {name: binding.labels[name][0] for name in binding.parted_by}
    placeholders = {name: binding.quantities[name].start or 0.0 for name in binding.free}
    texts = {
        name: words
        for name, words in binding.labels.items()
        if name in binding.quantities and is_verbatim(binding.quantities[name])
    }
    given = texts | binding.between_rows | binding.fixed | binding.columns | placeholders
    values = model.with_defaults(model.implied(given) | given)
    known = {name: value for name, value in values.items() if name not in binding.free}
    for name in set(model.needs(values)) - set(values):
        raise InputError(f"these options need {name}. Give it under [parameters].")
    if model.is_time_series:
        _check_constant(model, known, binding.chain.raws)

    free, guesses = {}, _guesses(model, binding, values)
    for name, entry in binding.free.items():
        sensor, term = sensor_of(name), kind_of(name)
        label = labels[entry.per] if entry.per else None
        traits: dict[str, Any] = {}
        if name in binding.own and label is None:
            label, traits = binding.record, {"per": "record"}
        guess = guesses.get(name)
        if term == PLACE and sensor:
            traits |= {"role": "place"}
        elif sensor:
            read = (binding.columns | binding.outputs).get(sensor, np.ones(1))
            if np.isnan(read).all():
                continue
            law = spec.noise.get(sensor, Noise())
            guess = noise_guess(binding.quantities[name], read, values.get("time"), law)
            if term in DELAYS:
                traits |= {"role": "bench"}
            elif term in ("offset", "gain") and entry.prior and not entry.prior.source:
                traits |= {"role": "stated"}  # a sensor's calibration, as the release wrote it
            elif term in (*SPREADS, "correlation"):
                # The usual prior 1/σ would let a spread vanish if another could stand in for it.
                is_alone = _spreads_beside(sensor, binding) == {name} and sensor in binding.outputs
                is_bare = not (entry.range or entry.prior)
                traits |= {"role": "noise", "scale_free": is_alone and is_bare}
        with located(f"{section_of(name, binding.own)}.{name}"):
            quantity = binding.quantities[name]
            to_si = converter(quantity, binding.atmosphere)
            add = collected.add if entry.scatter is None else collected.add_unit
            free[name] = add(quantity, entry, to_si, label, guess, **traits)

    starts = known | {name: collected.by_name[unknown].start for name, unknown in free.items()}
    _check_rules(model, binding, starts)
    settled = {name: x for name, x in model.settle(starts).items() if name not in values}
    known, values = known | settled, values | settled
    free |= _add_knots(
        model, starts, free, binding.record if len(spec.data) > 1 else None, collected
    )
    hold_out = binding.labels[spec.validation.hold_out] if spec.validation.hold_out else None
    nudges, defaults = _nudges(binding, starts), frozenset(values.keys() - given.keys())
    return Block(
        binding.record,
        labels,
        binding.rows,
        known,
        free,
        nudges,
        hold_out,
        defaults,
        spare={name: x[binding.rows].to_numpy() for name, x in binding.settings.items()},
        chain=binding.chain,
    )


def _spreads_beside(sensor: str, binding: Binding) -> set[str]:
    """The terms that scatter a sensor's readings: its own, and those of the inputs."""
    terms = {term_of(name, kind) for name in (sensor, *binding.columns) for kind in SPREADS}
    return terms & {*binding.free, *binding.fixed, *binding.columns}


def _guesses(model: Model, binding: Binding, values: Values) -> dict[str, Guess]:
    wanted = any(
        e.start is None or e.range is None for n, e in binding.free.items() if not is_term(n)
    )
    readings = {name: x for name, x in binding.outputs.items() if np.isfinite(x).sum() > 3}
    if not (wanted and readings):
        return {}
    starts = {}
    for name, entry in binding.free.items():
        prior = entry.prior and (entry.prior.normal or entry.prior.lognormal)
        if (start := prior[0] if prior and entry.start is None else entry.start) is not None:
            with located(f"{section_of(name, binding.own)}.{name}"):
                starts[name] = converter(binding.quantities[name], binding.atmosphere)(start)
    guesses: dict[str, Guess] = {}
    with np.errstate(all="ignore"):
        for _ in range(GUESSING_ROUNDS):
            guessed = {name: guess.start for name, guess in guesses.items() if name in binding.free}
            guesses = model.guess({**values, **guessed, **starts}, readings)
    return guesses


def _check_constant(model: Model, known: dict[str, Any], raws: frozenset[str]) -> None:
    """A run has one value of each parameter, so a column of one must be constant."""
    inputs = {quantity.name for quantity in model.inputs} | raws
    for name, values in known.items():
        if np.ndim(values) and name not in inputs and not is_term(name):
            if (values != values[0]).any():
                raise InputError(
                    f"the column {name} varies within a run, which this model cannot follow. "
                    "Rename the column and give one value, or part the runs with per."
                )
            known[name] = values.item(0)


def _check_rules(model: Model, binding: Binding, starts: Values) -> None:
    for rule in model.rules:
        if set(rule.names) <= set(starts):
            holds = np.asarray(rule.holds(*(starts[name] for name in rule.names)))
            if not holds.all():
                row = (
                    f"{binding.record}, row {binding.rows[holds.argmin()]}: " if holds.ndim else ""
                )
                at_start = " at the start" if set(rule.names) & set(binding.free) else ""
                raise InputError(
                    f"{row}impossible geometry{at_start}: {rule.cure}. Check the units."
                )


def _add_knots(
    model: Model,
    starts: Values,
    free: dict[str, str],
    record: str | None,
    collected: UnknownCollector,
) -> dict[str, str]:
    added: dict[str, str] = {}
    for knots in model.knots(starts):
        if loose := [name for name in knots.needs_fixed if name in free]:
            raise InputError(f"the knots stand in for {listing(loose)}. Give those plain values.")
        names = tuple(copy_name(name, record) for name in knots.names)
        added |= dict(zip(knots.names, names, strict=True))
        if names[0] in collected.by_name:
            raise InputError("knots belong to a record. Give each run a [[data]] block of its own.")
        collected.curves.append(knots)
        collected.priors.append(NormalPrior(names, np.zeros(len(names)), knots.covariance))
        per, sizes = record and "record", np.sqrt(np.diag(knots.covariance))
        for quantity, start, size in zip(knots.names, knots.start, sizes, strict=True):
            knot = Unknown(quantity, knots.unit, start, ANY, ANY, per, record, "knot", size=size)
            collected.by_name[knot.name] = knot
    return added


def _nudges(binding: Binding, starts: Values) -> dict[str, Array]:
    nudges = {}
    for name, values in binding.columns.items():
        sigma, relative = (starts.get(term_of(name, kind), 0.0) for kind in SPREADS)
        if np.any(sigma) or np.any(relative):
            step = np.hypot(sigma, relative * np.nan_to_num(values))
            nudges[name] = np.maximum(step, 1e-6 * (np.nanmax(np.abs(values)) or 1.0))
    return nudges


def check_enough_readings(part: Problem) -> None:
    shared = len(part.groups.shared) if part.groups else len(part.fitted)
    for count, limit in ((shared, MOST_SHARED), (len(part.fitted), MOST_UNKNOWNS)):
        if count > limit:
            raise InputError(
                f"{count:,} unknowns that depend on each other are over the limit of {limit:,}. "
                "Fit the units in batches with keep; or share nothing between them, by giving the "
                "noise the same per."
            )
    with_prior = {name for prior in part.normal_priors for name in prior.names}
    with_prior |= {name for population in part.populations for name in population.units}
    names = [unknown.name for unknown in part.unknowns if unknown.name not in with_prior]
    if len(part.readings) < len(names):
        raise InputError(
            f"{counted(len(part.readings), 'reading')} cannot determine {len(names)} unknowns "
            f"({listing(names)}). Add points, or fix some quantities"
            + (", or state the noise." if len(part.noise) else ".")
        )
