"""Curves, the test for variation, and scaling to the canal. Only the ratings are measured.

python -m benchmarks.laws FIRST_SEED COUNT [valves,constants,canals,ratings]
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from tests import laws

POINTS = np.linspace(0.1, 1, 31)


def band(spec):
    found = calib.fit(spec, "lsq", jobs=1).predict({"opening": POINTS, "speed": 1.0})
    return found["zeta_low"].to_numpy(), found["zeta_high"].to_numpy()


def valves(seed):
    law, spec = laws.valve(seed)
    low, high = band(spec)
    return {"share of points in the band": np.mean((low <= law(POINTS)) & (law(POINTS) <= high))}


def constants(seed):
    law, spec = laws.valve(seed, is_constant=True)
    low, high = band(spec)
    plain = calib.fit(spec | {"parameters": {"zeta": {"start": 10}}}, "lsq", jobs=1)
    return {
        "share of points in the band": np.mean((low <= law(POINTS)) & (law(POINTS) <= high)),
        "width over a constant's": np.mean(high - low) / np.ptp(plain.parameters["zeta"].interval),
        "variation named": bool(plain.validation.varying),
    }


def canals(seed):
    flume = calib.fit(laws.flume(laws.campaign(seed), **laws.TIE), "lsq", jobs=1)
    found = flume.scale(10, set={"roughness": "1 mm"}).predict(laws.CANAL).iloc[0]
    flows = laws.CANAL_FLOWS.items()
    return {f"{n} in its interval": found[f"{n}_low"] <= x <= found[f"{n}_high"] for n, x in flows}


def left_out(record, row):
    fitted = calib.fit(laws.rating(record.drop(row)), "lsq", jobs=1)
    return np.log(fitted.predict({"W": record["W"][row]})["Q"][0] / record["Q"][row])


def ratings(pool):
    for file in sorted(Path(os.environ["CALIB_REFERENCE_DATA"], "ratings").glob("*.csv")):
        record = pd.read_csv(file)
        inner = record.index[record["W"].between(*record["W"].agg(["min", "max"]), "neither")]
        errors = np.array([*pool.map(left_out, [record] * len(inner), inner)])
        print(f"{file.stem}: leave-one-out RMS error {np.sqrt(np.mean(errors**2)):.1%}", flush=True)


def main(first=5000, count=200, parts="valves,constants,canals,ratings"):
    with ProcessPoolExecutor() as pool:
        for trial in (each for each in (valves, constants, canals) if each.__name__ in parts):
            runs = pd.DataFrame(pool.map(trial, range(int(first), int(first) + int(count))))
            figures = runs.astype(float).agg(["mean", "median", "max"]).T
            print(f"Of {count} {trial.__name__}:\n{figures}", flush=True)
        if "ratings" in parts and "CALIB_REFERENCE_DATA" in os.environ:
            ratings(pool)


if __name__ == "__main__":
    main(*sys.argv[1:])
