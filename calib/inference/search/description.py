"""The simplest description of a bench that leaves white errors.

The simplest is one trajectory. To it may be added a sensor's lag, tones, a free first state,
correlated noise and process noise. A term stays only if it lowers the deviance by more than chance
would. The filter is searched first, since it finds the record whichever of them is true; one
trajectory is then tried from there.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib.inference.curvature import linearised
from calib.inference.least_squares import Optimum, descend, deviance, refine
from calib.inference.search.annealing import search_by_annealing
from calib.inference.search.correlation import MOST_TRADED, rms_errors, untraded
from calib.inference.search.starts import Found, search
from calib.inference.search.tones import Tone, earning, further_tones
from calib.inference.tasks import Runner
from calib.noise.whiteness import colour, worst_stretch
from calib.problem import bench
from calib.problem.filtered import FilteredProblem
from calib.problem.problem import Problem

LAG, FIRST_STATE, CORRELATION, SHAKING = "lag", "first state", "correlation", "process noise"
_ADDS: dict[str, Callable[[Problem], Problem]] = {
    LAG: bench.with_lags,
    FIRST_STATE: bench.with_first_states,
    CORRELATION: bench.with_correlation,
    SHAKING: bench.with_process_noise,
}
# The gain in deviance that chance gives once in 1000 times, with one to four more unknowns.
WORTH = {LAG: 10.8, CORRELATION: 10.8, FIRST_STATE: 16.3, SHAKING: 18.5}
# A disturbance is surely there if its logarithm is known this well, and lies less than this far
# below its usual size. Much smaller ones may be the filter's own error, in a very clean record.
PLAINLY_KNOWN, PLAINLY_LARGE = 0.3, 2.0
HOPELESS = 1.5  # deviance a reading, by which a trajectory trails a filter: twice the RMS error
MOST_TONE_ROUNDS = 3


@dataclass(frozen=True)
class _Fit:
    stated: Problem
    terms: frozenset[str]
    tones: tuple[Tone, ...]
    problem: Problem
    optimum: Optimum

    @property
    def values(self) -> dict[str, float]:
        return self.problem.values_at(self.optimum.u)

    def changed(self, terms: frozenset[str], tones: tuple[Tone, ...] = ()) -> "_Fit":
        """With these terms and further tones, at the nearest optimum."""
        problem = _described(self.stated, terms, self.tones + tones)
        quick, u = problem.rough(), problem.at(self.values)
        optimum = refine(quick, u, warm=np.isfinite(deviance(quick, u)))
        return _Fit(self.stated, terms, self.tones + tones, problem, optimum)

    def is_better_than(self, other: "_Fit", by: float) -> bool:
        return self.optimum.deviance < other.optimum.deviance - by


_Searched = tuple[_Fit, _Fit, Found]  # a fit, the search's own that it began as, and all it found


def describe(problems: list[Problem], seed: int, run: Runner) -> list[tuple[Problem, Found]]:
    """Each problem with what its bench adds to it, and its optimum."""
    parts = [f", part {k + 1}" if k else "" for k in range(len(problems))]
    if problems[0].model.dynamics:
        fits = [_simplest(p, seed, _under(run, n)) for p, n in zip(problems, parts, strict=True)]
    else:
        fits = [*map(_as_stated, problems, search(problems, seed, run))]
    return [
        untraded(*fit, seed, _under(run, f"{part}, without correlation"))
        for fit, part in zip(fits, parts, strict=True)
    ]


def _under(run: Runner, heading: str) -> Runner:
    """Each stage needs a name of its own."""

    def headed(stage: str, task: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        return run(stage + heading, task, arguments)

    return headed


def _as_stated(problem: Problem, found: Found) -> tuple[Problem, Found]:
    first = _Fit(problem, frozenset(), (), problem, found.best)
    return _finished(_with_tones(first), first, found)


def _simplest(stated: Problem, seed: int, run: Runner) -> tuple[Problem, Found]:
    if stated.is_driven and not stated.is_shaken:
        return _finished(*_driven(stated, seed, run))
    followed = None if stated.is_shaken is False else _followed(stated, seed, run)
    if followed is None:
        return _finished(*_one_trajectory(stated, seed, run, None))
    shaken = followed[0]
    is_white, is_plain = _is_white(shaken), _is_plainly_shaken(shaken)
    if stated.is_shaken or (is_white and is_plain):
        return _finished(*followed)
    if is_white and (steady := _as_one_trajectory(shaken)):
        return _finished(steady, *followed[1:])
    # The filter may have missed what the other search finds.
    searched = _one_trajectory(stated, seed, run, shaken if is_plain else None)
    return _finished(
        *(followed if shaken.is_better_than(searched[0], WORTH[SHAKING]) else searched)
    )


def _driven(stated: Problem, seed: int, run: Runner) -> _Searched:
    """Logged inputs keep a trajectory in step, so its misfit only widens the intervals.

    Further terms must leave white errors, or else they would be fitting that misfit. A filter must
    also leave a model that follows the record by itself, since that is how it will be used.
    """
    steady, first, found = _one_trajectory(stated, seed, run, None)
    if _is_white(steady):
        return steady, first, found
    has_stated_tones = any(i.tones for i in stated.instruments.values())
    plain = _with_tones(first) if has_stated_tones else first
    followed = None if stated.is_shaken is False else _followed(stated, seed, run)
    if followed and _is_white(shaken := followed[0]):
        alone = rms_errors(plain.problem, plain.problem.at(shaken.values))
        if (alone < MOST_TRADED * rms_errors(plain.problem, plain.optimum.u)).all():
            return followed
    return plain, first, found


def _one_trajectory(stated: Problem, seed: int, run: Runner, rival: _Fit | None) -> _Searched:
    """Little is spent on it where a `rival` is likely to win."""
    (found,) = search([stated], seed, run, is_brief=rival is not None)
    if not np.isfinite(found.best.deviance):  # on the verge of having no solution
        stated = stated.rough()
        found = found._replace(best=refine(stated, found.best.u))
    fit = first = _Fit(stated, frozenset(), (), stated, found.best)
    if not (rival and rival.is_better_than(first, HOPELESS * len(stated.readings))):
        fit = _reconsidered(_with_tones(first), LAG, FIRST_STATE)
    return _with_tones(fit) if fit.terms else fit, first, found


def _followed(stated: Problem, seed: int, run: Runner) -> _Searched | None:
    """The filter's lag and first state always stay.

    Left out for being unproven, they would narrow the error bars more than the record warrants.
    """
    terms = frozenset({LAG, FIRST_STATE, SHAKING})
    problem = _described(stated, terms, ())
    assert isinstance(problem, FilteredProblem)
    found = search_by_annealing(problem, seed, run)
    if not np.isfinite(found.best.deviance):
        return None
    first = _Fit(stated, terms, (), problem, found.best)
    fit = _reconsidered(_with_tones(first.changed(terms)), CORRELATION)
    return _with_tones(fit) if CORRELATION in fit.terms else fit, first, found


def _as_one_trajectory(shaken: _Fit) -> _Fit | None:
    """None if that is clearly worse. One short descent tells: a lost phase costs thousands."""
    terms = shaken.terms - {SHAKING}
    quick = _described(shaken.stated, terms, shaken.tones).rough()
    u = descend(quick, quick.at(shaken.values), quick.fitted)[0]
    if not deviance(quick, u) < shaken.optimum.deviance + HOPELESS * len(quick.readings):
        return None
    steady = _Fit(shaken.stated, terms, shaken.tones, quick, Optimum(u, np.inf, False))
    steady = steady.changed(terms)
    if shaken.is_better_than(steady, WORTH[SHAKING]):
        return None
    return _reconsidered(steady, FIRST_STATE, LAG)


def _described(problem: Problem, terms: frozenset[str], tones: tuple[Tone, ...]) -> Problem:
    for tone in tones:
        problem = bench.with_tone(problem, *tone)
    for term in (term for term in _ADDS if term in terms):
        problem = _ADDS[term](problem)
    return problem


def _reconsidered(fit: _Fit, *terms: str) -> _Fit:
    """With each of these terms added if it pays, or taken away if it does not."""
    for term in terms:
        if len(_ADDS[term](fit.stated).unknowns) == len(fit.stated.unknowns):
            continue  # stated, or switched off
        other = fit.changed(fit.terms ^ {term})
        rich, plain = (fit, other) if term in fit.terms else (other, fit)
        fit = rich if rich.is_better_than(plain, WORTH[term]) else plain
    return fit


def _with_tones(fit: _Fit) -> _Fit:
    """Fitting the loud ones lowers the floor, which may bare a faint one."""
    for _ in range(MOST_TONE_ROUNDS if np.isfinite(fit.optimum.deviance) else 0):
        if not (tones := further_tones(fit.problem, fit.optimum.u)):
            break
        richer = fit.changed(fit.terms, tones)
        if not (kept := earning(richer.problem, richer.optimum.u, tones)):
            break
        fit = richer if kept == tones else fit.changed(fit.terms, kept)
    return fit


def _is_white(fit: _Fit) -> bool:
    problem, u = fit.problem, fit.optimum.u[None]
    found = problem.predict(u)
    z = problem.weights(u, found).whiten(problem.readings.errors(found.mean))[0]
    z = np.where(problem.readings.clipped, 0, z)
    return all(colour(z[at]) < 1 and not worst_stretch(z[at]) for at in problem.readings.channels)


def _is_plainly_shaken(fit: _Fit) -> bool:
    assert fit.problem.model.dynamics
    levels = [f"process.{d.name}" for d in fit.problem.model.dynamics.disturbances]
    sd = linearised(fit.problem, fit.optimum.u).curvature().sd
    fitted = [k for k, unknown in enumerate(fit.problem.unknowns) if unknown.quantity in levels]
    size = (fit.optimum.u - fit.problem.coordinates.start)[fitted]
    return bool(((sd[fitted] < PLAINLY_KNOWN) & (size > -PLAINLY_LARGE)).any())


def _finished(fit: _Fit, first: _Fit, found: Found) -> tuple[Problem, Found]:
    """`found` is of the problem that was searched, whose optimum is `first`."""
    if fit is first and not fit.problem.is_filtered:
        return fit.problem, found
    problem = fit.problem
    if not np.isfinite(deviance(problem, fit.optimum.u)):
        problem = problem.rough()
    best = refine(problem, fit.optimum.u, precise=True, warm=True)
    shift = np.subtract(best.u, problem.at(fit.values | first.values))

    def moved(values: Mapping[str, float]) -> Any:
        return problem.coordinates.clip(problem.at(fit.values | dict(values)) + shift)

    others = [o._replace(u=moved(first.problem.values_at(o.u))) for o in found.others]
    return problem, Found(
        best, [o for o in others if problem.is_filtered == first.problem.is_filtered]
    )
