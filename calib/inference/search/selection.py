"""Model selection for a bench: its lag, first state, correlation, process noise and tones.

A description is a choice of those terms, and the one with the lowest BIC wins. There are two
families: one trajectory, and a filter with process noise. Within each, the selection is stepwise.
A step refits every description that differs by one term and moves to the best, so the order of the
terms plays no part.

Equations that run by themselves are searched with the filter, which finds the record whichever
terms are true. The trajectory sets out from there, and is searched afresh only if a doubt is left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calib.dynamics.inputs import BetweenRows
from calib.errors import InputError
from calib.inference.curvature import linearised
from calib.inference.least_squares import GLANCE, PRECISE, ROUGH, deviance, refine
from calib.inference.search.annealing import search_by_annealing
from calib.inference.search.candidate import (
    CORRELATION,
    FIRST_STATE,
    LAG,
    PROCESS_NOISE,
    TERMS,
    Candidate,
    Description,
)
from calib.inference.search.correlation import is_traded, untraded
from calib.inference.search.starts import Found, search
from calib.inference.search.tones import further_tones, loud_tones, worth_keeping
from calib.inference.tasks import Runner, headed
from calib.problem.bench import open_inputs, with_between_rows
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem
from calib.problem.timeline import Timeline

# A description that trails by this deviance for each reading has twice the RMS error: it has lost
# the record.
LOST = 2 * np.log(2)
# A disturbance is surely there if its logarithm is known this well, and lies less than this far
# below its usual size. A much smaller one may be the filter's own error, in a very clean record.
PLAINLY_KNOWN, PLAINLY_LARGE = 0.3, 2.0

# A filter is unsure of both. To leave them out as unproven would narrow its intervals unduly.
KEPT_BY_A_FILTER = (LAG, FIRST_STATE)

Searched = tuple[Candidate, Found]  # a search's best optimum, and all that it found


def select(problems: list[Problem], seed: int, run: Runner) -> list[tuple[Problem, Found]]:
    """Each problem with the chosen terms of its noise and sensors, and its optimum."""
    runs = [headed(run, f", part {k + 1}" if k else "") for k in range(len(problems))]
    if problems[0].model.dynamics:
        fits = [*map(_of_equations, problems, runs)]
    else:
        searched = [
            (Candidate(Description(problem), found.best), found)
            for problem, found in zip(problems, search(problems, seed, run), strict=True)
        ]
        fits = [_finished(_with_tones(first), (first, found)) for first, found in searched]
    return [
        untraded(*fit, seed, headed(each, ", without correlation"))
        for fit, each in zip(fits, runs, strict=True)
    ]


def _of_equations(stated: Problem, run: Runner) -> tuple[Problem, Found]:
    plain = Description(stated, tones=loud_tones(stated))
    if stated.is_driven and not stated.has_process_noise:
        return _of_driven_equations(plain, run)
    fits: list[tuple[Candidate, Searched]] = []
    for fit, searched in _attempts(plain, run):
        fits.append((fit, searched))
        if fit.bic <= min(other.bic for other, _ in fits) and _is_convincing(fit):
            break
    return _finished(*min(fits, key=lambda pair: pair[0].bic))


def _attempts(plain: Description, run: Runner) -> Iterator[tuple[Candidate, Searched]]:
    """The filter, a trajectory from the filter's values, and a trajectory searched afresh."""
    filtered = None
    if richest := _richest_filter(plain):
        found = search_by_annealing(richest.problem, run)
        if np.isfinite(found.best.deviance):
            searched = Candidate(richest, found.best), found
            yield (filtered := _stepwise(searched[0])), searched
            if plain.stated.has_process_noise:
                return
            terms = filtered.description.terms - {PROCESS_NOISE}
            steady = filtered.challenged_by(filtered.description.having(terms))
            if not _has_lost(steady, filtered):
                yield _stepwise(steady), searched
    searched = _one_trajectory(plain, run, is_brief=bool(richest))
    if not (filtered and _has_lost(searched[0], filtered)):
        yield _stepwise(searched[0]), searched


def _of_driven_equations(plain: Description, run: Runner) -> tuple[Problem, Found]:
    """Logged inputs keep a trajectory in step, so it needs no filter to find the record.

    Further terms must leave white errors, or else they are fitting the model's misfit. They must
    also leave a model that follows the record by itself, since that is how it will be used.
    """
    first, _ = searched = _one_trajectory(plain, run, is_brief=False)
    first = _with_best_inputs(first)
    plain = first.description
    fits = [_stepwise(first)]
    if not fits[0].has_white_errors and (richest := _richest_filter(plain)):
        fits.append(_stepwise(first.refitted(richest, GLANCE)))
    sound = [
        fit
        for fit in fits
        if np.isfinite(fit.bic)
        and fit.has_white_errors
        and not is_traded(first.problem, first.optimum.u, fit.values)
    ]
    if not sound:
        sound = [_with_tones(first) if _has_stated_tones(first.problem) else first]
    return _finished(min(sound, key=lambda fit: fit.bic), searched)


def _with_best_inputs(fit: Candidate) -> Candidate:
    """Each logged input is held between its rows, unless a line or a spline fits better.

    Such a choice is priced as one unknown.
    """
    plain, price = fit.description, np.log(len(fit.problem.readings))
    ways: dict[str, BetweenRows] = dict.fromkeys(open_inputs(plain.stated), "hold")

    def moving(ways: dict[str, BetweenRows]) -> Description:
        return replace(plain, stated=with_between_rows(plain.stated, ways))

    for name in list(ways):
        for how in ("linear", "smooth"):
            other = fit.refitted(moving(ways | {name: how}), ROUGH)
            if other.bic < fit.bic - price:
                fit, ways[name] = other, how
    return replace(fit, description=moving(ways)) if ways else fit


def _one_trajectory(plain: Description, run: Runner, is_brief: bool) -> Searched:
    (found,) = search([plain.problem], 0, run, is_brief)
    if not np.isfinite(found.best.deviance):  # on the verge of having no solution
        plain = replace(plain, stated=plain.stated.rough())
        found = found._replace(best=refine(plain.problem, found.best.u))
    return Candidate(plain, found.best), found


def _richest_filter(plain: Description) -> Description | None:
    """The filter with every term that the record has readings enough for; None if there may be no
    filter.
    """
    richest, bare = plain.having({*TERMS}), plain.having({PROCESS_NOISE, *KEPT_BY_A_FILTER})
    if plain.stated.has_process_noise is False:
        return None
    if FilteredProblem.of(plain.stated).is_too_stiff:
        if plain.stated.has_process_noise:
            raise InputError(
                "process.noise: the equations are too stiff for a filter. Remove it, or take the "
                "fastest state as settled and write it under let."
            )
        return None
    if richest.is_carried:
        return richest
    return bare if bare.is_carried or plain.stated.has_process_noise else None


def _stepwise(fit: Candidate) -> Candidate:
    choices = {CORRELATION} if fit.problem.is_filtered else {CORRELATION, LAG, FIRST_STATE}
    fit = _with_tones(fit.refitted(fit.description, ROUGH))
    seen = set()
    while True:
        terms, tried = fit.description.terms, [fit]
        seen.add((terms, len(fit.description.tones)))
        for other in (fit.description.having(terms ^ {term}) for term in sorted(choices)):
            key = other.terms, len(other.tones)
            if key not in seen and (other.terms < terms or other.is_carried):
                seen.add(key)
                tried.append(fit.challenged_by(other))
        if (best := min(tried, key=lambda candidate: candidate.bic)) is fit:
            return fit
        if not best.optimum.converged:
            best = best.refitted(best.description, ROUGH)
        fit = _with_tones(best)


def _has_lost(candidate: Candidate, to: Candidate) -> bool:
    return not candidate.bic < to.bic + LOST * len(to.problem.readings)


def _with_tones(fit: Candidate) -> Candidate:
    """Fitting the loud tones lowers the spectrum's floor, which may bare a faint one."""
    while np.isfinite(fit.bic) and (new := further_tones(fit.problem.rough(), fit.optimum.u)):
        old = fit.description.tones
        description = replace(fit.description, tones=old + new)
        if not (description.is_carried or _has_stated_tones(fit.problem)):
            break
        richer = fit.refitted(description, ROUGH)
        if not (kept := worth_keeping(richer.problem.rough(), richer.optimum.u, new)):
            break
        if kept != new:
            richer = fit.refitted(replace(fit.description, tones=old + kept), ROUGH)
        fit = richer
    return fit


def _has_stated_tones(problem: Problem) -> bool:
    return any(instrument.tones for instrument in problem.instruments.values())


def _is_convincing(fit: Candidate) -> bool:
    """Whether it leaves white errors, and any process noise in it is plainly there.

    Process noise may also be standing in for a pulse, which is then left without a place.
    """
    if not (fit.has_white_errors and fit.problem.is_filtered):
        return fit.has_white_errors
    problem, u = fit.problem, fit.optimum.u
    assert problem.model.dynamics
    if problem.model.dynamics.filter_misses_switches:  # then its own error passes for noise
        return False
    sd, size = linearised(problem, u).curvature().sd, u - problem.coordinates.start
    levels = [f"process.{each.name}" for each in problem.model.dynamics.disturbances]
    is_level = np.array([unknown.quantity in levels for unknown in problem.unknowns])
    is_plain = is_level & (sd < PLAINLY_KNOWN) & (size > -PLAINLY_LARGE)
    return bool(is_plain.any()) and not Timeline(problem).unplaced(sd)


def _finished(fit: Candidate, searched: Searched) -> tuple[Problem, Found]:
    """The fit at its precise optimum, with the search's other optima moved as far as the best one
    was.
    """
    (first, found), problem = searched, fit.problem
    if fit.description is first.description and not problem.is_filtered:
        return problem, found
    if not np.isfinite(deviance(problem, fit.optimum.u[None])[0]):
        problem = problem.rough()
    best = refine(problem, fit.optimum.u, PRECISE, warm=True)
    shift = best.u - problem.at(fit.values | first.values)
    others = [
        other._replace(
            u=problem.coordinates.clip(
                problem.at(fit.values | first.problem.values_at(other.u)) + shift
            )
        )
        for other in found.others
        if problem.is_filtered == first.problem.is_filtered
    ]
    return problem, Found(best, others)
