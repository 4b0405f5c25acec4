"""One feed solve against solve_ivp and compiled peers, at equal error and on one core."""

from functools import partial

import numpy as np
import pandas as pd

import calib
from benchmarks import peers
from benchmarks.measuring import best_time
from calib.devices.feed.model import FEED_SYSTEM
from calib.dynamics.cores import batch_cores
from calib.model.base import WANTED
from tests import plain_feed
from tests.benches import DATASETS, HARD

TIMES, ORACLE = pd.read_csv(DATASETS / "feed-oracle-hard.csv").to_numpy()[:2001, :2].T.copy()
TOLERANCES = 10 ** np.arange(-10, -3.9, 0.125)
LEVELS = (50, 5, 1)  # Pa
# The oracle's pump, and others about it as in a posterior, so that each takes steps of its own.
BATCH, SCATTER = 200, 1e-3


def ours(accuracy, **changes):
    return calib.simulate("feed-system", HARD | {"time": TIMES, "accuracy": accuracy} | changes)[
        "inlet_pressure"
    ]


VALUES = FEED_SYSTEM.with_defaults(HARD | {"time": TIMES}) | {WANTED: ["inlet_pressure"]}


def as_in_a_fit(accuracy):
    """Like the peers, it checks no input and gives the inlet pressure alone."""
    return FEED_SYSTEM.run(VALUES | {"accuracy": accuracy})["inlet_pressure"]


def error(pressure):
    return np.abs(np.atleast_2d(pressure)[0] - ORACLE).max()


def work_and_error(solvers):
    """Each solver's errors, and its seconds at each tolerance."""
    runs = {name: [partial(solve, t) for t in TOLERANCES] for name, solve in solvers.items()}
    errors = {name: np.array([error(run()) for run in runs[name]]) for name in runs}
    seconds = {name: np.full(len(TOLERANCES), np.inf) for name in runs}
    # In turns, so that a busy moment on the machine does not favour anyone.
    for turn in range(6):
        for k in range(len(TOLERANCES)):
            for name in runs:
                is_slow = name.startswith("solve_ivp")
                if 0.3 < errors[name][k] < 1000 and not (is_slow and turn):
                    timing = best_time(runs[name][k], 1 if is_slow or "batch" in name else 10)
                    seconds[name][k] = min(seconds[name][k], timing)
    return {name: (errors[name], seconds[name]) for name in runs}


def time_at(level, errors, seconds):
    """Off a straight line through the logarithms, since one tolerance's error is partly luck."""
    timed = np.isfinite(seconds)
    x, y = np.log(errors[timed]), np.log(seconds[timed])
    # The line of the error on the time, because the luck is in the error.
    slope, intercept = np.polyfit(y, x, 1)
    return np.exp((np.log(level) - intercept) / slope)


def main():
    batch_cores.set(1)
    solvers = {
        f"solve_ivp {method}": partial(plain_feed.inlet_pressure, HARD, TIMES, method=method)
        for method in ("RK45", "DOP853", "LSODA")
    }
    solvers |= peers.cyrk(HARD, TIMES) | peers.diffrax(HARD, TIMES) | {"calib.simulate": ours}
    solvers["calib, as a fit calls it"] = as_in_a_fit
    batch = f"calib.simulate, batch of {BATCH}"
    factors = np.random.default_rng(0).normal(1, SCATTER, (3, BATCH))
    factors[:, 0] = 1
    varied = {n: HARD[n] * x for n, x in zip(("B1", "T_K", "pulse1_peak"), factors, strict=True)}
    solvers[batch] = partial(ours, **varied)
    times = {
        name: np.array([time_at(level, *runs) for level in LEVELS])
        / (BATCH if name == batch else 1)
        for name, runs in work_and_error(solvers).items()
    }
    plain = np.min([time for name, time in times.items() if name.startswith("solve_ivp")], axis=0)
    print(f"At errors of {LEVELS} Pa: the time, and the speed over the best solve_ivp's")
    for name, row in times.items():
        cells = (f"{1e3 * t:8.3f} ms {best / t:6.1f} ×" for t, best in zip(row, plain, strict=True))
        print(f"{name:32}", *cells)
    cyrk = np.min([time for name, time in times.items() if name.startswith("CyRK")], axis=0)
    print(f"A solve in the batch is {np.round(cyrk / times[batch], 1)} times as fast as CyRK's")
    default = partial(ours, 1e-8)
    print(f"Default accuracy: {1e3 * best_time(default, 200):.3f} ms, {error(default()):.1f} Pa")


if __name__ == "__main__":
    main()
