"""The local optimiser: lmfit, by SciPy's trust-region reflective method.

It minimises a sum of squares Σ r² within bounds, from a Jacobian that the caller supplies.
A sparse Jacobian goes to SciPy directly.
"""

import gc
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from calib.arrays import Array
from calib.problem.unknowns import Coordinates

ROUNDING = 1e-15  # of a double
STEP_TOLERANCE = 1e-3  # of the tolerance in Σ r², so that a short step in a thin valley is no end
WORTH_COLLECTING = 100_000  # terms, whose descent takes far longer than a collection
SPARSE_TOLERANCE = 1e-10  # of LSMR, which then finds each step

_Function = Callable[[Array], Any]


class Stop(NamedTuple):
    """When a descent ends."""

    evaluations: int  # its budget
    share: float = 0.0  # a step that lowers Σ r² by less than this share of it is the last
    # A sum that is grainy meets no such test. It has settled when so many evaluations in a row
    # have lowered it by less than `gain` in all.
    gain: float = 0.0
    patience: int = 0


class Descent(NamedTuple):
    u: Array
    cost: float  # Σ r²
    converged: bool


class _Ended(Exception):
    pass


def minimise(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Any],
    coordinates: Coordinates,
    u: Array,
    among: Array,
    scale: Array,
    stop: Stop,
    is_sparse: bool = False,
) -> Descent:
    """The best point met, which is never worse than `u`.

    Only the unknowns `among` move. `scale` holds a large change of each, which sets the shape of
    the trust region. Both functions take one whole point.
    """
    first = residuals(u)
    best = Descent(u, float(first @ first), True)
    if not (len(among) and np.isfinite(best.cost)):
        return best if np.isfinite(best.cost) else Descent(u, np.inf, False)
    latest, costs = (u, first), list[float]()

    # SciPy sizes its first trust region by the start, so the solver's own coordinates start at 1.
    def point(trial: Array) -> Array:
        moved = u.copy()
        moved[among] += (trial - 1) * scale
        return coordinates.clip(moved)

    def evaluate(trial: Array) -> Array:
        nonlocal best, latest
        here = point(trial)
        # lmfit asks for the best point once more, before a covariance that is not used here.
        if len(costs) > 1 and np.array_equal(here, best.u):
            raise _Ended
        if not np.array_equal(here, latest[0]):
            latest = here, residuals(here)
        if (cost := float(latest[1] @ latest[1])) < best.cost:
            best = Descent(here, cost, True)
        costs.append(best.cost)
        if 0 < stop.patience < len(costs) and costs[-1 - stop.patience] - best.cost < stop.gain:
            raise _Ended
        if len(costs) > stop.evaluations:
            best = best._replace(converged=False)
            raise _Ended
        # Finite, since the start may be moved off a bound to where there is no solution.
        return latest[1] if np.isfinite(cost) else 2 * first

    bounds = 1 + (np.array([coordinates.low, coordinates.high]) - u)[:, among] / scale
    with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(_Ended):
        warnings.simplefilter("ignore")
        (_sparse if is_sparse else _dense)(
            evaluate,
            lambda trial: jacobian(point(trial)) * scale,
            bounds,
            ftol=max(stop.share, ROUNDING),
            xtol=stop.share * STEP_TOLERANCE + ROUNDING,
            gtol=ROUNDING,
            max_nfev=2 * stop.evaluations,
        )
    if len(first) > WORTH_COLLECTING:
        gc.collect()  # the solvers' objects refer to each other, and keep their large arrays
    return best


def _dense(residuals: _Function, jacobian: _Function, bounds: Array, **options: float) -> None:
    import lmfit

    def values(trial: Any) -> Array:
        return np.array([parameter.value for parameter in trial.values()])

    parameters = lmfit.Parameters()
    for k, (low, high) in enumerate(bounds.T):
        parameters.add(f"u{k}", 1.0, min=low, max=high)
    lmfit.minimize(
        lambda trial: residuals(values(trial)),
        parameters,
        method="least_squares",
        jac=lambda trial: jacobian(values(trial)),
        nan_policy="propagate",
        calc_covar=False,
        **options,
    )


def _sparse(residuals: _Function, jacobian: _Function, bounds: Array, **options: float) -> None:
    """Call SciPy's least squares directly, since lmfit would make the Jacobian dense."""
    from scipy.optimize import least_squares

    step = {"atol": SPARSE_TOLERANCE, "btol": SPARSE_TOLERANCE}
    least_squares(residuals, np.ones(bounds.shape[1]), jacobian, bounds, tr_options=step, **options)
