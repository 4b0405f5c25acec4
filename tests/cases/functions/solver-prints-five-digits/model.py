import numpy as np


def f(head, c, n):
    return {"flow": np.array([float(f"{q:.5g}") for q in c * head**n])}
