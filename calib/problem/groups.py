"""Which unknowns belong to one group of readings alone, such as one unit's coefficients.

The Jacobian is then block-diagonal but for the columns that all groups share, and the work on it
grows in proportion to the groups.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calib.arrays import Array
from calib.problem.unknowns import Unknown

# With fewer groups a dense Jacobian is as quick, and what they share may be too loosely known to
# be held while each is checked.
MANY_GROUPS = 32
SHARED = -1


def group_numbers(unknowns: Sequence[Unknown], linked: Collection[str]) -> Array | None:
    """Each unknown's group, by the label column that has most copies; None if there are few.

    `linked` names those that have a joint prior, and so count as shared.
    """
    copies = [u for u in unknowns if u.per and u.role != "noise" and u.name not in linked]
    labels = dict.fromkeys((u.per, u.label) for u in copies)
    per, count = max(Counter(per for per, _ in labels).items(), key=lambda x: x[1], default=("", 0))
    if count < MANY_GROUPS:
        return None
    numbers = {label: k for k, label in enumerate(key for key in labels if key[0] == per)}
    by_name = {u.name: numbers.get((u.per, u.label), SHARED) for u in copies}
    return np.array([by_name.get(unknown.name, SHARED) for unknown in unknowns])


@dataclass(frozen=True)
class Groups:
    """The pattern of a Jacobian. A term that rests on shared unknowns alone may be in any group."""

    of_unknown: Array  # its group, or SHARED
    of_term: Array
    count: int

    @cached_property
    def shared(self) -> Array:
        return np.flatnonzero(self.of_unknown == SHARED)

    @cached_property
    def own(self) -> Array:
        """(groups, places): each group's unknowns, filled up with −1."""
        order = np.argsort(self.of_unknown, kind="stable")[len(self.shared) :]
        group = self.of_unknown[order]
        place = np.arange(len(order)) - np.searchsorted(group, group)
        table = np.full((self.count, place.max(initial=-1) + 1), -1)
        table[group, place] = order
        return table

    def split(self, x: Array) -> tuple[Array, Array]:
        """(…, unknowns) → (…, shared) and (…, groups, places)."""
        return x[..., self.shared], np.where(self.own < 0, 0.0, x[..., self.own])

    def joined(self, shared: Array, own: Array) -> Array:
        """The reverse of `split`."""
        x = np.zeros((*own.shape[:-2], len(self.of_unknown) + 1))
        x[..., self.shared], x[..., self.own] = shared, own
        return x[..., :-1]

    def at_terms(self, own: Array) -> Array:
        """(…, groups, places) → (…, places, terms)."""
        return np.asarray(own.swapaxes(-1, -2).take(self.of_term, axis=-1))

    def sums(self, x: Array) -> Array:
        """(…, terms) → (…, groups)."""
        rows = x.reshape(-1, len(self.of_term))
        found = [np.bincount(self.of_term, row, self.count) for row in rows]
        return np.reshape(found, (*x.shape[:-1], self.count))
