"""Lynx and hare by PINTS' adaptive Metropolis, to an ESS of 1000, with a plot: RECORD FOLDER.

It is spared the search: its four chains start at the reference posterior's means.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pints
from scipy.integrate import odeint

START = np.array([0.547, 0.0277, 0.8, 0.0241, 34.0, 5.94, 0.248, 0.251])
CHAINS, ROUND, ESS = 4, 2000, 1000
record = pd.read_csv(sys.argv[1])
times, logs = record["time [s]"].to_numpy(), np.log(record[["hare", "lynx"]].to_numpy())


def populations(alpha, beta, gamma, delta, *first):
    def rates(z, _):
        return (alpha - beta * z[1]) * z[0], (delta * z[0] - gamma) * z[1]

    return odeint(rates, first, times, rtol=1e-7, atol=1e-7)


prior = pints.ComposedLogPrior(
    *[pints.GaussianLogPrior(1, 0.5), pints.GaussianLogPrior(0.05, 0.05)] * 2,
    *[pints.LogNormalLogPrior(np.log(10), 1)] * 2,
    *[pints.LogNormalLogPrior(-1, 1)] * 2,
)


def log_posterior(x):
    if (x <= 0).any():
        return -np.inf
    errors = (logs - np.log(populations(*x[:6]))) / x[6:]
    return prior(x) - np.sum(errors**2 / 2 + np.log(x[6:]))


np.random.seed(0)  # noqa: NPY002 (PINTS draws from the global generator)
samplers = [pints.HaarioBardenetACMC(START, (START / 20) ** 2) for _ in range(CHAINS)]
steps = []
ess = 0
while ess < ESS:
    for _ in range(ROUND):
        steps.append([sampler.tell(log_posterior(sampler.ask()))[0] for sampler in samplers])
        if len(steps) == 200:
            for sampler in samplers:
                sampler.set_initial_phase(False)
    chains = np.array(steps)[len(steps) // 5 :].transpose(1, 0, 2)
    ess = sum(np.array(pints.effective_sample_size(chain)) for chain in chains).min()
means = chains.mean(axis=(0, 1))
plt.plot(times, np.exp(logs), "o", times, populations(*means[:6]))
plt.savefig(Path(sys.argv[2], "fit.svg"))
pd.Series({"alpha": means[0], "beta": means[1], "ESS": ess}).to_json(
    Path(sys.argv[2], "found.json")
)
