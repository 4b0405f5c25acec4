"""How often the search finds other pumps and pulses, from the shipped fit file and from no starts.

All records here are synthetic. A bench whose pulse leaves no large cycle cannot fix B2 and T_K to
1 % at this noise, whatever the search, so such benches are counted by themselves.
"""

import sys
import time
from itertools import product

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from tests.benches import HARD
from tests.helpers import shipped_spec

TIMES = np.arange(4001) / 2000
LIMITS = {"B1": 0.01, "B2": 0.01, "T_K": 0.01}
LIMITS |= {f"pulse1_{part}": 0.03 for part in ("start", "peak", "length")}


def other_bench(seed, needs_large_cycle):
    """A pump and a pulse near the reference, with the record that they give."""
    random = np.random.default_rng(seed)
    while True:
        truth = HARD | {
            "B1": HARD["B1"] * random.uniform(0.8, 1.25),
            "B2": HARD["B2"] * random.uniform(0.85, 1.2),
            "T_K": HARD["T_K"] * random.uniform(0.8, 1.25),
            "pulse1_start": random.uniform(0.43, 0.57),
            "pulse1_peak": random.uniform(0.6, 1.6),
            "pulse1_length": random.uniform(0.06, 0.16),
            "pulse1_rise": random.uniform(0.3, 0.7),
            "initial_flow_offset": random.uniform(0.05, 0.15),
        }
        run = calib.simulate("feed-system", truth | {"time": TIMES})
        pressure, large = run["inlet_pressure"], run["choked"][-400:].any()
        if np.isfinite(pressure).all() and large == needs_large_cycle:
            noisy = pressure + random.normal(0, 1e3, len(TIMES))
            return truth, pd.DataFrame({"time [s]": TIMES, "inlet_pressure [Pa]": noisy})


def fit_file(record, starts=True):
    spec = shipped_spec("feed-system")
    spec["data"] = [{"file": record, "kind": "synthetic"}]
    if not starts:
        free = [name for name, entry in spec["parameters"].items() if isinstance(entry, dict)]
        spec["parameters"] |= dict.fromkeys(free, "fit")
    return spec


def recover(seed, large, starts):
    truth, record = other_bench(seed, large)
    result = calib.fit(fit_file(record, starts), method="lsq", jobs=1)
    errors = {name: abs(result.parameters[name].value - truth[name]) for name in LIMITS}
    return (
        all(errors[name] <= limit * abs(truth[name]) for name, limit in LIMITS.items()),
        result.validation.errors[0].fit < 1050,
        all(error < 4 * (result.parameters[name].sd or 0) for name, error in errors.items()),
    )


def main(first=100):
    with ProcessPoolExecutor() as pool:
        for (large, count), starts in product([(True, 20), (False, 4)], [True, False]):
            began = time.perf_counter()
            seeds = range(int(first), int(first) + count)
            outcomes = np.array([*pool.map(recover, seeds, [large] * count, [starts] * count)])
            within, at_floor, covered = outcomes.sum(axis=0)
            print(
                f"{count} benches with{'out' * (not large)} a large cycle, "
                f"{'shipped' if starts else 'no'} starts: {within} within 1 % (pump) and 3 % "
                f"(pulse), {at_floor} at the noise floor, {covered} within 4 sd; "
                f"{time.perf_counter() - began:.0f} s"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
