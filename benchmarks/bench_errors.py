"""How often 95 % intervals hold the truth, when the synthetic bench is not quite as it is stated.

Each campaign draws its true dimensions and its sensors' errors from what the fit file says of them.
"""

import sys

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from benchmarks.coverage import DEVICES
from tests.helpers import quick_fit

# The sds of dimensions, as shares; and the limits of sensors, as shares or in SI.
STATED = {
    "regulator": {
        "nozzle_area": 0.005,
        "port_area": 0.01,
        "chamber_area": 0.005,
        "zeta_entry": 0.1,
    },
    "injector": {"zeta_nozzle": 0.2, "zeta_suction": 0.2, "density_ratio": 0.01},
    "feed-system": {"feed_length": 0.01, "feed_bore": 0.004, "inducer_diameter": 0.002},
}
SENSORS = {
    "regulator": {"motive_flow": "1.5 %", "injected_flow": "2 %", "well_level": "0.001 m"},
    "injector": {
        "motive_flow": "2 %", "suction_flow": "3 %",
        "inlet_pressure": "1 %", "outlet_pressure": "2000 Pa",
    },
    "feed-system": {"inlet_pressure": "1 %"},
}  # fmt: skip
COUNTS = {"regulator": 200, "injector": 200, "feed-system": 40}
SI = {"level": "m", "flow": "m^3/s", "pressure": "Pa", "time": "s"}


def campaign(device, seed, method):
    """For each coefficient of the device: its status, and whether its interval holds the truth."""
    random = np.random.default_rng([seed, list(DEVICES).index(device)])
    truth, inputs, levels, _, parameters = DEVICES[device](random)
    for name, share in STATED[device].items():
        nominal = truth.get(name, 1.0)
        parameters[name] = f"{nominal} ± {share * nominal}"
        truth[name] = nominal * random.normal(1, share)
    exact = calib.simulate(device, truth | inputs)
    record, noise = dict(inputs), {}
    for name, (kind, level) in levels.items():
        sd = level * exact[name] if kind == "relative" else level
        record[name], noise[name] = random.normal(exact[name], sd), {kind: "fit"}
    for name, accuracy in SENSORS[device].items():
        limit, unit = accuracy.split()
        error = random.normal(0, float(limit) / 3**0.5)
        record[name] = record[name] * (1 + error / 100) if unit == "%" else record[name] + error
        noise[name] = noise.get(name, {}) | {"accuracy": accuracy}
    table = pd.DataFrame({f"{n} [{SI[n.split('_')[-1]]}]": x for n, x in record.items()})
    data = [{"file": table, "kind": "synthetic"}]
    spec = {"model": device, "data": data, "parameters": parameters, "noise": noise}
    result = quick_fit(spec, method, seed)
    found = {
        name: (p.interval[0] or -np.inf) <= truth[name] <= (p.interval[1] or np.inf)
        for name, p in result.parameters.items()
        if p.status not in ("fixed", "stated") and not name.startswith(("pulse", "initial"))
    }
    return found | {"passed": result.validation.verdict != "failed"}


def main(first_seed="0", method="lsq", devices="regulator,injector,feed-system", count=None):
    """Every interval counts, whatever its status and the verdict."""
    with ProcessPoolExecutor() as pool:
        for device in devices.split(","):
            seeds = int(first_seed) + np.arange(int(count or COUNTS[device]))
            runs = [pool.submit(campaign, device, int(seed), method) for seed in seeds]
            found = pd.DataFrame([run.result() for run in runs])
            passed, each = found.pop("passed").sum(), found.sum().to_dict()
            print(
                f"{device}, {method}, {len(seeds)} campaigns from seed {first_seed}: "
                f"{found.to_numpy().mean():.1%} pooled; {each}; {passed} passed their checks",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
