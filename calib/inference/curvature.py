"""The problem near its optimum: the noise that fits best, and the covariance, from an SVD.

With J the whitened Jacobian of the readings and the priors, and θ the unknowns of the noise:

    covariance = (JᵀJ)⁻¹
    θ minimises  −log likelihood + log det(JᵀJ)/2
    degrees of freedom of a variance v = 2·v² / (∇v·covariance of θ·∇v)

The second is REML, the restricted likelihood (Patterson and Thompson 1971). For one unknown sigma
it divides by n − p. The third is Satterthwaite's (1946), and then gives n − p too.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.arrays import Array
from calib.inference import scoring
from calib.inference.differences import derivatives, value_and_derivatives, value_and_jacobian
from calib.inference.jacobian import Jacobian
from calib.inference.steps import jacobian_if_linear, steps_at
from calib.noise.laws import student_reach
from calib.problem.problem import Problem
from calib.problem.unknowns import TINY
from calib.problem.weights import Prediction

ROUNDING = 1e-14  # of a prediction: some fifty units in its last place
# A singular value below either is the error of the differences, which goes as their step squared.
LEAST_SINGULAR, DIFFERENCE_ERROR = 1e-7, 10
# An unknown is undetermined if the null space holds more of it than such errors could put there.
NULL_SHARE, NULL_ERROR = 1e-3, 100

# The search for the noise, in coordinates.
SCAN_REACHES, SCAN_POINTS = (35.0, 3.0), 13  # over 15 orders of magnitude each way, and then finely
NOISE_SEARCH = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 60}  # to the last digits that the cost has
ROUGH_NOISE_SEARCH = {"ftol": 1e-9, "gtol": 1e-3, "maxiter": 60}
GRID_POINTS, SETS_AT_ONCE = 100, 20
UNLIKELY = 12.5  # in the logarithm of a density: five sds
NO_SOLUTION = 1e100  # a cost that is finite, as L-BFGS-B needs
# Steps for the cost's slope, the variances' slopes and the cost's curvature. The more rounding
# there is in what is differenced, the longer the step.
GRADIENT_STEP, VARIANCE_STEP, CURVATURE_STEP = 1e-5, 1e-4, 1e-3


class Curvature(NamedTuple):
    """The local quadratic approximation at an optimum, in coordinates, for all unknowns."""

    covariance: Array  # with nothing along the directions that are not determined
    dof: Array
    undetermined: Array  # not identifiable, even with the priors
    null_space: Array  # a basis of the null space without the priors, in units of 1/`norms`
    norms: Array  # of the Jacobian's columns: one over each unknown's conditional sd

    @property
    def sd(self) -> Array:
        return np.asarray(np.sqrt(np.diag(self.covariance)))


class Linearisation:
    def __init__(self, problem: Problem, u: Array) -> None:
        self.problem, self.u = problem, u
        readings, fitted = problem.readings, problem.fitted
        with np.errstate(all="ignore"):
            self.prediction = problem.predict(u[None])
        self.errors = readings.errors(self.prediction.mean)
        steps = steps_at(problem, u, fitted)

        def errors_and_priors(v: Array) -> Array:
            errors = readings.errors(problem.predict(v, sensitivities=False).mean)
            return np.hstack([errors, problem.prior_residuals(v)])

        _, jacobian = value_and_jacobian(problem, errors_and_priors, u, fitted, steps)
        self.rank_tolerance = max(LEAST_SINGULAR, DIFFERENCE_ERROR * problem.model.step**2)
        linear = jacobian_if_linear(problem, errors_and_priors, u, steps, jacobian)
        self.has_exact_jacobian = bool(linear)
        if linear:
            jacobian, error = linear
            self.rank_tolerance = DIFFERENCE_ERROR * max(error, ROUNDING)
        # A change that is lost in rounding is no change.
        size = np.where(readings.log, 1.0, np.abs(self.prediction.mean[0]))
        is_reading = np.arange(jacobian.rows.shape[-1]) < len(readings)
        is_felt = np.abs(jacobian.scaled(steps).rows) > ROUNDING * np.resize(size, len(is_reading))
        self.is_flat = jacobian.with_rows(1.0 * (is_felt & is_reading)).norms == 0
        self.jacobian = jacobian.with_rows(
            np.where(is_reading, jacobian.scaled(1.0 * ~self.is_flat).rows, jacobian.rows)
        )

    @cached_property
    def design(self) -> Jacobian:
        """J: the whitened slopes of the readings, and then the slopes of the priors' terms."""
        found = self._whitened(self.u[None], self.jacobian)
        return found.with_rows(found.rows[0])

    @cached_property
    def axes(self) -> Jacobian:
        """A square root of the fitted unknowns' covariance: principal axes, each one sd long."""
        return self.design.axes(self.rank_tolerance)

    @property
    def root(self) -> Array:
        """The axes as the rows of R, where RᵀR is the covariance."""
        return self.axes.times(np.eye(len(self.axes.norms)))

    def best_noise(self, restricted: bool = True, precise: bool = True) -> Array:
        from scipy.optimize import minimize

        noise, coordinates = self.problem.noise, self.problem.coordinates
        # A search along a slope crawls over many orders of magnitude, so scan them first.
        u, scanned = self.u, self._cost if self.problem.populations else self._rough_cost
        for k in noise[coordinates.logarithmic[noise]]:
            for reach in SCAN_REACHES:
                trials = np.tile(u, (SCAN_POINTS, 1))
                trials[:, k] += np.linspace(-reach, reach, SCAN_POINTS)
                trials = coordinates.clip(trials)
                u = trials[scanned(trials).argmin()]

        def costs(trials: Array) -> Array:
            found = (self._cost if restricted else self._rough_cost)(trials)
            return np.fmin(found, NO_SOLUTION)[:, None]

        # L-BFGS-B's first step is the gradient, which is of order one for the cost per reading.
        count, options = len(self.problem.readings), NOISE_SEARCH if precise else ROUGH_NOISE_SEARCH

        def cost_and_gradient(values: Array) -> tuple[float, Array]:
            at, steps = u.copy(), np.full(len(noise), GRADIENT_STEP)
            at[noise] = values
            cost, slope = value_and_derivatives(self.problem, costs, at, noise, steps)
            return cost[0] / count, slope[0] / count

        bounds = np.column_stack([coordinates.low, coordinates.high])[noise]
        found = minimize(
            cost_and_gradient,
            u[noise],
            jac=True,
            bounds=bounds,
            options=options | {"gtol": options["gtol"] / count},
            method="L-BFGS-B",
        )
        u = u.copy()
        u[noise] = found.x
        return u

    def marginal_draws(self, covariance: Array, count: int, random: np.random.Generator) -> Array:
        """Draws with the sd of each random effect taken from a grid, and the rest normal given
        that.

        The restricted likelihood times that sd's prior is its own posterior, if the model is
        linear. `covariance` is the curvature's, for the other noise.
        """
        problem, noise, coordinates = self.problem, self.problem.noise, self.problem.coordinates
        u = np.tile(self.u, (count, 1))
        u[:, noise] += np.sqrt(np.diag(covariance))[noise] * random.normal(size=(count, len(noise)))
        for name in (each.scatter for each in problem.populations if isinstance(each.scatter, str)):
            grid, chances = self._marginal(k := problem.index[name])
            u[:, k] = random.choice(grid, count, p=chances / chances.sum())
        u = coordinates.clip(u)
        for some in np.array_split(u, count // SETS_AT_ONCE):
            axes, pull, *_ = self._at_another_noise(some)
            move = self.axes.times(axes.times(random.normal(-pull))[:, 0])
            some[:, problem.fitted] += np.nan_to_num(move)
        return coordinates.clip(u)

    def _marginal(self, k: int) -> tuple[Array, Array]:
        """A grid over the range of the unknown `k`, and then a finer one where it is likely."""
        low, high = self.problem.coordinates.low[k], self.problem.coordinates.high[k]
        for _ in range(2):
            grid, costs, step = self._along(k, low, high)
            costs -= grid @ self.problem.stretched
            likely = grid[costs < costs.min() + UNLIKELY, k]
            low, high = max(low, likely[0] - step), min(high, likely[-1] + step)
        return grid[:, k], np.exp(costs.min() - costs)

    def noise_limit(self, k: int) -> float:
        """The upper 95 % end of a term of the noise that may be zero, with the others held."""
        most = self._cost(self.u[None])[0] + student_reach(np.inf) ** 2 / 2
        low = self.u[k]
        high = min(low + 2 * SCAN_REACHES[0], self.problem.coordinates.high[k])
        for _ in range(2):
            grid, costs, step = self._along(k, low, high)
            if not (costs > most).any():
                return np.inf
            high = grid[(costs > most).argmax(), k]
            low = high - step
        return float(high)

    def _along(self, k: int, low: float, high: float) -> tuple[Array, Array, float]:
        """A grid in the unknown `k` alone, the restricted cost on it, and its step."""
        grid = np.tile(self.u, (GRID_POINTS, 1))
        grid[:, k], step = np.linspace(low, high, GRID_POINTS, retstep=True)
        pieces = np.array_split(grid, GRID_POINTS // SETS_AT_ONCE)
        return grid, np.concatenate([*map(self._cost, pieces)]), float(step)

    def gauss_newton(self) -> Array:
        """The point to which one whole step leads."""
        problem, u = self.problem, self.u.copy()
        pull = self.design.along(self.axes).dot(problem.residuals(u[None])[0])
        u[problem.fitted] -= self.axes.times(pull)
        return problem.coordinates.clip(u)

    def curvature(self) -> Curvature:
        problem, count = self.problem, len(self.u)
        fitted, noise = problem.fitted, problem.noise
        covariance, dof = np.zeros((count, count)), np.full(count, np.inf)
        covariance[np.ix_(fitted, fitted)] = self.axes.outer()
        if len(noise):
            covariance[np.ix_(noise, noise)] = of_noise = self._noise_covariance()

            def variances(v: Array) -> Array:
                return self.axes.along(self._whitened(v, self._in_axes).regular_axes()[0]).squares

            change = derivatives(
                problem, variances, self.u, noise, np.full(len(noise), VARIANCE_STEP)
            )
            variance_of_variance = np.einsum("ik,kl,il->i", change, of_noise, change) + TINY
            with np.errstate(over="ignore"):
                dof[fitted] = np.maximum(2 * self.axes.squares**2 / variance_of_variance, 1.0)

        # The priors of knots, of stated values and of a type's units are part of the bench, not
        # beliefs about a coefficient.
        units = {name for population in problem.populations for name in population.units}
        known = units | {u.name for u in problem.unknowns if u.role in ("knot", "stated")}
        is_informative = [known.isdisjoint(term) for term in problem.prior_terms]
        counts = np.ones(self.design.rows.shape[-1])
        counts[len(counts) - len(is_informative) :] -= is_informative
        data = self.design.with_rows(self.design.rows * counts)
        of_all = self.design.null_space(self.rank_tolerance)
        of_data = data.null_space(self.rank_tolerance) if any(is_informative) else of_all
        null_space, norms = np.zeros((len(of_data), count)), np.ones(count)
        null_space[:, fitted], norms[fitted] = of_data, np.where(data.norms > 0, data.norms, 1.0)
        undetermined = np.zeros(count, dtype=bool)
        by_error = NULL_SHARE + NULL_ERROR * self.rank_tolerance
        undetermined[fitted] = np.linalg.norm(of_all, axis=0) > by_error
        return Curvature(covariance, dof, undetermined, null_space, norms)

    @cached_property
    def _influence(self) -> Array:
        z = self.problem.weights(self.u[None], self.prediction).whiten(self.errors)
        return self.problem.readings.influence(z[0])

    def _whitened(self, u: Array, jacobian: Jacobian) -> Jacobian:
        """The Jacobian, whitened under the noise of each set in `u`."""
        problem, (mean, sensitivities, _) = self.problem, self.prediction
        spread = Prediction(mean[None], {name: s[None] for name, s in sensitivities.items()})
        of_readings, of_priors = np.hsplit(jacobian.rows, [len(problem.readings)])
        rows = np.empty((len(u), *jacobian.rows.shape))
        readings, priors = np.split(rows, [len(problem.readings)], axis=-1)
        readings[:] = problem.weights(u[:, None], spread).whiten(of_readings[None])
        readings *= self._influence / problem.inflation
        priors[:] = of_priors
        if problem.populations:
            priors *= (problem.prior_scales(self.u[None]) / problem.prior_scales(u))[:, None]
        return jacobian.with_rows(rows)

    @cached_property
    def _in_axes(self) -> Jacobian:
        """The Jacobian in a basis where JᵀJ is the identity at the optimum, and so well conditioned
        near it.
        """
        return self.jacobian.along(self.axes)

    def _at_another_noise(self, u: Array) -> tuple[Jacobian, Array, Array, Array]:
        """The axes; along them, the slope g that this noise gives the cost; log det JᵀJ; and
        whether they hold, for far from the optimum they are lost in rounding."""
        design = self._whitened(u, self._in_axes)
        axes, log_det, holds = design.regular_axes()
        return axes, axes.dot(self._gradient(u, design) - self._own_gradient), log_det, holds

    def _gradient(self, u: Array, design: Jacobian) -> Array:
        problem = self.problem
        z = problem.weights(u, self.prediction).whiten(self.errors)
        # The design holds each reading's influence already.
        z = problem.readings.pull(z) / self._influence / problem.inflation
        z = np.broadcast_to(z, (len(u), len(problem.readings)))
        return design.dot(np.hstack([z, problem.prior_residuals(u)])[:, None])

    @cached_property
    def _own_gradient(self) -> Array | float:
        """What bounds leave at an optimum. A curve has none."""
        if self.problem.has_only_curves:
            return 0.0
        return self._gradient(self.u[None], self._whitened(self.u[None], self._in_axes))

    def _rough_cost(self, u: Array) -> Array:
        prior = (self.problem.prior_residuals(u) ** 2).sum(axis=1) / 2
        return np.asarray(prior - self.problem.log_likelihood(u, self.prediction))

    def _cost(self, u: Array) -> Array:
        """The rough cost + log det(JᵀJ)/2.

        Random effects follow their sd so closely that it cannot be judged with them held.
        Refitting them gains gᵀ(JᵀJ)⁻¹g/2.
        """
        with np.errstate(all="ignore"):
            if self.problem.populations:
                _, pull, log_det, holds = self._at_another_noise(u)
                added = np.where(holds, log_det - (pull[:, 0] ** 2).sum(axis=1), np.nan)
            else:
                added = self._whitened(u, self._in_axes).regular_axes()[1]
            cost = self._rough_cost(u) + added / 2
        return np.where(np.isfinite(cost), cost, NO_SOLUTION)

    def _noise_covariance(self) -> Array:
        problem, noise = self.problem, self.problem.noise
        steps = np.full(len(noise), CURVATURE_STEP)
        # Just inside any bound, where both differences are central.
        u, margin = self.u.copy(), 2 * CURVATURE_STEP
        inside = np.clip(u, problem.coordinates.low + margin, problem.coordinates.high - margin)
        u[noise] = inside[noise]

        def cost(points: Array) -> Array:
            return self._cost(points)[:, None]

        def jacobian(points: Array) -> Array:
            return np.vstack([derivatives(problem, cost, point, noise, steps) for point in points])

        hessian = derivatives(problem, jacobian, u, noise, steps)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        # A term that the data leave open is counted as uncertain by a factor of e.
        return np.asarray(vectors / np.maximum(values, 1.0) @ vectors.T)


class _FilterLinearisation(Linearisation):
    """A filter has no unknowns of the noise alone, and takes its slopes over one sd."""

    def __init__(self, problem: Problem, u: Array) -> None:
        self.problem, self.u = problem, u
        self.design = scoring.scoring_over_one_sd(problem, u).jacobian
        self.rank_tolerance = DIFFERENCE_ERROR * problem.model.step**2


def linearised(problem: Problem, u: Array) -> Linearisation:
    return (_FilterLinearisation if problem.is_filtered else Linearisation)(problem, u)
