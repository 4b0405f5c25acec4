"""Checked solutions → the parameter set."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.checks.identifiability import statuses
from calib.devices import DEVICES
from calib.formats import parameter_set as stored
from calib.formats.fit_file import Formulas, Noise
from calib.inference.curvature import linearised
from calib.inference.solution import PointEstimate, Solution
from calib.noise.terms import SCATTER, is_term, kind_of
from calib.problem.chain import READ, STEEPNESS
from calib.results.channels import FAULTS, block_labels, range_of, stored_ties, tested_columns
from calib.results.derived import derived_of
from calib.results.tested_range import hull_of
from calib.results.unfitted import Unfitted
from calib.setup.models.curves import is_of_a_curve
from calib.setup.rows.binding import Binding
from calib.setup.study import Study

# Its file grows as the square of this. Beyond it, only the draws hold the copies' correlations.
MOST_IN_COVARIANCE = 1500
_AMONG_PARAMETERS = (*FAULTS, "accuracy", SCATTER)


def contents(study: Study, solutions: list[Solution]) -> dict[str, Any]:
    """Every field of the set but the validation and the provenance."""
    fitted = {name: entry for solution in solutions for name, entry in _estimates(solution)}
    fitted = {name: fitted[name] for name in study.problem.index if name in fitted} | fitted
    unfitted = Unfitted.of(study, solutions, fitted)
    places = [unknown.name for unknown in study.problem.unknowns if unknown.role == "place"]
    entries = {n: e for n, e in (fitted | unfitted.entries).items() if n not in places}
    entries |= {
        n: e.model_copy(update={"knot": True})
        for n, e in entries.items()
        if is_of_a_curve(n, study.curves)
    }
    is_noise = {name: _is_noise(name) for name in entries}
    numbers = {name: e for name, e in entries.items() if isinstance(e, stored.Parameter)}
    draws = {
        name: column.tolist()
        for solution in solutions
        for name, column in zip(solution.estimate.problem.index, solution.draws.T, strict=True)
        if name not in places
    } | {name: column.tolist() for name, column in unfitted.draws.items()}
    model, used = study.problem.model, {n for b in study.bindings for n in (*b.columns, *b.outputs)}
    used -= {name for binding in study.bindings for name in _only_in_formulas(binding)}
    estimated = [n for n in fitted if not is_noise.get(n, True)]
    if len(estimated) > MOST_IN_COVARIANCE:
        estimated = [name for name in estimated if not fitted[name].per]
    derived, derived_ranges = derived_of(study, solutions)
    return {
        "format": "calib-parameters",
        "version": stored.VERSION,
        "model": model.name,
        "formulas": study.spec.model if isinstance(study.spec.model, Formulas) else None,
        "laws": dict(model.laws),
        "parameters": {name: entry for name, entry in numbers.items() if not is_noise[name]},
        "options": {name: entry for name, entry in entries.items() if name not in numbers},
        "noise": {name: entry for name, entry in numbers.items() if is_noise[name]},
        "noise_laws": {
            name: stored.NoiseLaw(tails=law.tails, log=law.log)
            for name in dict.fromkeys(study.problem.readings.output)
            for law in [study.spec.noise.get(name, Noise())]
        },
        "curves": dict(study.curves),
        "derived": derived,
        "derived_formulas": study.spec.derived,
        "covariance": _with_limited(_covariance(estimated, solutions), fitted, entries, draws),
        "ties": unfitted.ties | dict(model.solved_ties),
        "sampling": _sampling(study, solutions),
        "likelihood": _likelihood(study, [solution.estimate for solution in solutions]),
        "ranges": [
            *(tested for solution in solutions for tested in _tested_ranges(study, solution)),
            *derived_ranges,
        ],
        "hulls": [] if model.is_time_series else [*filter(None, _hulls(study, solutions))],
        "units": {
            n: q.unit for n, q in study.quantities.items() if n in used or q in model.outputs
        },
        "record_units": {n: u for b in reversed(study.bindings) for n, u in b.units.items()},
        "datums": {
            name: quantity.datum
            for name, quantity in model.quantities(study.spec.parameters).items()
            if quantity.datum and model.name not in DEVICES
        },
        "text_columns": _text_columns(study),
        "draws": draws,
    }


def _text_columns(study: Study) -> dict[str, list[str]]:
    words: dict[str, set[str]] = {}
    for block in study.problem.blocks.values():
        for name, column in block.texts.items():
            words.setdefault(name, set()).update(column)
    return {name: sorted(seen) for name, seen in words.items()}


def _is_noise(name: str) -> bool:
    """Whether it is a term of the noise.

    What a sensor's readings share counts among the parameters instead.
    """
    quantity = stored.split_name(name)[0]
    return is_term(quantity) and not kind_of(quantity).startswith(_AMONG_PARAMETERS)


def _only_in_formulas(binding: Binding) -> set[str]:
    return {
        *binding.chain.raws,
        *(n for n in binding.columns if kind_of(n) in (READ, STEEPNESS) and is_term(n)),
    }


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _estimates(solution: Solution) -> Iterator[tuple[str, stored.Parameter]]:
    estimate = solution.estimate
    held = np.abs(estimate.problem.coordinates.derivatives(estimate.u)) / estimate.curvature.norms
    for k, status in enumerate(statuses(solution)):
        unknown, (low, high) = solution.estimate.problem.unknowns[k], solution.intervals[k]
        yield (
            unknown.name,
            stored.Parameter(
                value=solution.estimate.values[k],
                unit=unknown.unit,
                sd=_finite(solution.sd[k]) or None,
                interval=(_finite(low), _finite(high)),
                status=status,
                conditional_sd=_finite(held[k])
                if unknown.role in ("coefficient", "stated")
                else None,
                per=unknown.per,
                knot=unknown.role == "knot",
            ),
        )


def _tested_ranges(study: Study, solution: Solution) -> Iterator[stored.InputRange]:
    """The ranges of the inputs and what is tied to them, and of what a time
    record's outputs swept.
    """
    problem = solution.estimate.problem
    readings, every = problem.readings, study.problem.blocks.values()
    set_by_records = [  # an input that each record sets is tested by them all
        q
        for q in problem.model.inputs
        if len({x for b in every if isinstance(x := b.known.get(q.name), float)}) > 1
    ]
    for number, block in problem.blocks.items():
        labels, ties = block_labels(study, block), stored_ties(study, block)
        for name, column in tested_columns(study, solution, block).items():
            yield range_of(study.quantities[name], column, labels, name in ties)
        for quantity in set_by_records:
            if isinstance(value := block.known.get(quantity.name), float):
                yield range_of(quantity, np.array([value]), labels)
        if number in problem.runs:
            for at in readings.channels_by_block.get(number, ()):
                swept = study.quantities[readings.output[at.start]]
                yield range_of(swept, readings.value[at], labels, derived=True)


def _hulls(study: Study, solutions: list[Solution]) -> Iterator[stored.Hull | None]:
    """One of all the rows, and one of each group that has coefficients of its own."""
    groups: dict[tuple[tuple[str, str], ...], list[dict[str, Array]]] = defaultdict(list)
    for solution in solutions:
        for block in solution.estimate.problem.blocks.values():
            ties, tested = stored_ties(study, block), tested_columns(study, solution, block)
            # A stand-in counts as what it replaces, so that both spellings are judged alike.
            replaced = study.problem.model.ties(tested).keys() & tested.keys()
            stand_ins = {
                s.quantity.name for s in study.problem.model.stand_ins if s.replaces in replaced
            }
            left_out = {*ties, *stand_ins} - replaced
            columns = {
                n: x for n, x in tested.items() if n not in left_out and len(x) == len(block.rows)
            }
            for labels in dict.fromkeys([(), tuple(block.labels.items())]):
                groups[labels].append(columns)
    return (hull_of(blocks, dict(labels)) for labels, blocks in groups.items())


def _covariance(names: list[str], solutions: list[Solution]) -> stored.Covariance:
    matrix, places = np.zeros((len(names), len(names))), {name: k for k, name in enumerate(names)}
    for solution in solutions:
        index = solution.estimate.problem.index
        fitted = [k for name, k in index.items() if name in places]
        at = [places[name] for name in index if name in places]
        matrix[np.ix_(at, at)] = solution.covariance[np.ix_(fitted, fitted)]
    return stored.Covariance(names=names, matrix=[[_finite(x) for x in row] for row in matrix])


def _with_limited(
    covariance: stored.Covariance,
    fitted: Collection[str],
    entries: Mapping[str, Any],
    draws: Mapping[str, list[float]],
) -> stored.Covariance:
    """A limited coefficient is no unknown itself, so its correlations come from the draws."""
    limited = [
        name
        for name in draws
        if name not in fitted and not _is_noise(name) and entries[name].status != "tied"
    ]
    if not limited:
        return covariance
    names = [*covariance.names, *limited]
    sd = np.array([entries[name].sd or np.nan for name in names])
    matrix = np.atleast_2d(np.corrcoef([draws[name] for name in names])) * np.outer(sd, sd)
    return stored.Covariance(names=names, matrix=[[_finite(x) for x in row] for row in matrix])


def _sampling(study: Study, solutions: list[Solution]) -> stored.Sampling | None:
    posteriors = [solution.posterior for solution in solutions if solution.posterior]
    if not posteriors:
        return None
    return stored.Sampling(
        r_hat=_finite(max(posterior.r_hat for posterior in posteriors)),
        ess=round(min(posterior.ess for posterior in posteriors)),
        converged=all(posterior.converged for posterior in posteriors),
        steps=max(posterior.steps for posterior in posteriors),
        max_steps=study.spec.sampling.max_steps,
        stuck_walkers=sum(posterior.stuck for posterior in posteriors),
    )


def _likelihood(study: Study, estimates: list[PointEstimate]) -> stored.Likelihood:
    total, unknowns = 0.0, 0
    for estimate in estimates:
        problem, line = estimate.problem, linearised(estimate.problem, estimate.u)
        u = line.best_noise(restricted=False) if len(problem.noise) else estimate.u
        total += problem.log_likelihood(u[None])[0]
        unknowns += line.axes.rank + len(problem.noise) - (len(problem.fitted) - problem.learnt)
    readings = study.problem.readings
    listed = sorted(
        f"{name} {value:.9g}" for name, value in zip(readings.output, readings.value, strict=True)
    )
    digest = sha256("\n".join(listed).encode()).hexdigest()
    return stored.Likelihood(
        log_likelihood=total, readings=len(readings), unknowns=unknowns, data_sha256=digest
    )
