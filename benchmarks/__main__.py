"""Run the benchmarks, those named, or "short". docs/benchmarks.md has their figures."""

import platform
import subprocess
import sys

from calib.dynamics.cores import CORES

NAMES = (
    *("jobs", "solver", "filter", "sampler", "sampler_extras", "formulas", "reader", "scaling"),
    *("installation", "resuming", "feed_recovery", "rough_benches", "drift", "planning"),
    *("coverage", "bench_errors", "plateaus", "hopeless", "nearly_right", "long_lines"),
    *("laws", "sizes", "stiff", "round_trip", "last_release"),
)
# The races once each, and a few of each trial: about ten minutes.
SHORT = (
    *("jobs 1", "solver", "filter", "reader", "planning"),
    *("bench_errors 0 lsq regulator,injector 10", "rough_benches 0 2 lsq"),
)

print(f"Python {platform.python_version()} on {platform.machine()}, {CORES} cores")
for each in SHORT if sys.argv[1:] == ["short"] else sys.argv[1:] or NAMES:
    name, *arguments = each.split()
    print(f"\n== {each}", flush=True)
    subprocess.run([sys.executable, "-u", "-m", f"benchmarks.{name}", *arguments], check=True)
