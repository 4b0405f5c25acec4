"""Whether a coefficient that was fitted as a constant varies with an input or a Reynolds number.

With r the whitened residuals, A their slopes in the unknowns and a those in the coefficient, a
coefficient that follows a cubic in x adds the columns a·x, a·x² and a·x³. The F test of what they
take from Σ r², beyond what A can, is a score test. Bonferroni's rule allows for all pairs tried.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.devices import DEVICES
from calib.inference.differences import derivatives
from calib.inference.jacobian import Jacobian
from calib.inference.least_squares import ROUGH
from calib.inference.optimiser import minimise
from calib.inference.score_tests import MIMICKED, UNSEEN
from calib.inference.steps import residuals_and_jacobian, steps_at
from calib.problem.problem import Problem

LEVEL = 0.01  # the share of fits of true constants in which a variation is named
DEGREE, DECADE = 3, 10.0  # an x that spans a decade is taken in its logarithm
RIVAL = 0.8  # of what the best explanation gains: the record hardly tells the two apart
MOST_TRIED = 30  # coefficients; more are copies for many units


class Variation(NamedTuple):
    unknown: int
    name: str  # of the coefficient
    is_a_copy: bool
    variable: str
    is_logarithmic: bool
    share: float  # of Σ r², that it would take away
    chance: float
    x: Array  # at each reading that tells of the coefficient
    local: Array  # the coefficient that this reading alone would give

    @property
    def cure(self) -> str:
        argument = (
            f"log({self.variable})" if self.is_logarithmic and self.is_reynolds else self.variable
        )
        line = f'{self.name} = {{ curve = "{argument}" }}'
        seen = f"{self.name} varies with {self.variable}"
        if self.is_a_copy:  # a curve takes no per
            return f"{seen}: give it a law with equals, or fit each group alone with {line}."
        return f"{seen}: write {line}, or a law with equals."

    @property
    def is_reynolds(self) -> bool:
        return "reynolds" in self.variable


def variation(problem: Problem, u: Array, weights: Array) -> Variation | None:
    """The most telling one. Of rivals, a Reynolds number comes first, and that of its own part.

    The `weights` of the readings make up for a law of noise that does not suit them.
    """
    fitted, tried = problem.fitted, _coefficients(problem)
    if problem.model.is_time_series or problem.populations or not 0 < len(tried) <= MOST_TRIED:
        return None
    problem = problem.frozen(u)
    if np.ptp(weights):
        u = _reweighted(problem, u, weights)
    r, jacobian = residuals_and_jacobian(problem, u)
    if not np.isfinite(r).all():
        return None
    weights = np.append(weights, np.ones(len(r) - len(weights)))
    jacobian = jacobian.with_rows(weights * jacobian.rows)
    basis = jacobian.along(jacobian.axes(UNSEEN))
    r = weights * r - basis.times(basis.dot(weights * r))
    found = [
        each
        for name, x in _variables(problem, u).items()
        for k in tried
        for each in _tested(problem, u, r, basis, jacobian.times(1.0 * (fitted == k)), k, name, x)
    ]
    best = min(found, key=lambda each: (each.chance, -each.share), default=None)
    if not best or best.chance * len(found) > LEVEL:
        return None

    def preference(each: Variation) -> tuple[bool, bool, float]:
        is_own = not set(each.name.split("_")).isdisjoint(each.variable.split("_"))
        return each.is_reynolds, is_own, each.share

    return max((each for each in found if each.share >= RIVAL * best.share), key=preference)


def _reweighted(problem: Problem, u: Array, weights: Array) -> Array:
    """The optimum under the weights, where alone a score test holds."""
    fitted, steps = problem.fitted, steps_at(problem, u, problem.fitted)

    def residuals(points: Array) -> Array:
        r = problem.residuals(points)
        r[:, : len(weights)] *= weights
        return r

    return minimise(
        lambda at: residuals(at[None])[0],
        lambda at: derivatives(problem, residuals, at, fitted, steps),
        problem.coordinates,
        u,
        fitted,
        steps / problem.model.step,
        ROUGH.stop._replace(patience=0),
    ).u


def _coefficients(problem: Problem) -> list[int]:
    """The coefficients to test. Of a device, only the losses can vary."""
    unknowns = ((int(k), problem.unknowns[k]) for k in problem.fitted)
    is_device = problem.model.name in DEVICES
    return [
        k
        for k, u in unknowns
        if u.role == "coefficient" and ("zeta" in u.quantity or not is_device)
    ]


def _variables(problem: Problem, u: Array) -> dict[str, Array]:
    """The variables to test against, at each reading.

    A Reynolds number is the model's, so that it shares no error with the readings.
    """
    names = dict.fromkeys(
        n for block in problem.blocks.values() for n in block.conditions | block.spare
    )
    found = {name: problem.column(name) for name in names}
    readings, x = problem.readings, problem.coordinates.values(u[None])
    if numbers := [q.name for q in problem.model.derived if "reynolds" in q.name]:
        found |= {name: np.full(len(readings), np.nan) for name in numbers}
        for at in readings.channels:
            block = problem.block_of(at.start)
            results = problem.model.run_in_full(block.values(x, problem.index))
            for name in results.keys() & numbers:
                found[name][at] = np.broadcast_to(results[name], (1, len(block.rows)))[
                    0, readings.position[at]
                ]
    return {name: x for name, x in found.items() if np.isfinite(x).all() and np.ptp(x)}


def _tested(
    problem: Problem, u: Array, r: Array, basis: Jacobian, slope: Array, k: int, name: str, x: Array
) -> Iterator[Variation]:
    from scipy.special import fdtrc

    count = len(problem.readings)
    is_logarithmic = bool(x.min() > 0 and ("reynolds" in name or x.max() > DECADE * x.min()))
    t = np.log(x) if is_logarithmic else x
    added = np.zeros((len(r), DEGREE))
    added[:count] = (
        slope[:count, None]
        * np.polynomial.legendre.legvander(2 * (t - t.min()) / np.ptp(t) - 1, DEGREE)[:, 1:]
    )
    directions, sizes, _ = np.linalg.svd(
        added - basis.times(basis.dot(added.T)).T, full_matrices=False
    )
    directions = directions[:, sizes > MIMICKED * np.linalg.norm(added, axis=0).max()]
    new, gain = directions.shape[1], float(((directions.T @ r) ** 2).sum())
    if new and (left := len(r) - basis.rank - new) > 0:
        # Rounding is no variation, and nor is what lies within a noise that was stated.
        noise = max((r @ r - gain) / left, 1e-12 if len(problem.noise) else 1.0)
        tells = np.abs(slope[:count]) > 0.1 * np.abs(slope[:count]).mean()
        moves = -r[:count][tells] / slope[:count][tells] * problem.coordinates.derivatives(u)[k]
        local = problem.coordinates.values(u)[k] + moves
        chance = fdtrc(new, left, gain / new / noise)
        yield Variation(
            k,
            problem.unknowns[k].quantity,
            bool(problem.unknowns[k].per),
            name,
            is_logarithmic,
            gain / (r @ r + 1e-300),
            float(chance),
            x[tells],
            local,
        )
