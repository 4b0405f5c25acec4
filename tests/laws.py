"""Synthetic records of coefficients that are not constant."""

import numpy as np
import pandas as pd

import calib
from tests.benches import DATASETS

OPENINGS = np.linspace(0.1, 1, 12)
FLUME = {
    "temperature": 288.15, "pipe_area": 0.01, "pipe_length": 1.0, "nozzle_area": 0.005,
    "port_area": 0.005, "chamber_area": 0.01, "chamber_length": 0.6, "roughness": 1e-5,
    "zeta_entry": 0.5, "zeta_expansion": 0.1,
}  # fmt: skip
REYNOLDS = DATASETS / "regulator-reynolds-synthetic.csv"
TIE = {
    "zeta_nozzle": {"equals": "least + excess / sqrt(nozzle_reynolds)"},
    "least": {"start": 0.1},
    "excess": {"start": 10},
}
CANAL = {"upstream_level": 10.0, "downstream_level": 6.0, "well_level": 5.0}
CANAL_FLOWS = {"motive_flow": 4.561, "injected_flow": 0.824}  # m³/s, at ten times the size


def valve(seed, is_constant=False):
    """The true ζ against the opening, and a fit file that takes it as a curve."""
    random = np.random.default_rng(seed)
    a, b, c = random.uniform(0.5, 1.5, 3)
    laws = [
        lambda x: 2 * a + 30 * b * np.exp(-5 * c * x),
        lambda x: a + b * (1 / (0.62 * x) - 1) ** 2,
        lambda x: 3 * a + b * np.sin(5 * c * x),
        lambda x: 2 * a + 3 * b / (1 + np.exp(10 * c * (x - 0.5))),
        lambda x: a * x ** (-1.5 * b),
    ]
    law = (lambda x: np.full(np.shape(x), 4 * a)) if is_constant else laws[seed % len(laws)]
    opening, speed = np.repeat(OPENINGS, 3), np.tile([1.0, 2.0, 3.0], len(OPENINGS))
    loss = law(opening) * speed**2 / 19.62 * random.normal(1, random.uniform(0.01, 0.05), 36)
    return law, {
        "model": {"outputs": {"loss": "zeta * speed**2 / 19.62"}},
        "data": [{"file": pd.DataFrame({"opening": opening, "speed": speed, "loss": loss})}],
        "parameters": {"zeta": {"curve": "opening", "start": 10, "log": True}},
        "noise": {"loss": {"relative": "fit"}},
        "validation": {"hold_out": False},
    }


def flume(record=REYNOLDS, **nozzle):
    free = dict.fromkeys(("zeta_nozzle", "zeta_port", "zeta_chamber"), "fit")
    noise = {"relative": "0.3 %", "sigma": "0.01 L/s"}
    return {
        "model": "regulator",
        "data": [{"file": record}],
        "parameters": FLUME | free | nozzle,
        "noise": dict.fromkeys(CANAL_FLOWS, noise),
        "validation": {"hold_out": False},
    }


def campaign(seed):
    """The shipped record's levels, with fresh noise. ζ is found by plain iteration."""
    random, record = np.random.default_rng(seed), pd.read_csv(REYNOLDS).iloc[:, :3]
    levels = {heading.split()[0]: column.to_numpy() for heading, column in record.items()}
    truth, zeta = FLUME | levels | {"zeta_port": 0.45, "zeta_chamber": 0.04}, 0.1
    for _ in range(20):
        flows = calib.simulate("regulator", truth | {"zeta_nozzle": zeta})
        speed, bore = flows["motive_flow"] / 0.005, np.sqrt(4 * 0.005 / np.pi)
        zeta = 0.05 + 30 / np.sqrt(speed * bore / 1.1386e-6)
    for name in CANAL_FLOWS:
        record[f"{name} [m^3/s]"] = random.normal(flows[name], np.hypot(0.003 * flows[name], 1e-5))
    return record


def rating(record):
    """A power law whose factor is a curve in the stage."""
    lowest, span = record["W"].min(), np.ptp(record["W"])
    return {
        "model": {"outputs": {"Q": "factor * (W - zero)**power"}},
        "data": [{"file": record}],
        "parameters": {
            "factor": {"curve": "W", "start": float(record["Q"].max() / span**2), "log": True},
            "zero": {"start": lowest - 0.1 * span, "range": [lowest - 3 * span, lowest - 1e-4]},
            "power": {"start": 2, "range": [0.5, 6]},
        },
        "noise": {"Q": {"log": True}},
        "validation": {"hold_out": False},
    }
