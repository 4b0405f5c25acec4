"""Run the benchmarks, or those named. docs/benchmarks.md states their figures and methods."""

import platform
import subprocess
import sys

from calib.dynamics.cores import CORES

NAMES = (
    *("solver", "sampler", "sampler_extras", "formulas", "reader", "scaling", "installation"),
    *(
        "feed_recovery",
        "rough_benches",
        "drift",
        "planning",
        "coverage",
        "bench_errors",
        "plateaus",
    ),
)

print(f"Python {platform.python_version()} on {platform.machine()}, {CORES} cores")
for name in sys.argv[1:] or NAMES:
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-u", "-m", f"tests.benchmarks.{name}"], check=True)
