"""A transport map, to coordinates in which a thin, curved posterior is straight.

Where some directions are fixed far more tightly than others, even a slight bend in the model takes
a straight proposal out of the valley (the parameter-effects curvature of Bates and Watts, 1980).
Each of the problem's coordinates z is a straightened one s, less a quadratic in those before it:

    z[i] = s[i] − Σ bends[i, j, k]·z[j]·z[k],    over j, k < i

Such a map has an exact inverse and a constant Jacobian, so sampling through it leaves the posterior
as it is. The bends are half the second derivatives of the residuals, projected on their slopes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from calib.arrays import Array
from calib.inference.differences import derivatives
from calib.inference.steps import steps_at
from calib.problem.problem import Problem

WORTH_A_MAP = 3.0  # the median misfit that the bend adds to draws from the curvature
LEAST_GAIN = 3  # the factor by which a map must cut that misfit
TRIAL_DRAWS = 40  # enough for a median
LEAST_VARIANCE = 1e-18  # of an axis, where rounding may have made it negative
PAIRS_AT_ONCE = 64  # to spare the memory


@dataclass(frozen=True)
class TransportMap:
    """A quadratic change of variables that straightens a curved posterior.

    With no axes, it is the identity.
    """

    among: Array
    centre: Array
    axes: Array  # (axes, among), each one sd long; those that cause most of the bend come first
    duals: Array  # (among, axes), its inverse
    bends: Array  # (axes, axes, axes), and zero unless the last two come before the first

    @classmethod
    def none(cls) -> "TransportMap":
        return cls(np.empty(0, int), np.empty(0), np.eye(0), np.eye(0), np.empty((0, 0, 0)))

    def bent(self, points: Array) -> Array:
        """The problem's own coordinates of straightened points."""
        if not len(self.axes):
            return points
        straight = (points[:, self.among] - self.centre) @ self.duals
        z = straight.copy()
        for i, bend in enumerate(self.bends):
            z[:, i] -= (z[:, :i] @ bend[:i, :i] * z[:, :i]).sum(axis=1)
        moved = points.copy()
        moved[:, self.among] += (z - straight) @ self.axes
        return moved


def transport_map(
    problem: Problem, u: Array, covariance: Array, random: np.random.Generator
) -> TransportMap:
    """One that is seen to help, or else none."""
    among, count = problem.fitted, len(problem.fitted)
    sd = np.sqrt(np.diag(covariance))[among]
    values, vectors = np.linalg.eigh(covariance[np.ix_(among, among)] / np.outer(sd, sd))
    axes = (vectors * np.sqrt(values.clip(LEAST_VARIANCE))).T * sd

    def at(z: Array) -> Array:
        points = np.tile(u, (len(z), 1))
        points[:, among] += z @ axes
        return points

    normal = random.normal(size=(TRIAL_DRAWS, count))
    peak = problem.log_posterior(u[None])[0]

    def excess(points: Array) -> float:
        return float(
            np.median(2 * (peak - problem.log_posterior(points)) - (normal**2).sum(axis=1))
        )

    # Where bounds cut the posterior off, it is not bent but blunt.
    if count < 2 or not WORTH_A_MAP < (plain := excess(at(normal))) < np.inf:
        return TransportMap.none()
    residuals = problem.with_normal_tails().residuals
    jacobian = derivatives(problem, residuals, u, among, steps_at(problem, u, among)) @ axes.T
    if not problem.readings.has_normal_tails:  # the axes are one sd long under other weights
        jacobian = np.linalg.pinv(jacobian).T
    centre = residuals(u[None])[0] @ jacobian

    def second_differences(z: Array) -> Array:
        return np.asarray((residuals(at(z)) + residuals(at(-z))) @ jacobian - 2 * centre)

    # Half an sd along each pair of axes.
    j, k = np.array(list(combinations_with_replacement(range(count), 2))).T
    probes = (np.eye(count)[j] + np.eye(count)[k]) / 2
    batches = np.array_split(probes, len(probes) // PAIRS_AT_ONCE + 1)
    paired = np.vstack([*map(second_differences, batches)])
    alone = paired[j == k] / 4
    bends = np.empty((count, count, count))
    bends[:, j, k] = bends[:, k, j] = np.nan_to_num(paired - alone[j] - alone[k]).T

    turn = np.linalg.eigh(np.einsum("ijk,ilk->jl", bends, bends))[1][:, ::-1]
    bends = np.einsum("ijk,ia,jb,kc->abc", bends, turn, turn, turn, optimize=True)
    first, second, third = np.indices(bends.shape)
    turned = turn.T @ axes
    found = TransportMap(
        among,
        u[among],
        turned,
        np.linalg.inv(turned),
        np.ascontiguousarray(bends * (second < first) * (third < first)),
    )
    return found if excess(found.bent(at(normal))) < plain / LEAST_GAIN else TransportMap.none()
