import numpy as np


def f(time, release, travel, spread):
    """One tracer cloud passing two stations, each with its own logger."""

    def cloud(at):
        return np.exp(-0.5 * ((time - at) / spread) ** 2)

    return {"upstream": cloud(release), "downstream": cloud(release + travel)}
