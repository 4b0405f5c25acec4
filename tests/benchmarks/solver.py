"""One feed solve against solve_ivp and compiled peers, each as loose as 50 Pa of error allows."""

from functools import partial

import numpy as np
import pandas as pd

import calib
from tests import plain_feed
from tests.benches import DATASETS, HARD
from tests.benchmarks import peers
from tests.benchmarks.measuring import best_time

TIMES, ORACLE = pd.read_csv(DATASETS / "feed-oracle-hard.csv").to_numpy()[:2001, :2].T.copy()
TOLERANCES = 10 ** np.arange(-9, -3.9, 0.25)
BATCH = 200


def ours(accuracy, **changes):
    return calib.simulate("feed-system", HARD | {"time": TIMES, "accuracy": accuracy} | changes)[
        "inlet_pressure"
    ]


def error(pressure):
    return np.abs(pressure - ORACLE).max()


def loosest(solve):
    """The last tolerance before the first that fails, so that a lucky one does not count."""
    passing = [error(solve(tolerance)) <= 50 for tolerance in TOLERANCES]
    assert passing[0]
    return TOLERANCES[[*passing, False].index(False) - 1]


def main():
    solvers = {
        f"solve_ivp {method}": partial(plain_feed.inlet_pressure, HARD, TIMES, method=method)
        for method in ("RK45", "DOP853", "LSODA")
    }
    solvers |= peers.cyrk(HARD, TIMES) | peers.diffrax(HARD, TIMES) | {"calib.simulate": ours}
    runs = {name: (partial(solve, loosest(solve)), 1) for name, solve in solvers.items()}
    pumps = {"B1": np.full(BATCH, HARD["B1"])}
    runs[f"calib.simulate, batch of {BATCH}"] = partial(runs["calib.simulate"][0], **pumps), BATCH
    runs["calib.simulate, default accuracy"] = partial(ours, 1e-8), 1
    runs["calib.simulate, default, batch"] = partial(ours, 1e-8, **pumps), BATCH

    # In turns, so that a busy moment on the machine does not favour anyone.
    seconds = dict.fromkeys(runs, np.inf)
    for _ in range(4):
        for name, (run, count) in runs.items():
            repeats = 1 if name.startswith("solve_ivp") or count > 1 else 40
            seconds[name] = min(seconds[name], best_time(run, repeats) / count)
    plain = min(time for name, time in seconds.items() if name.startswith("solve_ivp"))
    for name, time in seconds.items():
        off, ratio = error(runs[name][0]()), plain / time
        print(f"{name:36} {1e3 * time:8.3f} ms {off:6.1f} Pa {ratio:6.1f} × the best solve_ivp")


if __name__ == "__main__":
    main()
