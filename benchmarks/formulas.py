"""Lynx and hare as compiled formulas, against the same model as a function that calls odeint."""

import os
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint

from tests.helpers import quick_fit
from tests.lynx_hare import lynx_and_hare


def with_odeint(time, alpha, beta, gamma, delta, initial_u, initial_v):
    def rates(z, _):
        return (alpha - beta * z[1]) * z[0], (delta * z[0] - gamma) * z[1]

    hare, lynx = odeint(rates, [initial_u, initial_v], time, rtol=1e-7, atol=1e-7).T
    return {"hare": hare, "lynx": lynx}


def main():
    folder = Path(os.environ["CALIB_REFERENCE_DATA"])
    reference = pd.read_csv(folder / "lynx-hare" / "reference_summary.csv")
    spec = lynx_and_hare(folder)
    quick_fit(spec, "mcmc")  # compiles, and loads the libraries
    spent = []
    for name, model in (("formulas", spec["model"]), ("odeint", with_odeint)):
        began = time.process_time()
        result = quick_fit(spec | {"model": model}, "mcmc")
        spent.append(time.process_time() - began)
        off = (
            np.abs(pd.DataFrame(result.draws).mean().to_numpy() - reference["mean"]) / reference.sd
        )
        print(
            f"{name}: {spent[-1]:.1f} s, {result.sampling.steps} steps, within {off.max():.2f} sd"
        )
    print(f"The formulas are {spent[1] / spent[0]:.1f} times as fast")


if __name__ == "__main__":
    main()
