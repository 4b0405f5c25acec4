"""Pumps on compressible lines of 1 to 12 m, fitted with no starts. All records are synthetic.

    python -m tests.benchmarks.long_lines FIRST_SEED COUNT

Each is fitted by least squares twice: with its wave speed known to 3 %, and with that left out.
"""

import sys
from time import process_time

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from tests.benchmarks.rough_benches import NAMES
from tests.long_line import bench


def errors(result, truth):
    found = [result.parameters[name] for name in NAMES]
    return np.array(
        [(p.value - truth[n]) / (p.sd or np.inf) for n, p in zip(NAMES, found, strict=True)]
    )


def fitted(seed):
    truth, spec = bench(seed)
    spec["validation"], began = {"hold_out": False}, process_time()
    stated, between = calib.fit(spec, "lsq", jobs=1), process_time()
    del spec["parameters"]["wave_speed"]
    silent = calib.fit(spec, "lsq", jobs=1)
    is_warned = "wave_speed" in "".join(silent.validation.warnings[:1])
    print(
        f"{seed}: {truth['feed_length']:.1f} m, {stated.parameters['line_modes'].value:g} modes,",
        f"{errors(stated, truth).round(1)} sd, {stated.validation.verdict},",
        f"{between - began:.0f} s; left out: {errors(silent, truth).round(1)} sd,",
        f"{silent.validation.verdict},",
        f"{'warned' if is_warned else 'NOT warned'}, {process_time() - between:.0f} s",
        flush=True,
    )
    ends = {name: stated.parameters[name].interval for name in NAMES}
    return {
        **{n: (low or -np.inf) <= truth[n] <= (high or np.inf) for n, (low, high) in ends.items()},
        "failed": stated.validation.verdict == "failed",
        "warned": is_warned,
        "far off and not warned": np.abs(errors(silent, truth)).max() > 4.5 and not is_warned,
    }


def main(first=9000, count=40):
    with ProcessPoolExecutor() as pool:
        runs = pd.DataFrame(pool.map(fitted, range(int(first), int(first) + int(count))))
    print(f"Of {len(runs)}; a coefficient counts if its 95 % interval holds the truth:")
    print(runs.sum().to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
