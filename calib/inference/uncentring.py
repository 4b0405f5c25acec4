"""Sampling random effects in a non-centred parameterisation, which removes their funnel."""

from dataclasses import replace

import numpy as np

from calib.arrays import Array
from calib.formats.fit_file import SamplingSettings as Budget
from calib.inference.curvature import Curvature, linearised
from calib.inference.differences import derivatives
from calib.inference.mcmc.sampling import Posterior, sample
from calib.inference.steps import steps_at
from calib.inference.tasks import Runner
from calib.model.base import ANY
from calib.problem.funnels import Funnel
from calib.problem.problem import Problem

Start = tuple[Problem, Curvature, list[Array]]
# A scatter estimated near zero has most of its posterior at about this share of a unit's sd.
LIKELY_SCATTER = 0.5


def sample_any(starts: list[Start], budget: Budget, seed: int, run: Runner) -> list[Posterior]:
    """Like `sample`, but for random effects too.

    The draws are in each problem's own coordinates.
    """
    changed = [*map(_uncentred, starts)]
    found = sample(changed, budget, seed, run)
    for k, ((own, *_), (other, *_)) in enumerate(zip(starts, changed, strict=True)):
        if other is not own:
            chains = own.coordinates.of(other.coordinates.values(found[k].chains))
            found[k] = replace(found[k], chains=chains)
    return found


def _uncentred(start: Start) -> Start:
    problem, _, (u, *_) = start
    kinds = [kind for kind in problem.populations if isinstance(kind.scatter, str)]
    if not kinds:
        return start
    x, u = problem.coordinates.values(u), u.copy()
    best, unknowns, funnels = u.copy(), list(problem.unknowns), []
    of_readings = -len(problem.prior_residuals(u[None])[0])
    r = problem.residuals(u[None])[0, :of_readings]
    for kind in kinds:
        mean, scatter = problem.index[kind.mean], problem.index[str(kind.scatter)]
        units = np.array([problem.index[name] for name in kind.units])
        jacobian = derivatives(problem, problem.residuals, u, units, steps_at(problem, u, units))
        jacobian = jacobian[:of_readings] / problem.coordinates.derivatives(u)[units]
        precision = (jacobian**2).sum(axis=0)
        pull = precision * x[units] - r @ jacobian
        funnels.append(Funnel(mean, scatter, units, precision, pull, unknowns[mean].range))
        for k in units:
            unknowns[k] = replace(unknowns[k], start=0.0, range=ANY, logarithmic=False, size=1.0)
        if (typical := np.median(precision)) > 0:
            x[scatter] = max(x[scatter], LIKELY_SCATTER / typical**0.5)
        best[units], best[scatter] = 0.0, problem.coordinates.of(x)[scatter]
    wider = replace(problem, unknowns=tuple(unknowns), funnels=tuple(funnels))
    best = wider.coordinates.clip(best)
    curvature = linearised(wider, best).curvature()
    for funnel in funnels:  # as for any sd that so many values give
        covariance, at = curvature.covariance, funnel.scatter
        covariance[at], covariance[:, at] = 0.0, 0.0
        covariance[at, at] = 1 / len(funnel.units)
    return wider, curvature, [best]
