"""Pumps that differ slightly from the model, fitted with no starts. All records are synthetic.

    python -m benchmarks.nearly_right FIRST_SEED COUNT METHOD

The kinds of difference take turns. A fit is honest if it fails, or holds the truth within 4.5 sd.
"""

import sys

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from benchmarks.rough_benches import NAMES
from tests.nearly_right import KINDS, bench


def fitted(seed, method):
    kind = list(KINDS)[seed % len(KINDS)]
    truth, spec = bench(seed, kind)
    spec["validation"] = {"tolerance": {"inlet_pressure": "5 %"}}
    result = calib.fit(spec, method, jobs=1)
    true = np.array([truth[name] for name in NAMES])
    values, sds = np.array(
        [(result.parameters[name].value, result.parameters[name].sd or np.nan) for name in NAMES]
    ).T
    errors, shares = (values - true) / sds, 100 * sds / np.abs(true)
    print(
        f"{seed}, {kind}: {errors.round(1)} sd, of {shares.round(2)} %; "
        f"{result.validation.verdict}",
        *(reason[:200] for reason in result.validation.reasons[:1]),
        flush=True,
    )
    fails = result.validation.verdict == "failed"
    return {"kind": kind, "fails": fails, "error": np.abs(errors).max()} | dict(
        zip(NAMES, shares, strict=True)
    )


def main(first=7000, count=40, method="lsq"):
    seeds = range(int(first), int(first) + int(count))
    with ProcessPoolExecutor() as pool:
        runs = pd.DataFrame(pool.map(fitted, seeds, [method] * len(seeds)))
    runs["honest"] = runs.fails | (runs.error < 4.5)
    print(f"{runs.honest.sum()} of {len(runs)} are honest, and {runs.fails.sum()} of them fail.")
    counts = runs.assign(pumps=1).groupby("kind")[["pumps", "fails", "honest"]].sum()
    passed = runs[~runs.fails]
    print("The median sd of those that pass, in per cent:")
    print(counts.join(passed.groupby("kind")[[*NAMES]].median().round(2)).to_string())
    print(passed[[*NAMES]].agg(["median", "max"]).round(2).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
