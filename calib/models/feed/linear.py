"""Small oscillations about the steady state."""

import numpy as np

from calib.models.base import Array, Values


def leading_mode(v: Values) -> Array:
    """For each set, the least damped eigenvalue: growth rate + i·angular frequency."""
    from calib.models.feed.solver import eigenvalues

    roots = eigenvalues(v)
    # A slow real root may lie to the right of a damped oscillation, which is what one observes.
    oscillates = (roots.imag > 0).any(axis=1, keepdims=True)
    eligible = (roots.imag > 0) | (roots.real > 0) | ~oscillates
    leading = np.where(eligible, roots.real, -np.inf).argmax(axis=1)
    return np.asarray(roots[np.arange(len(roots)), leading])
