"""Pumps on compressible lines of 1 to 12 m, fitted with no starts. All records are synthetic.

    python -m benchmarks.long_lines FIRST_SEED COUNT [stated | silent | at-rest]

Each is fitted by least squares, with its wave speed known to 3 % or with that left out.
Those `at-rest` have it stated too, and do not ring before an early pulse.
"""

import sys
from time import process_time

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import calib
from benchmarks.rough_benches import NAMES
from tests.long_line import bench


def fitted(seed, kind):
    truth, spec = bench(seed, is_at_rest=kind == "at-rest")
    spec["validation"], began = {"hold_out": False}, process_time()
    if kind == "silent":
        del spec["parameters"]["wave_speed"]
    result = calib.fit(spec, "lsq", jobs=1)
    found = {name: result.parameters[name] for name in NAMES}
    errors = np.array([(p.value - truth[name]) / (p.sd or np.inf) for name, p in found.items()])
    is_warned = "wave_speed" in "".join(result.validation.warnings[:1])
    print(
        f"{seed}: {truth['feed_length']:.1f} m, {errors.round(1)} sd, {result.validation.verdict},",
        f"{'warned' if is_warned else 'not warned'}, {process_time() - began:.0f} s",
        flush=True,
    )
    ends = {name: p.interval for name, p in found.items()}
    return {
        **{n: (low or -np.inf) <= truth[n] <= (high or np.inf) for n, (low, high) in ends.items()},
        "failed": result.validation.verdict == "failed",
        "warned": is_warned,
        "far off and not warned": np.abs(errors).max() > 4.5 and not is_warned,
    }


def main(first=9000, count=40, *kinds):
    seeds = range(int(first), int(first) + int(count))
    for kind in kinds or ("stated", "silent", "at-rest"):
        with ProcessPoolExecutor() as pool:
            runs = pd.DataFrame(pool.map(fitted, seeds, [kind] * len(seeds)))
        print(f"Of {len(runs)} {kind}; a coefficient counts if its 95 % interval holds the truth:")
        print(runs.sum().to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
