"""Whether chains, of shape (ensembles, walkers, steps, unknowns), can be trusted.

    R-hat = √(variance of all draws / variance within a chain),    ESS = draws / (1 + 2·Σ ρ(lag))

Both are ArviZ's, on ranks and on split chains (Vehtari and others 2021).
"""

from typing import Literal

import numpy as np

from calib.arrays import Array

TAIL_QUANTILES = (0.05, 0.95)  # whose ESS is the tail's, as in that paper
LOST_BELOW = 10  # in log density, beyond half the unknowns: a place e¹⁰ times less likely
HARDLY_MOVING = 0.3  # of the variance, within the walkers
_AXES = {"chain_axis": 1, "draw_axis": 2}


def worst_r_hat(chains: Array) -> float:
    """Walkers of one ensemble are not independent, so each ensemble counts as one chain."""
    from arviz_stats.base import array_stats

    pooled = chains.transpose(3, 0, 2, 1).reshape(chains.shape[-1], len(chains), -1)
    with np.errstate(all="ignore"):
        r_hat = np.max(array_stats.rhat(pooled, **_AXES))
    return float(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf))


def least_ess(chains: Array, part: Literal["bulk", "tail"]) -> float:
    from arviz_stats.base import array_stats

    by_walker = chains.transpose(3, 0, 1, 2).reshape(chains.shape[-1], -1, chains.shape[2])
    tails = TAIL_QUANTILES if part == "tail" else None
    with np.errstate(all="ignore"):
        ess = np.min(array_stats.ess(by_walker, method=part, prob=tails, **_AXES))
    return float(np.nan_to_num(ess, nan=1.0))


def steps_needed(chains: Array, ess: float, wanted: int) -> float:
    """To be kept, for the ESS that is wanted, at the pace of these chains.

    An ESS never falls much below the count of walkers, and so flatters those that hardly move.
    Of n steps far shorter than the autocorrelation time τ, a share 2n/3τ of the variance lies
    within the walkers, and that gives τ.
    """
    walkers, steps = chains.shape[0] * chains.shape[1], chains.shape[2]
    with np.errstate(all="ignore"):
        within = np.nanmin(
            chains.var(axis=2).mean(axis=(0, 1)) / chains.var(axis=(0, 1, 2)), initial=1.0
        )
    slow = 2 * steps / (3 * max(within, 1e-6)) / walkers if within < HARDLY_MOVING else 0.0
    return wanted * max(steps / ess, float(slow))


def stuck_walkers(chains: Array, log_density: Array) -> Array:
    """Those that never moved, or stayed where the density is far below the others'."""
    still = (chains == chains[:, :, :1]).all(axis=(2, 3))
    lost = log_density.max(axis=2) < np.median(log_density) - LOST_BELOW - chains.shape[-1] / 2
    return np.asarray(still | lost)
