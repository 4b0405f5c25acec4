"""A Jacobian J, and the linear algebra that least squares needs of it.

Its `axes` are a Jacobian too: that of the unknowns in coordinates z in which the covariance
(JᵀJ)⁻¹ is the identity. So with A = J.axes():

    covariance = A·Aᵀ        Gauss–Newton step = −A·Aᵀ·Jᵀ·r        J·A has orthonormal columns

`GroupedJacobian` does the same for a Jacobian of many groups, by eliminating each group's own
unknowns and then solving for the shared ones (the Schur complement).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from calib.arrays import Array
from calib.problem.groups import SHARED, Groups

LOST_IN_ROUNDING = 1e-12  # of the largest eigenvalue of JᵀJ


@dataclass(frozen=True)
class Jacobian:
    rows: Array  # (…, unknowns, terms); the leading axes are for a batch

    def with_rows(self, rows: Array) -> Self:
        """A Jacobian of the same sparsity pattern with other entries, as after
        weighing the terms.
        """
        return replace(self, rows=rows)

    @property
    def matrix(self) -> Any:
        """(terms, unknowns), dense or sparse."""
        return self.rows.T

    @cached_property
    def norms(self) -> Array:
        """The norm of each unknown's column."""
        return np.asarray(np.linalg.norm(self.rows, axis=-1))

    @property
    def rank(self) -> int:
        """The rank, if this holds `axes`, whose columns are independent or else zero."""
        return int(np.count_nonzero(self.norms))

    @property
    def squares(self) -> Array:
        """Each term's sum of squared entries.

        For `axes` these are the variances, and for J·A the leverages.
        """
        return np.asarray((self.rows**2).sum(axis=-2))

    def scaled(self, factors: Array) -> Self:
        """This Jacobian with each unknown's column multiplied by its factor."""
        return self.with_rows(self.rows * factors[:, None])

    def times(self, moves: Array) -> Array:
        """J·move for each move: (…, unknowns) → (…, terms)."""
        return np.asarray(moves @ self.rows)

    def dot(self, terms: Array) -> Array:
        """Jᵀ·r for each r: (…, terms) → (…, unknowns)."""
        return np.asarray(terms @ self.rows.swapaxes(-1, -2))

    def along(self, axes: "Jacobian") -> "Jacobian":
        """J·A, by the chain rule."""
        return Jacobian(self.times(axes.rows))

    def outer(self) -> Array:
        """J·Jᵀ, which for axes is the covariance."""
        return np.asarray(self.rows.T @ self.rows)

    def axes(self, least: float, normalised: bool = True) -> "Jacobian":
        """A square root A of the covariance, (JᵀJ)⁻¹ = A·Aᵀ, without the directions whose singular
        value is below `least`.

        If `normalised`, that is judged with each column at a length of one.
        """
        norms = np.where(normalised & (self.norms > 0), self.norms, 1.0)
        found = self.scaled(1 / norms)._axes(least)
        return found.with_rows(found.rows / norms * (self.norms > 0))

    def null_space(self, least: float) -> Array:
        """The directions that `axes` leaves out: one in each row, orthonormal in units of
        1/`norms`.
        """
        return self.scaled(1 / np.where(self.norms > 0, self.norms, 1.0))._null_space(least)

    def regular_axes(self) -> tuple["Jacobian", Array, Array]:
        """For a batch that is well conditioned: the axes, log det JᵀJ, and whether both hold."""
        values, vectors = np.linalg.eigh(np.nan_to_num(self.dot(self.rows)))
        holds = (values > LOST_IN_ROUNDING * values[..., -1:]).all(axis=-1)
        axes = vectors.swapaxes(-1, -2) / np.sqrt(np.abs(values))[..., None]
        return Jacobian(axes), np.log(np.abs(values)).sum(axis=-1), holds

    def _axes(self, least: float) -> "Jacobian":
        singular, directions = self._decomposed()
        return Jacobian(directions[singular > least] / singular[singular > least, None])

    def _null_space(self, least: float) -> Array:
        singular, directions = self._decomposed()
        return np.asarray(directions[singular <= least])

    def _decomposed(self) -> tuple[Array, Array]:
        count = len(self.rows)
        tall = np.hstack([self.rows, np.zeros((count, count))]).T
        return tuple(np.linalg.svd(np.linalg.qr(tall, "r"))[1:])  # type: ignore[return-value]


@dataclass(frozen=True)
class GroupedJacobian(Jacobian):
    """A Jacobian of many groups.

    Its rows are one for each shared unknown, and then one for each place among a group's own.
    """

    groups: Groups

    @property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        groups, (_, terms) = self.groups, self.rows.shape
        columns = np.vstack([groups.shared[:, None].repeat(terms, 1), groups.at_terms(groups.own)])
        at = np.nonzero((columns >= 0) & (self.rows != 0))
        return csr_array((self.rows[at], (at[1], columns[at])), (terms, len(groups.of_unknown)))

    @cached_property
    def norms(self) -> Array:
        own = self.groups.sums(self._own**2).swapaxes(-1, -2)
        return np.asarray(np.sqrt(self.groups.joined((self._shared**2).sum(axis=-1), own)))

    def scaled(self, factors: Array) -> Self:
        shared, own = self.groups.split(factors)
        rows = self._shared * shared[:, None], self._own * self.groups.at_terms(own)
        return self.with_rows(np.concatenate(rows, axis=-2))

    def times(self, moves: Array) -> Array:
        shared, own = self.groups.split(moves)
        by_own = (self.groups.at_terms(own) * self._own_beside(moves)).sum(axis=-2)
        return np.asarray(shared @ self._shared + by_own)

    def dot(self, terms: Array) -> Array:
        own = self.groups.sums(terms[..., None, :] * self._own_beside(terms)).swapaxes(-1, -2)
        return self.groups.joined(terms @ self._shared.swapaxes(-1, -2), own)

    def along(self, axes: Jacobian) -> "GroupedJacobian":
        assert isinstance(axes, GroupedJacobian)
        groups = replace(axes.groups, of_term=self.groups.of_term)
        return GroupedJacobian(self.times(axes.rows), groups)

    def outer(self) -> Array:
        own = self.with_rows(np.vstack([0 * self._shared, self._own])).matrix
        return np.asarray(self._shared.T @ self._shared + own @ own.T)

    def regular_axes(self) -> tuple[Jacobian, Array, Array]:
        own, moves, log_det = self._eliminated(0.0)
        shared, rest, holds = Jacobian(self.times(moves)).regular_axes()
        return self._as_axes(shared.rows @ moves, own), log_det + rest, holds

    def _axes(self, least: float) -> Jacobian:
        own, moves, _ = self._eliminated(least)
        return self._as_axes(Jacobian(self.times(moves))._axes(least).rows @ moves, own)

    def _null_space(self, least: float) -> Array:
        _, moves, _ = self._eliminated(least)
        shared = Jacobian(self.times(moves))._null_space(least) @ moves
        _, vectors, is_seen = self._own_spectra(least)
        group, place = np.nonzero(~is_seen)
        own = np.zeros((len(group), len(self.groups.of_unknown) + 1))
        np.put_along_axis(own, self.groups.own[group], vectors[group, :, place], axis=1)
        own = own[np.linalg.norm(own[:, :-1], axis=1) > 0.5, :-1]  # the rest only fill a group up
        return np.vstack([np.linalg.qr(shared.T)[0].T, own])

    @property
    def _shared(self) -> Array:
        return self.rows[..., : len(self.groups.shared), :]

    @property
    def _own(self) -> Array:
        return self.rows[..., len(self.groups.shared) :, :]

    def _own_beside(self, vectors: Array) -> Array:
        return self._own if vectors.ndim == 1 else self._own[..., None, :, :]

    def _own_spectra(self, least: float) -> tuple[Array, Array, Array]:
        """The eigenvalues and eigenvectors of each group's own block of JᵀJ, and which of them are
        not zero.
        """
        blocks = self.groups.sums(self._own[..., None, :] * self._own[..., None, :, :])
        values, vectors = np.linalg.eigh(np.nan_to_num(np.moveaxis(blocks, -1, -3)))
        return values, vectors, values > np.maximum(least**2, LOST_IN_ROUNDING * values[..., -1:])

    def _eliminated(self, least: float) -> tuple[Array, Array, Array]:
        """The groups' own axes; each shared unknown's move, with theirs refitted; their log det."""
        values, vectors, is_seen = self._own_spectra(least)
        values = np.where(is_seen, values, 1.0)
        blocks = np.moveaxis(vectors * (is_seen / np.sqrt(values))[..., None, :], -1, -3)
        own = self.groups.joined(np.zeros(len(self.groups.shared)), blocks)
        axes = self._as_axes(own[..., :0, :], own)
        alone = np.zeros((len(self.groups.shared), own.shape[-1]))
        alone[np.arange(len(alone)), self.groups.shared] = 1
        moves = alone - axes.times(axes.dot(self.dot(self._shared)))
        return own, moves, np.log(values).sum(axis=(-2, -1))

    def _as_axes(self, shared: Array, own: Array) -> "GroupedJacobian":
        groups = self.groups
        of_axis = np.arange(groups.count).repeat(own.shape[-2])
        of_axis = np.append(np.full(shared.shape[-2], SHARED), of_axis)
        pattern = Groups(of_axis, groups.of_unknown.clip(0), groups.count)
        return GroupedJacobian(np.concatenate([shared, own], axis=-2), pattern)
