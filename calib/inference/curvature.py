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
from calib.inference.differences import jacobian, value_and_jacobian
from calib.inference.steps import slopes_if_linear, steps_at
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
GRID_POINTS = 200  # over eight decades, so a tenth apart
NO_SOLUTION = 1e100  # a cost that is finite, as L-BFGS-B needs
# Steps for the cost's slope, the variances' slopes and the cost's curvature. The more rounding
# there is in what is differenced, the longer the step.
SLOPE_STEP, VARIANCE_STEP, CURVATURE_STEP = 1e-5, 1e-4, 1e-3


class Curvature(NamedTuple):
    """In coordinates, for all unknowns."""

    covariance: Array  # with nothing along the directions that are not determined
    dof: Array
    undetermined: Array  # not identifiable, even with the priors
    unseen: Array  # a basis of the null space without the priors, in units of 1/`norms`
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
            errors = readings.errors(problem.predict(v, slopes=False).mean)
            return np.hstack([errors, problem.prior_residuals(v)])

        slopes = jacobian(problem, errors_and_priors, u, fitted, steps).T
        self.rank_tolerance = max(LEAST_SINGULAR, DIFFERENCE_ERROR * problem.model.step**2)
        linear = slopes_if_linear(problem, errors_and_priors, u, steps, slopes)
        self.has_exact_slopes = bool(linear)
        if linear:
            slopes, error = linear
            self.rank_tolerance = DIFFERENCE_ERROR * max(error, ROUNDING)
        self.slopes, self.prior_slopes = np.hsplit(slopes, [len(readings)])
        # A change that is lost in rounding is no change.
        size = np.where(readings.log, 1.0, np.abs(self.prediction.mean[0]))
        self.slopes[(np.abs(self.slopes) * steps[:, None] <= ROUNDING * size).all(axis=1)] = 0

    def design(self, u: Array, slopes: Array | None = None) -> Array:
        """The whitened slopes under the noise of each set in `u`: (sets, fitted, readings)."""
        mean, input_slopes, _ = self.prediction
        spread = Prediction(mean[None], {name: s[None] for name, s in input_slopes.items()})
        weights = self.problem.weights(u[:, None], spread)
        whitened = weights.whiten((self.slopes if slopes is None else slopes)[None])
        shape = (len(u), *whitened.shape[1:])
        whitened *= self._influence / self.problem.widening
        return np.broadcast_to(whitened, shape)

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

        def cost_and_slope(values: Array) -> tuple[float, Array]:
            at, steps = u.copy(), np.full(len(noise), SLOPE_STEP)
            at[noise] = values
            cost, slope = value_and_jacobian(self.problem, costs, at, noise, steps)
            return cost[0], slope[0]

        bounds = np.column_stack([coordinates.low, coordinates.high])[noise]
        found = minimize(
            cost_and_slope,
            u[noise],
            jac=True,
            bounds=bounds,
            options=NOISE_SEARCH if precise else ROUGH_NOISE_SEARCH,
            method="L-BFGS-B",
        )
        u = u.copy()
        u[noise] = found.x
        return u

    def marginal_draws(self, covariance: Array, count: int, random: np.random.Generator) -> Array:
        """With each curve's bending integrated out on a grid, and the rest normal given that.

        The restricted likelihood is the bending's own posterior, if its prior is even in the
        logarithm and the model is linear. `covariance` is the curvature's, for the other noise.
        """
        problem, noise, coordinates = self.problem, self.problem.noise, self.problem.coordinates
        u = np.tile(self.u, (count, 1))
        u[:, noise] += np.sqrt(np.diag(covariance))[noise] * random.normal(size=(count, len(noise)))
        for k in (problem.index[str(population.scatter)] for population in problem.populations):
            grid = np.tile(self.u, (GRID_POINTS, 1))
            grid[:, k] = np.linspace(coordinates.low[k], coordinates.high[k], GRID_POINTS)
            costs = np.concatenate([self._cost(points) for points in np.array_split(grid, 20)])
            chances = np.exp(costs.min() - costs)
            u[:, k] = random.choice(grid[:, k], count, p=chances / chances.sum())
        u = coordinates.clip(u)
        for some in np.array_split(u, count // 20):
            design, prior = self._whitened(some)
            slope = (self._slope(some, design, prior) - self._own_slope)[..., 0]
            values, vectors = np.linalg.eigh(_squared(design, prior))
            sds = values.clip(ROUNDING * values[:, -1:]) ** -0.5
            along = random.normal(0, sds) - np.einsum("sij,si->sj", vectors, slope) * sds**2
            some[:, problem.fitted] += np.einsum("sij,sj->si", vectors, along) @ self.root
        return coordinates.clip(u)

    def gauss_newton(self) -> Array:
        """The point to which one whole step leads."""
        problem, u = self.problem, self.u.copy()
        slopes = np.hstack([self.design(u[None])[0], self.prior_slopes])
        u[problem.fitted] -= self.root.T @ ((self.root @ slopes) @ problem.residuals(u[None])[0])
        return problem.coordinates.clip(u)

    @property
    def root(self) -> Array:
        """R, where RᵀR is the covariance of the fitted unknowns."""
        return self._basis[0]

    def curvature(self) -> Curvature:
        problem, count = self.problem, len(self.u)
        fitted, noise = problem.fitted, problem.noise
        basis, null_space = self._basis
        covariance, dof = np.zeros((count, count)), np.full(count, np.inf)
        covariance[np.ix_(fitted, fitted)] = basis.T @ basis
        if len(noise):
            covariance[np.ix_(noise, noise)] = of_noise = self._noise_covariance()

            def variances(v: Array) -> Array:
                return np.asarray(
                    np.einsum("ki,skl,li->si", basis, np.linalg.inv(self._information(v)), basis)
                )

            change = jacobian(problem, variances, self.u, noise, np.full(len(noise), VARIANCE_STEP))
            variance_of_variance = np.einsum("ik,kl,il->i", change, of_noise, change) + TINY
            with np.errstate(over="ignore"):
                dof[fitted] = np.maximum(
                    2 * (basis**2).sum(axis=0) ** 2 / variance_of_variance, 1.0
                )

        # The priors of knots, of stated values and of a type's units are part of the bench, not
        # beliefs about a coefficient.
        units = {name for population in problem.populations for name in population.units}
        is_known = [
            unknown.role in ("knot", "stated") or unknown.name in units
            for unknown in problem.unknowns
        ]
        rows = self.prior_slopes[np.array(is_known, dtype=bool)[fitted]]
        structural = self.prior_slopes[:, rows.any(axis=0)]
        data = np.hstack([self.design(self.u[None])[0], structural])
        _, unseen_fitted, fitted_norms = self._decompose(data)
        unseen, norms = np.zeros((len(unseen_fitted), count)), np.ones(count)
        unseen[:, fitted], norms[fitted] = unseen_fitted, fitted_norms
        undetermined = np.zeros(count, dtype=bool)
        by_error = NULL_SHARE + NULL_ERROR * self.rank_tolerance
        undetermined[fitted] = np.linalg.norm(null_space, axis=0) > by_error
        return Curvature(covariance, dof, undetermined, unseen, norms)

    def _decompose(self, slopes: Array) -> tuple[Array, Array, Array]:
        """Directions scaled to one sd, the directions with none, and the rows' norms."""
        norms = np.linalg.norm(slopes, axis=1)
        norms[norms == 0] = 1.0
        padded = np.hstack([slopes / norms[:, None], np.zeros((len(slopes), len(slopes)))])
        _, singular, directions = np.linalg.svd(padded.T, full_matrices=False)
        seen = singular > self.rank_tolerance
        return directions[seen] / singular[seen, None] / norms, directions[~seen], norms

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        return self._decompose(np.hstack([self.design(self.u[None])[0], self.prior_slopes]))[:2]

    @cached_property
    def _influence(self) -> Array:
        z = self.problem.weights(self.u[None], self.prediction).whiten(self.errors)
        return self.problem.readings.influence(z[0])

    def _whitened(self, u: Array) -> tuple[Array, Array]:
        """The readings' slopes and the priors', in the basis where JᵀJ is the identity at the
        optimum, and so well conditioned."""
        problem, basis = self.problem, self._basis[0]
        prior = (basis @ self.prior_slopes)[None]
        if problem.populations:
            prior = prior * (problem.prior_scales(self.u[None]) / problem.prior_scales(u))[:, None]
        return self.design(u, self._slopes_in_basis), prior

    @cached_property
    def _slopes_in_basis(self) -> Array:
        return np.asarray(self._basis[0] @ self.slopes)

    def _information(self, u: Array) -> Array:
        return _squared(*self._whitened(u))

    def _refitted(self, u: Array) -> Array:
        """log det(JᵀJ)/2 − gᵀ(JᵀJ)⁻¹g/2, with g the slope that another noise gives the cost.

        A type's units follow their scatter so closely that it cannot be judged with them held.
        """
        design, prior = self._whitened(u)
        slope = self._slope(u, design, prior) - self._own_slope
        values, vectors = np.linalg.eigh(np.nan_to_num(_squared(design, prior)))
        # Far from this scatter the matrix is lost in rounding, and would give a false optimum.
        values = np.where(values > 100 * ROUNDING * values[:, -1:], values, np.nan)
        gain = (vectors.transpose(0, 2, 1) @ slope)[..., 0] ** 2 / values
        return np.asarray((np.log(values) - gain).sum(axis=1) / 2)

    def _slope(self, u: Array, design: Array, prior: Array) -> Array:
        problem = self.problem
        z = problem.weights(u, self.prediction).whiten(self.errors) / problem.widening
        return np.asarray(design @ z[..., None] + prior @ problem.prior_residuals(u)[..., None])

    @cached_property
    def _own_slope(self) -> Array | float:
        """What bounds and heavy tails leave at an optimum. A curve has no bounds."""
        readings = self.problem.readings
        if (
            self.problem.has_only_curves
            and readings.has_normal_tails
            and not readings.clipped.any()
        ):
            return 0.0
        return self._slope(self.u[None], *self._whitened(self.u[None]))

    def _rough_cost(self, u: Array) -> Array:
        prior = (self.problem.prior_residuals(u) ** 2).sum(axis=1) / 2
        return np.asarray(prior - self.problem.log_likelihood(u, self.prediction))

    def _cost(self, u: Array) -> Array:
        with np.errstate(all="ignore"):
            if self.problem.populations:
                cost = self._rough_cost(u) + self._refitted(u)
            else:
                cost = self._rough_cost(u) + np.linalg.slogdet(self._information(u))[1] / 2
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

        def slopes(points: Array) -> Array:
            return np.vstack([jacobian(problem, cost, point, noise, steps) for point in points])

        hessian = jacobian(problem, slopes, u, noise, steps)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        # A term that the data leave open is counted as uncertain by a factor of e.
        return np.asarray(vectors / np.maximum(values, 1.0) @ vectors.T)


def _squared(design: Array, prior: Array) -> Array:
    return np.asarray(design @ design.transpose(0, 2, 1) + prior @ prior.transpose(0, 2, 1))


class _FilterLinearisation(Linearisation):
    """A filter has no unknowns of the noise alone, and takes its slopes over one sd."""

    def __init__(self, problem: Problem, u: Array) -> None:
        self.problem, self.u = problem, u
        self._design, _, self.prior_slopes, _ = scoring.scoring_over_one_sd(problem, u)
        self.rank_tolerance = DIFFERENCE_ERROR * problem.model.step**2

    def design(self, u: Array, slopes: Array | None = None) -> Array:
        return self._design[None]


def linearised(problem: Problem, u: Array) -> Linearisation:
    return (_FilterLinearisation if problem.is_filtered else Linearisation)(problem, u)
