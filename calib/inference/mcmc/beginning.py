"""The first walkers, and the first proposal.

Walkers are drawn from the normal approximation at the optimum. That knows nothing of a plateau far
off, where a coefficient has stopped mattering. It may be low and yet wide enough to hold much of
the posterior, and chains that all miss it would agree. So each doubtful coefficient's range is
scanned, with the others held, and every cell gets its share of the walkers:

    the cell's mass over the peak's = density·width / (density at the peak·√(2π)·sd)
"""

from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference.curvature import Curvature
from calib.inference.mcmc.ensemble import Target
from calib.inference.mcmc.mixture import Mixture
from calib.inference.mcmc.transport_map import TransportMap, transport_map
from calib.problem.problem import Problem

# Four, as many chains as R-hat is meant for (Vehtari and others 2021). Rival optima get an ensemble
# each, so that R-hat sees them.
OPTIMUM_OF_ENSEMBLE = (0, 1, 2, 0)
WALKERS = 32  # in each; more where the unknowns outnumber them
WIDEST_IN_LOGS = 5  # a range of more than e⁵ times counts as that, or walkers would start far out
FELT_RANGE = 20  # sds: a range that is narrower than this holds the walkers in
RANGE_IN_SDS = 4  # of the normal that stands in for a range
START_WITHIN = 10  # of the lowest optimum's log density, and one more for each unknown
SHRINK, MOST_SHRINKS = 0.7, 60  # a walker that starts lower is drawn again, nearer; in all by 1e-9

DOUBTFUL = 0.05  # an sd over its value, from which a coefficient's range is scanned
CELLS = 16  # of a range
FAR = 6.0  # sds. What lies nearer, the first proposal reaches by itself.
SLIGHT = 0.005  # of the peak's mass: less moves no interval's end by much


class _Plateau(NamedTuple):
    """One entry a cell."""

    unknown: Array
    middle: Array
    width: Array
    mass: Array  # over the peak's


def begin(
    problem: Problem,
    curvature: Curvature,
    optima: list[Array],
    random: np.random.Generator,
    by_emcee_alone: bool = False,
) -> tuple[Target, Array, Mixture]:
    """The walkers have shape (ensembles, walkers, unknowns)."""
    best, quick = optima[0], problem.rough()
    covariance = _normal_approximation(problem, curvature)
    mixture = Mixture.around(best, covariance)
    plateau = _plateau(quick, best, mixture.roots[0])
    is_single = len(optima) == 1 and not (curvature.undetermined.any() or plateau)
    bend = TransportMap.none()
    if is_single and not by_emcee_alone:
        bend = transport_map(problem, best, covariance, random)
    target = Target(quick, bend, by_emcee_alone)

    # emcee's own moves stay in the span of the other half of the walkers.
    count = max(WALKERS, 2 * len(best) + 2 if by_emcee_alone else len(best) // 2 * 2)
    centres = np.repeat([optima[k % len(optima)] for k in OPTIMUM_OF_ENSEMBLE], count, axis=0)
    least = problem.log_posterior(np.array(optima)).min() - START_WITHIN - len(problem.unknowns)
    walkers, pending = centres.copy(), np.arange(len(centres))
    low, high = problem.coordinates.low, problem.coordinates.high
    for shrink in SHRINK ** np.arange(MOST_SHRINKS):
        trial = centres[pending] + shrink * (mixture.draw(random, len(pending)) - best)
        trial = np.where(
            trial < low, 2 * low - trial, np.where(trial > high, 2 * high - trial, trial)
        )
        fits = target.log_density(trial) > least
        walkers[pending[fits]], pending = trial[fits], pending[~fits]
        if not len(pending):
            break
    if plateau:
        moved = _onto(plateau, walkers, random)
        walkers = np.where(np.isfinite(target.log_density(moved))[:, None], moved, walkers)
    return target, walkers.reshape(len(OPTIMUM_OF_ENSEMBLE), count, -1), mixture


def _normal_approximation(problem: Problem, curvature: Curvature) -> Array:
    """The covariance at the optimum, kept finite and within the ranges."""
    null_space = curvature.null_space / curvature.norms
    null_space /= np.linalg.norm(null_space, axis=1, keepdims=True)
    covariance = curvature.covariance + null_space.T @ null_space * curvature.undetermined.any()
    width = np.minimum(problem.coordinates.high - problem.coordinates.low, 1e150)
    width[problem.coordinates.logarithmic] = width[problem.coordinates.logarithmic].clip(
        max=WIDEST_IN_LOGS
    )
    # Conditioning on a pseudo-reading of each coordinate, as wide as its range, keeps the valleys.
    for k in np.flatnonzero(np.diag(covariance) > (width / FELT_RANGE) ** 2):
        covariance -= np.outer(covariance[k], covariance[k]) / (
            covariance[k, k] + (width[k] / RANGE_IN_SDS) ** 2
        )
    return np.asarray(covariance)


def _plateau(problem: Problem, best: Array, root: Array) -> _Plateau | None:
    """`root` is that of the covariance at the optimum."""
    coordinates, sd = problem.coordinates, np.linalg.norm(root, axis=1)
    widths = (coordinates.high - coordinates.low) / CELLS
    is_doubtful = np.abs(sd * coordinates.derivatives(best) / coordinates.values(best)) > DOUBTFUL
    is_coefficient = np.array([unknown.role == "coefficient" for unknown in problem.unknowns])
    middles = coordinates.low + widths * (np.arange(CELLS)[:, None] + 0.5)
    is_far = np.isfinite(middles) & (np.abs(middles - best) > FAR * sd)
    cell, unknown = np.nonzero(is_far & is_doubtful & is_coefficient)
    if not len(cell):
        return None
    points = np.tile(best, (len(cell) + 1, 1))
    points[np.arange(len(cell)), unknown] = middles[cell, unknown]
    density = problem.log_posterior(points)
    sd_alone = 1 / np.linalg.norm(np.linalg.inv(root), axis=0)  # with the others held
    mass = np.exp(density[:-1] - density[-1]) * (widths / np.sqrt(2 * np.pi) / sd_alone)[unknown]
    found = _Plateau(unknown, middles[cell, unknown], widths[unknown], mass)
    return found if SLIGHT < mass.sum() < np.inf else None


def _onto(plateau: _Plateau, walkers: Array, random: np.random.Generator) -> Array:
    """The walkers with a share moved onto the plateau's cells: at most half, so that the peak is
    still learnt.
    """
    total, moved = plateau.mass.sum(), walkers.copy()
    count = int(np.ceil(min(total / (1 + total), 0.5) * len(walkers)))
    chosen = random.choice(len(walkers), count, replace=False)
    cell = random.choice(len(plateau.mass), count, p=plateau.mass / total)
    within = plateau.width[cell] * random.uniform(-0.5, 0.5, count)
    moved[chosen, plateau.unknown[cell]] = plateau.middle[cell] + within
    return moved
