"""Lotka and Volterra's equations, on the measured pelts of lynx and hare."""

import json

import numpy as np
import pandas as pd


def lynx_and_hare(reference_data):
    data = json.loads(
        (reference_data / "lynx-hare" / "hudson_lynx_hare.json").read_text(encoding="utf-8")
    )
    record = pd.DataFrame([data["y_init"], *data["y"]], columns=["hare", "lynx"])
    rate = {"range": [0, np.inf], "prior": {"normal": [1, 0.5]}}
    meeting = {"range": [0, np.inf], "prior": {"normal": [0.05, 0.05]}}
    population = {"prior": {"lognormal": [10, 1]}}
    noise = {"log": True, "sigma": {"prior": {"lognormal": [np.exp(-1), 1]}}}
    return {
        "model": {
            "rates": {"u": "(alpha - beta * v) * u", "v": "(delta * u - gamma) * v"},
            "outputs": {"hare": "u", "lynx": "v"},
        },
        # A year is counted as a second, so that the rates are those of the reference.
        "data": [{"file": record.assign(**{"time [s]": [0, *data["ts"]]})}],
        "parameters": {"alpha": rate, "beta": meeting, "gamma": rate, "delta": meeting}
        | {"initial_u": population, "initial_v": population},
        "noise": {"hare": noise, "lynx": noise},
    }
