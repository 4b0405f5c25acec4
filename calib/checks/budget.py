"""Where each coefficient's variance comes from, as in the GUM (JCGM 100:2008, section 5).

To first order an estimate is linear in the readings and in the stated values. With C the
covariance, and J_s the whitened slopes that belong to the source s:

    C = Σ C·J_sᵀ·J_s·C

Each term is one source's part. For a stated value x with the standard uncertainty u, it is (c·u)²,
where c = C[θ, x]/u² is the GUM's sensitivity coefficient.
"""

from typing import Any

import numpy as np

from calib.arrays import Array
from calib.formats.parameter_set import Source
from calib.inference.curvature import linearised
from calib.inference.solution import PointEstimate
from calib.noise.terms import SCATTER, term_of
from calib.problem.problem import PIECE, Problem
from calib.problem.unknowns import NormalPrior, Population

LEAST_SHARE = 1e-6  # below this, a source has no bearing


def budgets(estimate: PointEstimate) -> dict[str, list[Source]]:
    problem, covariance = estimate.problem, estimate.curvature.covariance
    if not len(fitted := problem.fitted):
        return {}
    spread = np.asfortranarray(covariance[:, fitted])
    derivatives = problem.coordinates.derivatives(estimate.u)
    variance = np.where(np.diag(covariance) > 0, np.diag(covariance), np.nan)
    design = linearised(problem, estimate.u).design.matrix
    terms = design.shape[0] - len(problem.prior_terms)  # of the readings
    sources, first = [], terms
    for prior in problem.priors:
        rows = np.arange(first, first := first + len(prior.terms))
        sources.append((prior, _part(design, rows, spread) / variance))
    left = (1 - sum((shares for _, shares in sources), np.zeros(len(variance)))).clip(0)
    outputs = _shares_of_outputs(np.resize(problem.readings.output, terms), design, spread)
    telling = np.reshape([shares > LEAST_SHARE for _, shares in sources], (-1, len(variance)))
    scatter = problem.inflation**-2  # the rest of what the readings add is the model's misfit

    def budget(k: int) -> list[Source]:
        found = [
            Source(source=term_of(name, kind), share=part * left[k] * shares[k])
            for name, shares in outputs
            for kind, part in (("readings", scatter), ("misfit", 1 - scatter))
        ]
        for prior, shares in (sources[j] for j in np.flatnonzero(telling[:, k])):
            found.append(Source(source=_name(problem, prior), share=shares[k]))
            if (j := _stated(problem, prior)) is not None and isinstance(prior, NormalPrior):
                sd = prior.covariance[0, 0] ** 0.5 * (
                    abs(estimate.values[j]) if prior.logarithmic else 1
                )
                sensitivity = covariance[k, j] * derivatives[k] * derivatives[j] / sd**2
                details = {"sd": sd, "unit": problem.unknowns[j].unit, "sensitivity": sensitivity}
                found[-1] = Source(**found[-1].model_dump() | details)
        return sorted((s for s in found if s.share > LEAST_SHARE), key=lambda s: -s.share)

    return {
        unknown.name: budget(k)
        for k, unknown in enumerate(problem.unknowns)
        if unknown.role == "coefficient"
        and not estimate.curvature.undetermined[k]
        and np.isfinite(variance[k])
    }


def _part(design: Any, rows: Array, spread: Array) -> Array:
    """What those terms add to each variance."""
    pieces = np.array_split(rows, len(rows) * len(spread) // PIECE + 1)
    return np.asarray(sum(((design[some] @ spread.T) ** 2).sum(axis=0) for some in pieces))


def _shares_of_outputs(owner: Array, design: Any, spread: Array) -> list[tuple[str, Array]]:
    """Each output's share of the variance that the readings add. `owner` is each term's output."""
    if len(names := dict.fromkeys(owner)) == 1:
        return [(owner[0], np.ones(len(spread)))]
    parts = np.array([_part(design, np.flatnonzero(owner == name), spread) for name in names])
    return [*zip(names, parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1.0), strict=True)]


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
