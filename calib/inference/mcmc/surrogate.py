"""A surrogate of the posterior's ratio to the proposal, fitted at the points that were tried.

    log posterior − log proposal ≈ t(x), a polynomial held between two limits

A draw that is kept with the chance e^(t − its upper limit) is one from proposal·e^t. That costs
microseconds, where an expensive model takes milliseconds, and takes in skew and bent valleys.
The limits keep the proposal's heavy tails, wherever the polynomial goes.

t has all terms of second degree, and those of third and fourth that the misfit shows most of.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from calib.arrays import Array
from calib.inference.mcmc.mixture import Mixture

LOWEST, HIGHEST = -3.0, 3.0  # of t: about one draw in e³ is kept
FAR_BELOW = -5.0  # a point this bad need not be fitted, but only be seen to be bad
TOP = 0.995  # the quantile of t that is its upper limit, if that is less
POINTS_A_TERM = 4  # the fewest
MOST_POINTS, MOST_HIGHER_TERMS = 12_000, 500  # these bound the cost
LEADING = 4  # directions that get terms of fourth degree
TEST_ONE_IN = 5
RIDGE = 1.0  # pulls each coefficient towards zero as hard as one point would
WORTHWHILE = 0.95  # of the misfit that there was


@dataclass(frozen=True)
class Surrogate:
    centre: Array
    axes: Array  # (unknowns, factors): each factor of a term is linear in the unknowns
    terms: Array  # (terms, 4): which factors. −1 stands for the number 1.
    coefficients: Array
    highest: float = HIGHEST

    def log_chance(self, points: Array) -> Array:
        """The log probability of keeping each point."""
        return np.asarray(self._value(points).clip(LOWEST, self.highest) - self.highest)

    def _value(self, points: Array) -> Array:
        lefts, form, rights = self._form
        factors = self._factors(points)
        summed = form.T @ _products(factors, lefts)
        return np.asarray(np.einsum("kn,kn->n", summed, _products(factors, rights)))

    @cached_property
    def _form(self) -> tuple[Array, Array, Array]:
        """t as a bilinear form in the terms' halves, which are far fewer than the terms."""
        (lefts, left), (rights, right) = (
            np.unique(half, axis=0, return_inverse=True)
            for half in (self.terms[:, ::2], self.terms[:, 1::2])
        )
        form = np.zeros((len(lefts), len(rights)))
        np.add.at(form, (left.ravel(), right.ravel()), self.coefficients)
        return lefts, form, rights

    def _factors(self, points: Array) -> Array:
        return np.vstack([((points - self.centre) @ self.axes).T, np.ones(len(points))])


def surrogate_for(points: Array, excess: Array) -> Surrogate | None:
    """`excess` is log posterior − log proposal. None unless it helps at points not seen."""
    points, excess, count = points[-MOST_POINTS:], excess[-MOST_POINTS:], points.shape[1]
    is_test = np.arange(len(points)) % TEST_ONE_IN == 0
    terms = _monomials(range(count), 0, 1, 2)
    room = min((~is_test).sum() // POINTS_A_TERM - len(terms), MOST_HIGHER_TERMS)
    if room < 0:
        return None
    excess = (excess - np.median(excess)).clip(FAR_BELOW, -FAR_BELOW)
    seen, wanted = points[~is_test], excess[~is_test]
    spread = Mixture.of(seen)
    centre, whitener = spread.means[0], np.linalg.inv(spread.roots[0]).T

    plain = _fitted(Surrogate(centre, whitener, terms, np.empty(0)), seen, wanted)
    misfit = wanted - plain._value(seen)
    z = (seen - centre) @ whitener
    cubic = np.array([(z.T * (misfit * column)) @ z for column in z.T])
    # Turned so that few terms hold most of it. Each unknown by itself is a factor too.
    turn = np.linalg.eigh(np.einsum("ijk,ljk->il", cubic, cubic))[1][:, ::-1]
    cubic = np.einsum("ijk,ia,jb,kc->abc", cubic, turn, turn, turn, optimize=True)
    thirds = _monomials(range(count), 3)
    thirds = thirds[np.argsort(-np.abs(cubic[*thirds[:, :3].T]))]
    alone = [[k] * n + [-1] * (4 - n) for n in (3, 4) for k in range(count, 2 * count)]
    leading = _monomials(range(min(count, LEADING)), 4)
    first, later = np.vsplit(thirds, [room // 2])
    higher = np.vstack([alone, first, leading, later])
    axes = np.hstack([whitener @ turn, np.diag(1 / seen.std(axis=0))])
    rich = _fitted(
        Surrogate(centre, axes, np.vstack([terms, higher[:room]]), np.empty(0)), seen, wanted
    )

    def left_over(surrogate: Surrogate | None) -> float:
        found = surrogate.log_chance(points[is_test]) if surrogate else 0.0
        return float(np.std(excess[is_test].clip(LOWEST) - found)) * (
            1 if surrogate else WORTHWHILE
        )

    return min((None, plain, rich), key=left_over)


def _monomials(factors: range, *degrees: int) -> Array:
    chosen = (c for n in degrees for c in combinations_with_replacement(factors, n))
    return np.array([[*c, *[-1] * (4 - len(c))] for c in chosen])


def _products(factors: Array, terms: Array) -> Array:
    """Shape (terms, points)."""
    products = factors[terms[:, 0]]
    for column in terms.T[1:]:
        products *= factors[column]
    return np.asarray(products)


def _fitted(surrogate: Surrogate, points: Array, wanted: Array) -> Surrogate:
    factors, size = surrogate._factors(points), len(surrogate.terms)
    gram, moments = RIDGE * np.eye(size), np.zeros(size)
    for some in np.array_split(np.arange(len(points)), len(points) // 1000 + 1):  # spares memory
        design = _products(factors[:, some], surrogate.terms)
        gram, moments = gram + design @ design.T, moments + design @ wanted[some]
    surrogate = replace(surrogate, coefficients=np.linalg.solve(gram, moments))
    return replace(
        surrogate, highest=float(np.clip(np.quantile(surrogate._value(points), TOP), 0, HIGHEST))
    )
