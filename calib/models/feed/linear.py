"""Small oscillations about the steady state."""

from calib.models.base import Array, Values


def leading_mode(v: Values) -> Array:
    """For each set, the least damped eigenvalue: growth rate + i·angular frequency."""
    from calib.models.feed.solver import eigenvalues

    return eigenvalues(v)[:, 0]
