"""Each size of the injector by lmfit, and then by emcee to a bulk ESS of 1000: RECORD FOLDER.

It draws the fit and the draws of each size, and makes no check.
"""

import sys
from pathlib import Path

import emcee
import lmfit
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ATM, LITRE_AN_HOUR, DENSITY = 101325, 1 / 3.6e6, 998.2
# The start and the range of each unknown, in the order that `flows` and the noise take them.
UNKNOWNS = {
    "nozzle_diameter": (7e-3, 2e-3, 20e-3),
    "area_ratio": (0.3, 0.02, 3),
    "zeta_mixing": (0.2, 0.01, 1),
    "coupling": (0.5, 0, 1),
    "limit_area": (6e-6, 0.2e-6, 100e-6),
    "knee": (6, 1, 30),
    "relative": (0.02, 1e-4, 1),
    "sigma": (1e-5, 1e-8, 1e-3),
}
WALKERS, ROUND, ESS, MOST_STEPS = 32, 1000, 1000, 6000  # the last two are calib's defaults


def readings(table, size):
    rows = table[table["size"] == size].dropna().to_numpy()[:, 1:].astype(float)
    return (rows * [ATM, ATM, LITRE_AN_HOUR, LITRE_AN_HOUR]).T


def flows(inlet, outlet, d, k, zeta, j, limit_area, knee):
    a, b, s = 1 / (1 + k), k / (1 + k), outlet / inlet
    E, A1, K, Z1, Z0 = 2 * inlet / DENSITY, np.pi / 4 * d**2, 1 + zeta, 1.05, 1.1
    c2, c1 = 2 * b - K * b**2 - Z0 * (1 - j * s), -2 * K * a * b
    c0 = np.maximum(2 * a - K * a**2 - s * Z1, 0)
    r = 2 * c0 / (-c1 + np.sqrt(c1**2 - 4 * c2 * c0))
    free = r * k * A1 * np.sqrt(E / (Z1 - j * Z0 * r**2))
    limit = limit_area * np.sqrt(2 * (ATM - 2339) / DENSITY)
    suction = limit * (1 + (free / limit) ** -knee) ** (-1 / knee)
    drawing = (E + j * Z0 * (suction / (k * A1)) ** 2) / Z1
    closed = E * (1 - s) / (Z1 - 2 * a + K * a**2)
    return A1 * np.sqrt(np.where(c0 > 0, drawing, closed)), suction


def log_posterior_of(inlet, outlet, motive, suction):
    def log_posterior(*x):
        (Q1, Q0), (relative, sigma) = flows(inlet, outlet, *x[:6]), x[6:]
        total = -np.log(relative * sigma) - sum(
            np.sum((error / sd) ** 2 / 2 + np.log(sd))
            for error, sd in ((motive - Q1, relative * Q1), (suction - Q0, sigma))
        )
        return total if np.isfinite(total) else -np.inf

    return log_posterior


def fitted(inlet, outlet, motive, suction):
    start = lmfit.Parameters()
    for name, (value, low, high) in list(UNKNOWNS.items())[:6]:
        start.add(name, value, min=low, max=high)

    def errors(p):
        Q1, Q0 = flows(inlet, outlet, *p.valuesdict().values())
        return np.nan_to_num([(motive - Q1) / motive, 0.4 * (suction - Q0) / suction.max()], nan=1)

    best = lmfit.minimize(errors, start).params
    noise = errors(best).std(axis=1) * [1, suction.max() / 0.4]
    return np.array([*best.valuesdict().values(), *noise])


def sampled(log_posterior, best):
    _, low, high = np.transpose([*UNKNOWNS.values()])
    inside = best.clip(low + 0.01 * (high - low) * (low == 0), 0.98 * high).clip(1.02 * low)
    walkers = inside * np.random.default_rng(0).normal(1, 1e-3, (WALKERS, len(best)))
    sampler = emcee.EnsembleSampler(
        *walkers.shape,
        lambda x: log_posterior(*x) if ((low < x) & (x < high)).all() else -np.inf,
    )
    ess = 0
    while ess < ESS and sampler.iteration < MOST_STEPS:
        walkers = sampler.run_mcmc(walkers, ROUND, skip_initial_state_check=True)
        kept = sampler.get_chain(discard=sampler.iteration // 5)
        ess = kept[..., 0].size / emcee.autocorr.integrated_time(kept, tol=0).max()
    return pd.DataFrame(kept[::50].reshape(-1, len(best)), columns=[*UNKNOWNS]), ess


def main(record, folder):
    table, found = pd.read_csv(record), {}
    for size in table["size"].unique():
        inlet, outlet, _, suction = record = readings(table, size)
        best = fitted(*record)
        draws, found[f"ESS, {size}"] = sampled(log_posterior_of(*record), best)
        _, (left, right) = plt.subplots(1, 2)
        left.plot(outlet, suction, "o", outlet, flows(inlet, outlet, *best[:6])[1], "x")
        right.plot(draws["area_ratio"], draws["zeta_mixing"], ".")
        plt.savefig(Path(folder, f"{size}.svg"))
        found[f"nozzle_diameter[{size}]"] = draws["nozzle_diameter"].median()
    pd.Series(found).to_json(Path(folder, "found.json"))


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(*sys.argv[1:])
