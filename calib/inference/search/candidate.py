"""One description of a bench, at its optimum, and the criterion by which descriptions compete.

With n readings and k unknowns, the Bayesian information criterion is

    BIC = deviance + k·log n
"""

from collections.abc import Callable, Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.inference.least_squares import GLANCE, Effort, Optimum, refine
from calib.inference.search.tones import Tone
from calib.noise.whiteness import is_white
from calib.problem import bench
from calib.problem.problem import Problem

LAG, FIRST_STATE, CORRELATION, PROCESS_NOISE = "lag", "first state", "correlation", "process noise"
TERMS: dict[str, Callable[[Problem], Problem]] = {
    LAG: bench.with_lags,
    FIRST_STATE: bench.with_first_states,
    CORRELATION: bench.with_correlation,
    PROCESS_NOISE: bench.with_process_noise,
}
READINGS_AN_UNKNOWN = 10  # the usual rule of thumb for a regression
STRIDE = GLANCE._replace(stop=GLANCE.stop._replace(evaluations=6))


@dataclass(frozen=True)
class Description:
    """What the fit file states, with the terms and the tones that are added to it."""

    stated: Problem
    terms: frozenset[str] = frozenset()
    tones: tuple[Tone, ...] = ()

    @cached_property
    def problem(self) -> Problem:
        problem = self.stated
        for tone in self.tones:
            problem = bench.with_tone(problem, *tone)
        for term in (term for term in TERMS if term in self.terms):
            problem = TERMS[term](problem)
        return problem

    @property
    def is_carried(self) -> bool:
        """Whether the record has enough readings for so many unknowns."""
        return len(self.stated.readings) >= READINGS_AN_UNKNOWN * len(self.problem.unknowns)

    def having(self, terms: Set[str]) -> "Description":
        """The description that has those of these terms which the fit file leaves open."""
        count = len(self.stated.unknowns)
        is_open = {
            t: t == PROCESS_NOISE or len(TERMS[t](self.stated).unknowns) > count for t in terms
        }
        return replace(self, terms=frozenset(t for t in terms if is_open[t]))


@dataclass(frozen=True)
class Candidate:
    description: Description
    optimum: Optimum

    @property
    def problem(self) -> Problem:
        return self.description.problem

    @property
    def values(self) -> dict[str, float]:
        return self.problem.values_at(self.optimum.u)

    @property
    def bic(self) -> float:
        problem = self.problem
        return self.optimum.deviance + len(problem.unknowns) * float(np.log(len(problem.readings)))

    @cached_property
    def has_white_errors(self) -> bool:
        problem, u = self.problem.rough(), self.optimum.u[None]
        found = problem.predict(u)
        z = problem.weights(u, found).whiten(problem.readings.errors(found.mean))[0]
        z = np.where(problem.readings.censored, 0, z)
        return all(is_white(z[at]) for at in problem.traces)

    def refitted(self, description: Description, effort: Effort) -> "Candidate":
        """Another description, at the optimum that is nearest to these values."""
        problem = description.problem.rough()
        return Candidate(description, refine(problem, problem.at(self.values), effort, warm=True))

    def challenged_by(self, description: Description) -> "Candidate":
        """Another description, refitted for as long as each short descent halves its deficit."""
        other, gap = self, np.inf
        while True:
            other, before = other.refitted(description, STRIDE), gap
            gap = other.bic - self.bic
            if other.optimum.converged or not 0 < gap < before / 2:
                return other
