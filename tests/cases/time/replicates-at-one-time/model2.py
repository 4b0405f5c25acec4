import numpy as np


def f(time, start_level, k):
    return {"level": start_level * np.exp(-k * time)}
