"""A synthetic linear tank under an inflow that steps, by its closed form."""

import numpy as np
import pandas as pd

from tests.rough import wander

FIT_FILE = """
[model]
rates = { depth = "(inflow - k * depth) / area" }
outputs = { level = "depth" }

[[data]]
file = "tank.csv"
kind = "synthetic"

[parameters]
k = { start = "0.01 m^2/s" }
area = { start = "1 m^2" }
initial_depth = { start = "0.3 m" }

[validation]
tolerance = { level = "3 %" }
"""


def tank_record(shaking):
    """k is 0.004 m²/s, the area 0.5 m² and the first depth 0.2 m."""
    random, times = np.random.default_rng(0), 2.0 * np.arange(600)
    inflow = np.repeat(random.uniform(1e-3, 3e-3, 12), 50)
    true, keep, level = inflow + wander(random, 600, 2, shaking, 6), np.exp(-2 * 0.004 / 0.5), [0.2]
    for flow in true[:-1]:
        level.append(level[-1] * keep + flow / 0.004 * (1 - keep))
    read = level + random.normal(0, 2e-3, 600)
    return pd.DataFrame({"time [s]": times, "inflow [m^3/s]": inflow, "level [m]": read})


def write_tank(folder, shaking=2e-4):
    tank_record(shaking).to_csv(folder / "tank.csv", index=False)
    (folder / "tank.toml").write_text(FIT_FILE, encoding="utf-8")
    return folder / "tank.toml"


TANK = {"rates": {"depth": "(inflow - k * depth) / area"}, "outputs": {"level": "depth"}}


def tank_spec(shaking=0.0, model=TANK):
    starts = {"k": "0.01 m^2/s", "area": "1 m^2", "initial_depth": "0.3 m"}
    parameters = {name: {"start": start} for name, start in starts.items()}
    return {"model": model, "data": [{"file": tank_record(shaking)}], "parameters": parameters}


# A pump that starts at a level of 1.5 and stops at 0.5. The state `on` is its relay.
SUMP = {
    "h": "0.0025 - 0.0075 * (on > 0.5)",
    "on": "1000 * where(h > 1.5, 1, where(h < 0.5, -1, sign(on - 0.5)))",
}


def sump_level(time):
    """From 0.8, with a relay that takes no time."""
    return np.interp((time + 120) % 600, [0, 400, 600], [0.5, 1.5, 0.5])
