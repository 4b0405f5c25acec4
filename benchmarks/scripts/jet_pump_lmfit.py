"""Twelve points by least squares, with a plot, as an engineer would write it: RECORD FOLDER."""

import sys
from pathlib import Path

import lmfit
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

INCH, GPM, FOOT = 0.0254, 6.30902e-5, 0.3048
nozzle, motive, suction, head = (pd.read_csv(sys.argv[1]).to_numpy() * [INCH, GPM, GPM, FOOT]).T


def head_rise(p):
    a, q = (nozzle / (1.35 * INCH)) ** 2, suction / motive
    r = q * a / (1 - a)
    drawn = (1 - 2 * a - p["zeta_suction"]) * r**2
    lift = 2 * a + drawn - (1 + p["zeta_mixing"]) * (a * (1 + q)) ** 2
    return lift * (motive / (np.pi / 4 * nozzle**2)) ** 2 / (2 * 9.80665)


start = lmfit.create_params(
    zeta_suction={"value": 0.2, "min": 0, "max": 2}, zeta_mixing={"value": 0.3, "min": 0, "max": 2}
)
result = lmfit.minimize(lambda p: head_rise(p) - head, start)
plt.plot(suction / motive, head, "o", suction / motive, head_rise(result.params), "x")
plt.savefig(Path(sys.argv[2], "fit.svg"))
pd.Series(result.params.valuesdict()).to_json(Path(sys.argv[2], "found.json"))
