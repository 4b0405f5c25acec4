"""Effective samples a second: calib against a plain lmfit and emcee script, and bumps' DREAM.

Each works on one core, and its worst parameter counts. The peers start at the optimum, and are
charged neither for finding it nor for their burn-in; calib is charged for its whole sampling stage.
"""

import time
from contextlib import redirect_stdout

import emcee
import lmfit
import numpy as np
import pandas as pd
from bumps.dream import core, model
from threadpoolctl import threadpool_limits

import calib
from benchmarks.scripts.injector import log_posterior_of, readings
from calib.dynamics.cores import batch_cores
from calib.inference.mcmc.convergence import least_ess
from calib.inference.search.starts import search
from calib.inference.solution import PointEstimate, by_sampling
from calib.inference.tasks import in_turn
from calib.problem.parts import separate_parts
from calib.setup.study import read_study
from tests import plain_feed
from tests.benches import DATASETS, HARD
from tests.helpers import shipped_spec

TABLE = pd.read_csv(DATASETS / "venturi-table.csv").dropna()
RECORD = pd.read_csv(DATASETS / "feed-synthetic.csv").to_numpy()


def feed_script(solve):
    def log_likelihood(*x):
        names = (
            "B1",
            "B2",
            "T_K",
            "pulse1_start",
            "pulse1_peak",
            "pulse1_length",
            "pulse1_rise",
            "initial_flow_offset",
            "initial_pressure_offset",
        )
        errors = RECORD[:, 1] * 1e3 - solve(HARD | dict(zip(names, map(float, x), strict=False)))
        total = -(errors @ errors) / (2 * x[-1] ** 2) - (len(errors) + 1) * np.log(x[-1])
        return total if np.isfinite(total) else -np.inf

    return log_likelihood


def effective_samples(chain):
    """Of the second half of (steps, walkers, parameters), by the kinder of two estimates.

    calib's own is ArviZ's. emcee's is often higher, but is NaN if a walker never moved.
    """
    kept = chain[len(chain) // 2 :]
    by_emcee = kept[..., 0].size / emcee.autocorr.integrated_time(kept, tol=0).max()
    return np.fmax(by_emcee, least_ess(kept[None].transpose(0, 2, 1, 3), "bulk"))


def near(estimate, count):
    sd = np.minimum(estimate.curvature.sd, 0.01) * np.abs(
        estimate.problem.coordinates.derivatives(estimate.u)
    )
    low, high = estimate.problem.coordinates.ranges
    points = estimate.values + 0.1 * sd * np.random.default_rng(0).normal(size=(count, len(sd)))
    return np.where(
        points < low, 2 * low - points, np.where(points > high, 2 * high - points, points)
    )


def plain(estimate, log_likelihood, steps):
    parameters = lmfit.Parameters()
    for k, (value, span) in enumerate(
        zip(estimate.values, estimate.problem.coordinates.ranges.T, strict=True)
    ):
        parameters.add(f"x{k}", value, min=span[0], max=span[1])
    began = time.perf_counter()
    with redirect_stdout(None):  # lmfit prints a warning about the chain's length
        result = lmfit.minimize(
            lambda p: log_likelihood(*p.valuesdict().values()), parameters, "emcee",
            nan_policy="propagate", steps=steps, nwalkers=32, pos=near(estimate, 32), seed=0,
            progress=False,
        )  # fmt: skip
    return effective_samples(result.chain), (time.perf_counter() - began) / 2


def dream(estimate, log_likelihood, steps):
    # In units of the optimum, since DREAM's jitter is absolute.
    scale = np.where(
        estimate.problem.coordinates.logarithmic,
        np.abs(estimate.values),
        np.abs(estimate.problem.coordinates.scale),
    )
    bounds = estimate.problem.coordinates.ranges / scale
    target = model.LogDensity(
        lambda x: log_likelihood(*x * scale), bounds, [*estimate.problem.index]
    )
    population = near(estimate, 32)[None] / scale
    sampler = core.Dream(
        model=target, population=population, draws=32 * steps, burn=0, outlier_test="none"
    )
    sampler.monitor = lambda *_: True
    began = time.perf_counter()
    chain = sampler.sample().chains()[1]
    return effective_samples(chain), (time.perf_counter() - began) / 2


def ours(name):
    """The peaks, and the least ESS with the time that it took."""
    study = read_study(shipped_spec(name))
    problems = separate_parts(study.problem)
    estimates = [*map(PointEstimate.of, problems, search(problems, 0, in_turn))]
    rates = []
    for seed in range(5):
        began = time.perf_counter()
        solutions = by_sampling(estimates, study.spec.sampling, seed, in_turn)
        rates.append(min(s.posterior.ess for s in solutions) / (time.perf_counter() - began))
    return estimates, np.median(rates)


def together(runs):
    """The rate at which all of several separate problems reach one ESS."""
    return 1 / sum(seconds / ess for ess, seconds in runs)


def report(title, rate, peers):
    print(f"{title}: calib {rate:.0f} effective samples a second")
    for name, theirs in peers.items():
        print(f"  {name}: {theirs:.3g}; calib is {rate / theirs:.1f} times as fast")


def main():
    batch_cores.set(1)
    estimates, rate = ours("injector")
    scripts = [log_posterior_of(*readings(TABLE, size)) for size in ("0.75in", "1in", "1.5in")]
    peers = {
        name: together(map(sampler, estimates, scripts, [4000] * 3))
        for name, sampler in (("plain script", plain), ("DREAM", dream))
    }
    report("Injector", rate, peers)

    # A long enough chain of solve_ivp would take hours. How a chain mixes does not depend on who
    # solves, so it runs on calib's solver, and each of its calls is charged one solve_ivp.
    (estimate,), rate = ours("feed-system")
    times = RECORD[:, 0].copy()
    fast = feed_script(
        lambda v: calib.simulate("feed-system", v | {"time": times})["inlet_pressure"]
    )
    slow = feed_script(lambda v: plain_feed.inlet_pressure(v, times, 3e-7))
    began, steps = time.perf_counter(), 1500
    assert all(np.isfinite(slow(*point)) for point in near(estimate, 20))
    charge = (time.perf_counter() - began) / 20 * 32 * steps / 2
    runs = {"plain script": plain(estimate, fast, steps), "DREAM": dream(estimate, fast, steps)}
    peers = {f"{name} on solve_ivp": ess / charge for name, (ess, _) in runs.items()}
    report(
        "Feed system",
        rate,
        peers | {f"{n} on calib's solver": together([run]) for n, run in runs.items()},
    )


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        main()
