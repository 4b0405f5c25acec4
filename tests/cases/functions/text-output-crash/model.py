import numpy as np


def f(head, c, n):
    return {"flow": c * head**n, "regime": np.where(head > 0.2, "free", "clinging")}
