"""How often the search finds other pumps and pulses, from the shipped fit file and from no starts.

All records here are synthetic.
"""

import sys
import time
import tomllib

import numpy as np
import pandas as pd

import calib
from tests.benches import FITS, HARD

TIMES = np.arange(4001) / 2000
LIMITS = {"B1": 0.01, "B2": 0.01, "T_K": 0.01}
LIMITS |= {f"pulse1_{part}": 0.03 for part in ("start", "peak", "length")}


def other_bench(seed):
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
        pressure = calib.simulate("feed-system", truth | {"time": TIMES})["inlet_pressure"]
        if np.isfinite(pressure).all():
            noisy = pressure + random.normal(0, 1e3, len(TIMES))
            return truth, pd.DataFrame({"time [s]": TIMES, "inlet_pressure [Pa]": noisy})


def fit_file(record, starts=True):
    spec = tomllib.loads((FITS / "feed-system.toml").read_text(encoding="utf-8"))
    spec["data"] = [{"file": record, "kind": "synthetic"}]
    if not starts:
        free = [name for name, entry in spec["parameters"].items() if isinstance(entry, dict)]
        spec["parameters"] |= dict.fromkeys(free, "fit")
    return spec


def main(first=0, count=20):
    for starts in (True, False):
        within = at_floor = 0
        began = time.perf_counter()
        for seed in range(first, first + count):
            truth, record = other_bench(seed)
            result = calib.fit(fit_file(record, starts), method="lsq")
            off = {n: abs(result.parameters[n].value / truth[n] - 1) for n in LIMITS}
            sds = max(off[n] * abs(truth[n]) / (result.parameters[n].sd or np.inf) for n in LIMITS)
            residual = result.validation.errors[0].fit
            within += all(off[name] <= limit for name, limit in LIMITS.items())
            at_floor += residual < 1050
            if not all(off[name] <= limit for name, limit in LIMITS.items()):
                worst = max(off, key=lambda name: off[name] / LIMITS[name])
                print(
                    f"  bench {seed}: {worst} is {off[worst]:.1%} off, at most {sds:.1f} sd; "
                    f"residual {residual:.0f} Pa; {result.validation.verdict}"
                )
        print(
            f"{'Shipped starts' if starts else 'No starts'}: {within} of {count} within 1 % (pump) "
            f"and 3 % (pulse), {at_floor} at the noise floor; "
            f"{(time.perf_counter() - began) / count:.1f} s each"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
