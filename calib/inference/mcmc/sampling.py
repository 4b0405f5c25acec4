"""MCMC: independent ensembles, run in rounds until they agree.

Each round's proposals are fitted to the round before and then held fixed. Every round's kernel
leaves the posterior as it is, so the later rounds are kept together; the rest is warm-up.
"""

from dataclasses import dataclass, field

import numpy as np

from calib.arrays import Array
from calib.formats.fit_file import SamplingSettings as Budget
from calib.inference.curvature import Curvature
from calib.inference.mcmc.beginning import OPTIMUM_OF_ENSEMBLE, begin
from calib.inference.mcmc.convergence import (
    as_stored,
    least_ess,
    steps_needed,
    stuck_walkers,
    worst_r_hat,
)
from calib.inference.mcmc.ensemble import MOST_KEPT, Round, Target, advance
from calib.inference.mcmc.gaussianisation import Gaussianisation
from calib.inference.mcmc.proposal import Proposal, best_proposal, regressed
from calib.inference.mcmc.surrogate import surrogate_for
from calib.inference.tasks import Runner, expecting, stream
from calib.problem.problem import Problem

ENSEMBLES = len(OPTIMUM_OF_ENSEMBLE)
WARM_UP = 0.2  # the least share of all steps that is thrown away, the first round among them
PLAINLY_BETTER = 1.5  # times the ESS of all rounds, which the last must have to stand alone
R_HAT_LIMIT = 1.01  # Vehtari and others 2021
TAIL_SHARE = 0.4  # of the ESS asked for, which the 5 % and 95 % quantiles need too

# The steps of a round. Each early one improves the proposal a good deal, so those are kept short.
FIRST_ROUND, EARLY_ROUND = 30, 100
EARLY_GROWTH, LATE_GROWTH = 1.5, 2.5  # the most, from one round to the next
LEAST_ROUND = 5  # beyond half of the last one
SPARE = 1.3  # times the steps that seem to be needed, since an ESS is itself uncertain
MOST_POOLED = 2000  # steps. Where more are needed, one thinned round takes less memory.
FIRST_PACE = 0.7  # the second round's steps for a given ESS, over the first's

# A chain is given up when two rounds in a row show that it needs this many times its budget, and
# the second is not this many times better. Before so many steps, its proposal is still learning.
HOPELESS, LEAST_TRIAL = 2.0, 250

# What a proposal is learnt from.
SETTLING = 3  # one part in so many of a round goes by while the walkers settle
MOST_LEARNT = 4000  # draws to train on, and as many to test on, which bounds the cost
FAR_OUT = 0.005  # of the walkers' densities. Below this quantile, a posterior is no parabola.
FURTHER_OUT = 3.0  # in log density: a surrogate must also see where not to go


@dataclass(frozen=True)
class Posterior:
    chains: Array  # (ensembles, walkers, steps, unknowns)
    stored: Array  # (ensembles, draws, unknowns), in values; R-hat and ESS are of these
    r_hat: float
    ess: float
    stuck: int
    steps: int  # of all rounds
    converged: bool
    needed: int | None = None  # the steps that it was heading for, if it was given up early

    @property
    def draws(self) -> Array:
        return self.chains.reshape(-1, self.chains.shape[-1])


@dataclass
class _Sampler:
    target: Target
    walkers: Array  # (ensembles, walkers, unknowns)
    proposal: Proposal
    length: int = FIRST_ROUND
    steps: int = 0
    kept: Array | None = None  # the draws of the latest steps
    needed: float = 0.0  # steps in all, as the last round suggested
    tried: list[Array] = field(default_factory=list)  # as in `Round`
    posterior: Posterior = field(init=False)


def sample(
    starts: list[tuple[Problem, Curvature, list[Array]]], budget: Budget, seed: int, run: Runner
) -> list[Posterior]:
    """Sample each problem's posterior.

    A start is a problem, its curvature, and its optima with the best first.
    """
    samplers = [_begin(*start, budget, stream(seed, "walkers")) for start in starts]
    for sampler in samplers:
        sampler.length = min(sampler.length, budget.max_steps)
    active, turn = samplers, 0
    while active:
        arguments = [
            (s.target, s.walkers[k], s.proposal, s.length, seed, turn, k)
            for s in active
            for k in range(ENSEMBLES)
        ]
        later = sum(max(min(s.needed, budget.max_steps) - s.steps - s.length, 0) for s in active)
        with expecting(later / sum(s.length for s in active)):
            outcomes = run(f"Sampling, round {turn + 1}", advance, arguments)
        rounds = [outcomes[k : k + ENSEMBLES] for k in range(0, len(outcomes), ENSEMBLES)]
        random = stream(seed, "between rounds", turn)
        active = [
            s for s, done in zip(active, rounds, strict=True) if _goes_on(s, done, budget, random)
        ]
        turn += 1
    return [sampler.posterior for sampler in samplers]


def _begin(
    problem: Problem,
    curvature: Curvature,
    optima: list[Array],
    budget: Budget,
    random: np.random.Generator,
) -> _Sampler:
    target, walkers, mixture = begin(problem, curvature, optima, random, budget.moves == "emcee")
    return _Sampler(target, walkers, Proposal(Gaussianisation.none(), mixture))


def _pooled(s: _Sampler, draws: Array, has_stuck: bool) -> tuple[Array, float]:
    """Count this round, and join it to those that are still kept. Also gives the bulk ESS.

    A thinned round stands alone, and so does the one after stuck walkers were moved. So does one
    that is worth more by itself: the rounds before had a poorer proposal, and were warm-up.
    """
    is_first, is_whole = not s.steps, draws.shape[2] == s.length
    s.steps += s.length
    ess = least_ess(draws, "bulk")
    if is_whole and s.kept is not None:
        joined = np.concatenate([s.kept, draws], axis=2)[:, :, -int((1 - WARM_UP) * s.steps) :]
        if (together := least_ess(joined, "bulk")) > ess / PLAINLY_BETTER:
            draws, ess = joined, together
    s.kept = draws if is_whole and not (is_first or has_stuck) else None
    return draws, ess


def _goes_on(s: _Sampler, done: list[Round], budget: Budget, random: np.random.Generator) -> bool:
    """Judge the round, and if it will not do, prepare the next."""
    chains = np.array([each.chain for each in done]).transpose(0, 2, 1, 3)
    stuck = stuck_walkers(chains, np.array([each.log_density.T for each in done]))
    draws = s.target.transport_map.bent(chains.reshape(-1, chains.shape[-1])).reshape(chains.shape)
    is_warm = s.steps > 0
    draws, ess = _pooled(s, draws, bool(stuck.any()))
    left = budget.max_steps - s.steps

    progress, before = ess / budget.ess, s.needed
    thinning = max(s.length / chains.shape[2], 1)
    s.needed = thinning * steps_needed(draws, ess, budget.ess) / (1 - WARM_UP)
    is_hopeless = s.steps >= LEAST_TRIAL and (
        min(before, s.needed) > HOPELESS * budget.max_steps and s.needed > before / HOPELESS
    )
    is_over = is_hopeless or left < s.length
    if (is_warm and progress >= 1) or is_over:
        progress = min(progress, least_ess(draws, "tail") / TAIL_SHARE / budget.ess)
        # What is reported is what ArviZ will find in the file.
        stored = s.target.problem.coordinates.values(as_stored(draws, budget.ess))
        r_hat, ess = worst_r_hat(stored), least_ess(stored, "bulk")
        progress = min(progress, ess / budget.ess)
        converged = is_warm and r_hat < R_HAT_LIMIT and progress >= 1 and not stuck.any()
        if converged or is_over:
            needed = int(s.needed) if is_hopeless and not converged else None
            s.posterior = Posterior(
                draws, stored[:, 0], r_hat, ess, int(stuck.sum()), s.steps, bool(converged), needed
            )
            return False

    wanted = thinning * np.size(draws, 2) * (SPARE if is_warm else FIRST_PACE) / progress
    if s.kept is not None:  # in rounds that are short enough to be pooled with it
        wanted = min(wanted - np.size(s.kept, 2), MOST_KEPT) if wanted < MOST_POOLED else wanted
    growth = EARLY_GROWTH if s.length < EARLY_ROUND else LATE_GROWTH
    s.length = int(np.clip(wanted, s.length / 2 + LEAST_ROUND, s.length * growth))
    s.length = left if left < 2 * s.length else s.length
    s.walkers = chains[:, :, -1].copy()
    if stuck.any() and not stuck.all():
        s.walkers[stuck] = random.choice(s.walkers[~stuck], stuck.sum())
    if not s.target.by_emcee_alone:
        s.proposal = _learnt(s, chains, done, random)
    return True


def _learnt(s: _Sampler, chains: Array, done: list[Round], random: np.random.Generator) -> Proposal:
    late = chains[:, :, chains.shape[2] // SETTLING :]
    halves = (late[k::2].reshape(-1, chains.shape[-1]) for k in (0, 1))
    training, testing = (half[random.permutation(len(half))[:MOST_LEARNT]] for half in halves)
    proposal = best_proposal(training, testing, s.proposal, s.target.problem.is_filtered)
    if not s.target.is_expensive:  # more steps cost less than a regression
        return proposal
    s.tried = [*s.tried, *(each.tried[np.isfinite(each.tried[:, -1])] for each in done)]
    points, density = np.hsplit(np.vstack(s.tried), [-1])
    density = density[:, 0]
    is_near = density > np.quantile([each.log_density for each in done], FAR_OUT)
    if s.target.problem.is_filtered:
        proposal = regressed(points[is_near], density[is_near], proposal)
    is_near = density > np.quantile([each.log_density for each in done], FAR_OUT) - FURTHER_OUT
    points, density = points[is_near], density[is_near]
    return proposal._replace(
        surrogate=surrogate_for(points, density - proposal.log_density(points))
    )
