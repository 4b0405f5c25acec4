"""Rough benches of many sizes, fitted with no starts. All records are synthetic.

    python -m benchmarks.rough_benches FIRST_SEED COUNT METHODS KINDS STEPS

Each run prints a line: the error of B1, B2 and T_K in sds, the sds in per cent, and the verdict.
STEPS cuts the chains short, to save time; most then end `failed`, for not having converged.
"""

import sys
import time
from itertools import product
from typing import NamedTuple

import numpy as np
from loky import ProcessPoolExecutor

import calib
from tests.rough import rough_bench

NAMES = ("B1", "B2", "T_K")
# The largest sds, in per cent, with which a bench counts as recovered.
LIMITS = {"known": (1, 2, 3), "laws": (3, 10, 10), "large": (5, 10, 10)}


class Run(NamedTuple):
    kind: str
    method: str
    errors: np.ndarray  # in sds
    shares: np.ndarray  # sds, in per cent
    holds: np.ndarray  # whether each interval holds the truth
    passes: bool  # every check but that of the chains' length
    seconds: float  # of the processor

    @property
    def is_recovered(self):
        is_close = (np.abs(self.errors) < 3).all() and (self.shares < LIMITS[self.kind]).all()
        return is_close and self.passes


def fitted(seed, kind, method, steps):
    truth, spec = rough_bench(seed, kind)
    spec["sampling"] = {"max_steps": int(steps)}
    began = time.process_time()
    result = calib.fit(spec, method, jobs=1)
    rows = []
    for name in NAMES:
        found, true = result.parameters[name], truth[name]
        low, high = (np.nan if end is None else end for end in found.interval)
        sd = found.sd or np.nan
        rows.append([(found.value - true) / sd, 100 * sd / abs(true), low <= true <= high])
    reasons = [reason for reason in result.validation.reasons if "Sampling of" not in reason]
    run = Run(kind, method, *np.array(rows).T, not reasons, time.process_time() - began)
    steps = f" {result.sampling.steps} steps" if result.sampling else ""
    print(
        f"{kind} {seed} {method}: {np.round(run.errors, 1)} sd, of {np.round(run.shares, 2)} %; "
        f"{result.validation.verdict}; {run.seconds:.0f} s{steps}",
        *(reason[:150] for reason in reasons),
        flush=True,
    )
    return run


def summarise(method, runs):
    for kind in dict.fromkeys(run.kind for run in runs):
        mine = [run.is_recovered for run in runs if run.kind == kind]
        print(f"{method}, {kind}: {sum(mine)} of {len(mine)} recovered")
    errors, holds = np.array([r.errors for r in runs]), np.array([r.holds for r in runs])
    passed = errors[[run.passes for run in runs]]
    wrong = sum(run.passes and np.abs(run.errors).max() > 4.5 for run in runs)
    print(
        f"{method}: of {len(runs)} intervals of {', '.join(NAMES)}, {holds.sum(axis=0)} hold the "
        f"truth; RMS of error over sd {np.sqrt(np.mean(errors**2, axis=0)).round(2)}; "
        f"{np.sqrt(np.mean(passed**2, axis=0)).round(2)} over the {len(passed)} that passed; "
        f"{wrong} passed though over 4.5 sd off"
    )
    slowest, median = (f([run.seconds for run in runs]) for f in (np.max, np.median))
    print(f"{method}: the slowest took {slowest:.0f} s, {slowest / median:.1f} times the median")


def main(first=1000, count=20, methods="lsq,mcmc", kinds="known,laws,large", steps=6000):
    # Each kind has seeds of its own, so that no two benches share a pump.
    calib.fit(rough_bench(0, "large")[1], "lsq")  # so that no bench is charged the compiling
    offsets = {kind: 100 * k for k, kind in enumerate(LIMITS)}
    with ProcessPoolExecutor() as pool:
        for method in methods.split(","):
            benches = product(range(int(first), int(first) + int(count)), kinds.split(","))
            jobs = [
                pool.submit(fitted, s + offsets[kind], kind, method, steps) for s, kind in benches
            ]
            summarise(method, [job.result() for job in jobs])


if __name__ == "__main__":
    main(*sys.argv[1:])
