"""A solved problem: the optimum, and its uncertainty in the quantities' own units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calib.arrays import Array
from calib.formats.fit_file import SamplingSettings as Budget
from calib.inference.curvature import Curvature, linearised
from calib.inference.mcmc.sampling import Posterior
from calib.inference.profile import Ends, needing_profiles, profile, quantiles
from calib.inference.search.jumps import with_jumps_determined
from calib.inference.search.starts import Found
from calib.inference.tasks import Runner, headed, stream
from calib.inference.uncentring import sample_any
from calib.noise.laws import COVERAGE
from calib.noise.terms import SPREADS, kind_of
from calib.problem.problem import Problem

DRAWS = 1000  # that a parameter set keeps
# Enough for draws that follow a skewed or bounded estimate after least squares.
SHORT_CHAIN = Budget(ess=300, max_steps=200)
SHORT_CHAIN_OF_A_FILTER = Budget(ess=300, max_steps=20)  # each step takes far longer
# Two optima are one if no unknown differs by more than so many sds, and the search's own error.
APART_IN_SDS, SEARCH_ERROR = 3, 1e-6
SKEWED = 0.1  # a profile's end that moves by this share calls for sampled draws
RUN_AWAY = 1e4  # sds: a chain that gets so far, with no limit ahead, is not coming back
WELL_KNOWN = 0.1  # an sd over its value, below which no profile is expected to be open
# The sd of a noise level's logarithm. One degree of freedom gives a lone level 1/√2, so more than
# this shows that it trades with another.
OPEN_NOISE = 0.75
LOWER_END = 0.025  # the share below a central interval
# These keep a fixed unknown, a Sobol point at zero and a normal's infinite dof finite.
LEAST_SD, LEAST_SHARE, NORMAL_DOF = 1e-150, 1e-9, 1e6


@dataclass(frozen=True)
class PointEstimate:
    problem: Problem
    u: Array
    converged: bool
    curvature: Curvature
    other_optima: list[Array]  # other optima of similar quality

    @classmethod
    def of(cls, problem: Problem, found: Found) -> "PointEstimate":
        u = found.best.u
        problem = problem.anchored(u)
        curvature = with_jumps_determined(problem, u, linearised(problem, u).curvature())
        telling = problem.fitted[~curvature.undetermined[problem.fitted]]
        optima = [u]
        for other in sorted(found.others, key=lambda other: other.deviance):
            gaps = np.abs(other.u - np.array(optima))[:, telling]
            if (gaps > APART_IN_SDS * curvature.sd[telling] + SEARCH_ERROR).any(axis=1).all():
                optima.append(other.u)
        return cls(problem, u, found.best.converged, curvature, optima[1:])

    @property
    def values(self) -> Array:
        return self.problem.coordinates.values(self.u)

    @property
    def start(self) -> tuple[Problem, Curvature, list[Array]]:
        return self.problem, self.curvature, [self.u, *self.other_optima]


@dataclass(frozen=True)
class Solution:
    estimate: PointEstimate
    covariance: Array  # NaN where it does not exist
    intervals: Array  # (unknowns, 2); infinite where open
    draws: Array  # (DRAWS, unknowns)
    posterior: Posterior | None = None
    # The unknowns that make the posterior improper, so that it is not sampled.
    unbounded: tuple[str, ...] = ()

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


def by_sampling(
    estimates: list[PointEstimate], budget: Budget, seed: int, run: Runner
) -> list[Solution]:
    """A misfit that levels off towards an infinite end of a range has no finite integral.

    There is then no posterior, and that peak is solved `by_curvature`. A profile that is open
    shows it beforehand, and a chain that runs away shows it afterwards.
    """
    unbounded = _open_ended(estimates, run)
    chosen = [n for n, estimate in enumerate(estimates) if len(estimate.u) and n not in unbounded]
    solutions = {}
    for n, chain in zip(
        chosen, sample_any([estimates[n].start for n in chosen], budget, seed, run), strict=True
    ):
        solutions[n] = _from_chain(estimates[n], chain, seed)
        if names := _ran_away(solutions[n]):
            unbounded[n] = names

    unsampled = headed(run, ", for want of a limit")
    instead = by_curvature([estimates[n] for n in unbounded], seed, unsampled) if unbounded else []
    for (n, names), solution in zip(unbounded.items(), instead, strict=True):
        solutions[n] = replace(solution, unbounded=names)
    return [solutions.get(n) or _nothing(estimate) for n, estimate in enumerate(estimates)]


def _from_chain(estimate: PointEstimate, chain: Posterior, seed: int) -> Solution:
    values = estimate.problem.coordinates.values(chain.draws)
    intervals = np.array([*map(_interval, values.T, estimate.values)])
    covariance = np.atleast_2d(np.cov(values.T))
    # Their posterior may be improper, and then the spread of a chain is no uncertainty.
    is_endless = np.isinf(estimate.problem.coordinates.ranges).any(axis=0)
    is_open = estimate.curvature.undetermined & is_endless
    intervals[is_open] = -np.inf, np.inf
    covariance[is_open], covariance[:, is_open] = np.nan, np.nan
    return Solution(estimate, covariance, intervals, _some(values, seed, estimate), chain)


def _unlimited(estimate: PointEstimate) -> Array:
    """(unknowns, 2): the ends of coefficients that neither a range nor a prior holds."""
    problem = estimate.problem
    with_prior = {name for prior in problem.priors for name in prior.names}
    is_bare = [u.role == "coefficient" and u.name not in with_prior for u in problem.unknowns]
    is_bare = np.array(is_bare, dtype=bool) & ~estimate.curvature.undetermined
    return np.asarray(np.isinf(problem.coordinates.ranges) & is_bare).T


def _open_ended(estimates: list[PointEstimate], run: Runner) -> dict[int, tuple[str, ...]]:
    jobs = []
    for n, estimate in enumerate(estimates):
        sd = estimate.curvature.sd * estimate.problem.coordinates.derivatives(estimate.u)
        is_doubtful = _unlimited(estimate).any(axis=1) & (
            np.abs(sd) > WELL_KNOWN * np.abs(estimate.values)
        )
        if is_doubtful.any():
            bent = needing_profiles(estimate.problem, estimate.u, estimate.curvature)
            jobs += [(n, k) for k in bent if is_doubtful[k]]
    arguments = [(estimates[n].problem, estimates[n].u, estimates[n].curvature, k) for n, k in jobs]
    found: dict[int, tuple[str, ...]] = {}
    for (n, k), ends in zip(
        jobs, run("Looking for limits", profile, arguments) if jobs else [], strict=True
    ):
        problem = estimates[n].problem
        is_open = np.isinf(ends)[:: -1 if problem.coordinates.scale[k] < 0 else 1]
        if (is_open & _unlimited(estimates[n])[k]).any():
            found[n] = (*found.get(n, ()), problem.unknowns[k].name)
    return found


def _ran_away(solution: Solution) -> tuple[str, ...]:
    estimate = solution.estimate
    sd = np.abs(estimate.curvature.sd * estimate.problem.coordinates.derivatives(estimate.u))
    is_far = np.abs(solution.intervals - estimate.values[:, None]) > RUN_AWAY * sd[:, None]
    gone = (is_far & _unlimited(estimate)).any(axis=1)
    return tuple(name for name, k in estimate.problem.index.items() if gone[k])


def by_curvature(estimates: list[PointEstimate], seed: int, run: Runner) -> list[Solution]:
    jobs = [
        (n, k)
        for n, p in enumerate(estimates)
        for k in needing_profiles(p.problem, p.u, p.curvature)
    ]
    arguments = [(estimates[n].problem, estimates[n].u, estimates[n].curvature, k) for n, k in jobs]
    profiles = dict(zip(jobs, run("Profiling", profile, arguments), strict=True))
    awkward = [
        n
        for n, estimate in enumerate(estimates)
        if not estimate.problem.groups  # a chain through so many unknowns is not short
        if estimate.curvature.undetermined.any()
        or (estimate.problem.populations and not estimate.problem.has_only_curves)
        or any(_is_skewed(estimate, k, ends) for (owner, k), ends in profiles.items() if owner == n)
    ]
    budget = (
        SHORT_CHAIN_OF_A_FILTER if any(p.problem.is_filtered for p in estimates) else SHORT_CHAIN
    )
    chains = dict(
        zip(
            awkward,
            sample_any([estimates[n].start for n in awkward], budget, seed, run),
            strict=True,
        )
    )

    return [
        from_curvature(
            estimate, seed, {k: e for (m, k), e in profiles.items() if m == n}, chains.get(n)
        )
        for n, estimate in enumerate(estimates)
    ]


def from_curvature(
    estimate: PointEstimate, seed: int, profiles: Mapping[int, Ends], chain: Posterior | None = None
) -> Solution:
    """Symmetric intervals, but for those that have a profile."""
    coordinates, curvature = estimate.problem.coordinates, estimate.curvature
    ends = estimate.u + np.outer([-1, 1], quantiles(curvature) * curvature.sd)
    for k, profiled in profiles.items():
        ends[:, k] = profiled
    for k in (open_noise := _open_noise(estimate)):
        ends[1, k] = linearised(estimate.problem, estimate.u).noise_limit(k)
    ends[:, curvature.undetermined] = [[-np.inf], [np.inf]]
    derivatives = np.where(curvature.undetermined, np.nan, coordinates.derivatives(estimate.u))
    covariance = curvature.covariance * np.outer(derivatives, derivatives)
    is_drawn = bool(chain or estimate.problem.has_only_curves or estimate.problem.groups)
    if chain:
        points = chain.draws
    elif is_drawn:
        line, random = linearised(estimate.problem, estimate.u), stream(seed, "curves")
        points = line.marginal_draws(curvature.covariance, DRAWS, random)
    else:
        points = _student_draws(estimate, seed)
    draws, intervals = coordinates.values(points), _in_values(estimate, ends)
    intervals[open_noise, 0] = 0.0
    # The best scatter between units may be zero, where the curvature says nothing.
    for name in (kind.scatter for kind in estimate.problem.populations if is_drawn):
        if isinstance(name, str):
            k = estimate.problem.index[name]
            intervals[k] = _interval(draws[:, k], estimate.values[k])
            covariance[k] = covariance[:, k] = 0.0
            covariance[k, k] = draws[:, k].var()
    return Solution(
        estimate, covariance, intervals, _some(draws, seed, estimate) if chain else draws
    )


def _open_noise(estimate: PointEstimate) -> list[int]:
    """The levels of noise that may as well be zero, since another term explains the scatter."""
    problem, is_wide = estimate.problem, estimate.curvature.sd > OPEN_NOISE
    levels = (k for k in problem.noise if kind_of(problem.unknowns[k].quantity) in SPREADS)
    return [k for k in levels if problem.coordinates.logarithmic[k] and is_wide[k]]


def _is_skewed(estimate: PointEstimate, k: int, ends: Ends) -> bool:
    reach = quantiles(estimate.curvature)[k] * estimate.curvature.sd[k]
    return bool(np.abs(np.abs(np.array(ends) - estimate.u[k]) / reach - 1).max() > SKEWED)


def _interval(draws: Array, best: float) -> tuple[float, float]:
    """The central 95 %, shifted if need be to take in the best fit, as when that is at a bound."""
    below = float(np.mean(draws < best))
    low, high = np.quantile(
        draws, (np.clip(LOWER_END, below - COVERAGE, below) + np.array([0, COVERAGE])).clip(0, 1)
    )
    return min(low, best), max(high, best)


def _nothing(estimate: PointEstimate) -> Solution:
    return Solution(estimate, np.empty((0, 0)), np.empty((0, 2)), np.empty((DRAWS, 0)))


def _in_values(estimate: PointEstimate, ends: Array) -> Array:
    """A physical limit closes an interval that the data leave open. A mere range does not."""
    coordinates = estimate.problem.coordinates
    flipped = coordinates.scale < 0
    values, is_open = (
        np.where(flipped, x[::-1], x) for x in (coordinates.values(ends), np.isinf(ends))
    )
    limits = np.array([unknown.limits for unknown in estimate.problem.unknowns]).reshape(-1, 2).T
    closed = (coordinates.ranges == limits) & ~estimate.curvature.undetermined
    return np.where(is_open, np.where(closed, limits, [[-np.inf], [np.inf]]), values).T


def _student_draws(estimate: PointEstimate, seed: int) -> Array:
    """best + normal·√(ν/χ²). Quasi-random, so that a thousand give a band to about 1 %."""
    from scipy.special import chdtri, ndtri
    from scipy.stats import qmc

    curvature, sd = estimate.curvature, estimate.curvature.sd + LEAST_SD
    sequence = qmc.Sobol(len(sd) + 1, rng=stream(seed, "draws", *estimate.problem.index))
    shares = sequence.random_base2(DRAWS.bit_length())[:DRAWS].clip(LEAST_SHARE)
    values, vectors = np.linalg.eigh(curvature.covariance / np.outer(sd, sd))
    normal = ndtri(shares[:, 1:]) * np.sqrt(values.clip(0)) @ vectors.T
    dof = min(curvature.dof.min(initial=np.inf), NORMAL_DOF)
    stretch = np.sqrt(dof / chdtri(dof, shares[:, :1]))
    draws, noise = estimate.u + sd * normal * stretch, estimate.problem.noise
    # A lone sigma is what stretches the others, so its own draw is that stretch.
    if len(noise) == 1 and estimate.problem.coordinates.logarithmic[noise[0]] and dof < NORMAL_DOF:
        draws[:, noise] = estimate.u[noise] + np.log(stretch)
    return estimate.problem.coordinates.clip(draws)


def _some(draws: Array, seed: int, estimate: PointEstimate) -> Array:
    random = stream(seed, "kept draws", *estimate.problem.index)
    return np.asarray(draws[random.choice(len(draws), DRAWS, replace=len(draws) < DRAWS)])
