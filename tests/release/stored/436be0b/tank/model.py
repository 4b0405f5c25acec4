import numpy as np


def tank(time, inflow, area, tau):
    """A linear tank, empty at the first time. The inflow holds until the next row."""
    level = np.zeros(len(time))
    for i in range(1, len(time)):
        keep = np.exp(-(time[i] - time[i - 1]) / tau)
        level[i] = level[i - 1] * keep + inflow[i - 1] * tau / area * (1 - keep)
    return {"level": level}
