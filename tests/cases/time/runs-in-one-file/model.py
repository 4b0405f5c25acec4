import numpy as np
from scipy.integrate import odeint


def f(time, start_level, k):
    """Torricelli draining from start_level, at the first time of the record."""
    level = odeint(
        lambda h, t: -k * np.sqrt(np.maximum(h, 0)), start_level, time, rtol=1e-10, atol=1e-12
    )
    return {"level": level[:, 0]}
