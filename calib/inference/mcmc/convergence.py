"""Whether chains, of shape (ensembles, walkers, steps, unknowns), can be trusted.

    R-hat = √(variance of all draws / variance within a chain),    ESS = draws / (1 + 2·Σ ρ(lag))

Both are taken on ranks and on split chains (Vehtari and others 2021). The tests hold them equal to
ArviZ's, which takes longer to load than a small fit takes to sample.
"""

from typing import Literal

import numpy as np

from calib.arrays import Array
from calib.dynamics.cores import in_threads

TAIL_QUANTILES = (0.05, 0.95)  # whose ESS is the tail's, as in that paper
LOST_BELOW = 10  # in log density, beyond half the unknowns: a place e¹⁰ times less likely
HARDLY_MOVING = 0.3  # of the variance, within the walkers
BLOM = 3 / 8  # the offset that turns a rank into a share of the normal law
STORED_PER_ESS = 2  # draws of each ensemble, so that thinning costs little of the ESS
MOST_STORED = 25_000  # twice what a round keeps
FEWEST_STEPS = 4  # each half of a chain needs a variance


def as_stored(chains: Array, ess: int) -> Array:
    """Thinned evenly to the draws that the posterior's file holds, where `ess` was asked for.

    Walkers of one ensemble are not independent, so each ensemble counts as one chain. Its walkers
    follow one another, so that autocorrelation stays visible. The shape keeps its four axes.
    """
    flat = chains.reshape(len(chains), 1, -1, chains.shape[-1])
    count = min(STORED_PER_ESS * ess, MOST_STORED)
    return flat[:, :, np.linspace(0, flat.shape[2] - 1, count, dtype=int)]


def worst_r_hat(chains: Array) -> float:
    """The largest R-hat of any unknown. Each ensemble counts as one chain."""
    pooled = chains.transpose(3, 0, 2, 1).reshape(chains.shape[-1], len(chains), -1)

    def of_place_and_spread(draws: Array) -> list[float]:
        halves = _halves(draws)
        return [_r_hat(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves)))]

    with np.errstate(all="ignore"):
        r_hats = in_threads(of_place_and_spread, [*pooled])
    return float(np.nan_to_num(np.max(r_hats), nan=np.inf, posinf=np.inf))


def least_ess(chains: Array, part: Literal["bulk", "tail"]) -> float:
    if chains.shape[2] < FEWEST_STEPS or np.isnan(chains).any():
        return 1.0
    by_walker = chains.transpose(3, 0, 1, 2).reshape(chains.shape[-1], -1, chains.shape[2])
    return min(in_threads(_bulk_ess if part == "bulk" else _tail_ess, [*by_walker]))


def steps_needed(chains: Array, ess: float, wanted: int) -> float:
    """How many kept steps give the ESS that is wanted, at the pace of these chains.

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
    """The walkers that never moved, or stayed where the density is far below the others'."""
    still = (chains == chains[:, :, :1]).all(axis=(2, 3))
    lost = log_density.max(axis=2) < np.median(log_density) - LOST_BELOW - chains.shape[-1] / 2
    return np.asarray(still | lost)


def _halves(draws: Array) -> Array:
    """Split each of (chains, steps) in two, so that a chain that drifts disagrees with itself."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]], dtype=float)


def _normal_scores(draws: Array) -> Array:
    """Equal draws share their mean rank."""
    from scipy.special import ndtri

    _, which, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    scores = ndtri((ranks - BLOM) / (draws.size + 1 - 2 * BLOM))
    return np.asarray(scores[which].reshape(draws.shape))


def _variances(draws: Array) -> tuple[float, float]:
    """The variance within a chain, and that of all draws."""
    steps, within = draws.shape[1], draws.var(axis=1, ddof=1).mean()
    return within, within * (steps - 1) / steps + draws.mean(axis=1).var(ddof=1)


def _r_hat(draws: Array) -> float:
    within, overall = _variances(draws)
    return float(np.sqrt(overall / within))


def _bulk_ess(draws: Array) -> float:
    return _ess(_normal_scores(_halves(draws)))


def _tail_ess(draws: Array) -> float:
    return min(_ess(_halves(draws <= end)) for end in np.quantile(draws, TAIL_QUANTILES))


def _ess(draws: Array) -> float:
    """ρ is summed in pairs of lags, made to fall, for as long as they are positive (Geyer 1992)."""
    from scipy.fft import irfft, next_fast_len, rfft

    if not np.ptp(draws):
        return float(draws.size)
    steps, (within, overall) = draws.shape[1], _variances(draws)
    padded = next_fast_len(2 * steps, real=True)
    spectra = rfft(draws - draws.mean(axis=1, keepdims=True), padded)
    covariance = irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), padded)[:steps] / steps
    rho = np.append(1.0, 1 - (within - covariance[1:]) / overall)

    pairs = rho[: 2 * max((steps - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    end = np.append(pairs[:-1] <= 0, True).argmax()
    last = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
