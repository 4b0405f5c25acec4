"""Where each coefficient's variance comes from, as in the GUM (JCGM 100:2008, section 5).

To first order an estimate is linear in the readings and in the stated values. With C the
covariance, and J_s the whitened slopes that belong to the source s:

    C = Σ C·J_sᵀ·J_s·C

Each term is one source's part. For a stated value x with the standard uncertainty u, it is (c·u)²,
where c = C[θ, x]/u² is the GUM's sensitivity coefficient.
"""

from collections.abc import Iterator

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Source
from calib.inference.curvature import linearised
from calib.inference.differences import jacobian
from calib.inference.solution import Peak
from calib.noise.terms import SCATTER, term_of
from calib.problem.problem import Problem
from calib.problem.unknowns import NormalPrior, Population

LEAST_SHARE = 1e-6  # below this, a source has no bearing
PRIOR_STEP = 1e-6  # in coordinates; a prior is smooth


def budgets(peak: Peak) -> dict[str, list[Source]]:
    problem, covariance = peak.problem, peak.curvature.covariance
    if not len(fitted := problem.fitted):
        return {}
    spread, slopes = covariance[:, fitted], problem.coordinates.slopes(peak.u)
    variance = np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)
    sources = [
        (prior, ((spread @ rows.T) ** 2).sum(axis=1) / variance)
        for prior, rows in _prior_slopes(problem, peak.u)
    ]
    left = (1 - sum((shares for _, shares in sources), np.zeros(len(variance)))).clip(0)
    outputs = _shares_of_outputs(peak, spread)
    scatter = problem.widening**-2  # the rest of what the readings add is the model's misfit

    def budget(k: int) -> list[Source]:
        found = [
            Source(source=term_of(name, kind), share=part * left[k] * shares[k])
            for name, shares in outputs
            for kind, part in (("readings", scatter), ("misfit", 1 - scatter))
        ]
        for prior, shares in sources:
            found.append(Source(source=_name(problem, prior), share=shares[k]))
            if (j := _stated(problem, prior)) is not None and isinstance(prior, NormalPrior):
                sd = prior.covariance[0, 0] ** 0.5 * (
                    abs(peak.values[j]) if prior.logarithmic else 1
                )
                sensitivity = covariance[k, j] * slopes[k] * slopes[j] / sd**2
                details = {"sd": sd, "unit": problem.unknowns[j].unit, "sensitivity": sensitivity}
                found[-1] = Source(**found[-1].model_dump() | details)
        return sorted((s for s in found if s.share > LEAST_SHARE), key=lambda s: -s.share)

    return {
        unknown.name: budget(k)
        for k, unknown in enumerate(problem.unknowns)
        if unknown.role == "coefficient"
        and not peak.curvature.undetermined[k]
        and np.isfinite(variance[k])
    }


def _prior_slopes(problem: Problem, u: Array) -> Iterator[tuple[NormalPrior | Population, Array]]:
    steps = PRIOR_STEP * np.maximum(np.abs(u[problem.fitted]), 1)
    slopes = jacobian(problem, problem.prior_residuals, u, problem.fitted, steps)
    first = 0
    for prior in problem.priors:
        count = prior.scales(np.ones((1, len(prior.names)))).shape[1]
        yield prior, slopes[first : first + count]
        first += count


def _shares_of_outputs(peak: Peak, spread: Array) -> list[tuple[str, Array]]:
    """Of what the readings add to each variance."""
    outputs = peak.problem.readings.output
    if len(names := dict.fromkeys(outputs)) == 1:
        return [(outputs[0], np.ones(len(spread)))]
    design = linearised(peak.problem, peak.u).design(peak.u[None])[0]
    parts, owner = (spread @ design) ** 2, np.resize(outputs, design.shape[1])
    total = np.where(parts.any(axis=1), parts.sum(axis=1), 1.0)
    return [(name, parts[:, owner == name].sum(axis=1) / total) for name in names]


def _stated(problem: Problem, prior: NormalPrior | Population) -> int | None:
    first = problem.index[prior.names[0]]
    return first if len(prior.names) == 1 and problem.unknowns[first].role == "stated" else None


def _name(problem: Problem, prior: NormalPrior | Population) -> str:
    if isinstance(prior, Population):
        return term_of(prior.mean, SCATTER)
    if _stated(problem, prior) is not None:
        return prior.names[0]
    if problem.unknowns[problem.index[prior.names[0]]].role == "knot":
        return f"the curve of {prior.names[0]} to {prior.names[-1]}"
    return f"the prior of {', '.join(prior.names)}"
