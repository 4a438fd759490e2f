"""Whether chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each function takes a (chain, draw) array, or one chain's draws, and gives NaN where there are too few
draws to tell or a draw is not finite. NaN fails every comparison, so `r_hat(draws) < limit` is safe.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

MIN_DRAWS = 4  # per chain: each half needs two draws for a variance

Chains = NDArray[np.float64]


def r_hat(draws: ArrayLike) -> float:
    """Rank-normalised split R-hat, the worse of location and spread: 1 if mixed or constant, else above."""
    halves = _split(draws)
    if halves is None:
        return math.nan
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_normal_scores(halves)), _scale_reduction(_normal_scores(folded)))


def effective_size(draws: ArrayLike) -> float:
    """Bulk effective sample size: how many independent draws would locate the centre as well."""
    halves = _split(draws)
    return math.nan if halves is None else _effective_size(_normal_scores(halves))


def monte_carlo_error(draws: ArrayLike) -> float:
    """Standard error of the mean of the draws, as an estimate of the posterior mean."""
    halves = _split(draws)
    if halves is None:
        return math.nan
    return float(np.std(np.asarray(draws, np.float64), ddof=1) / math.sqrt(_effective_size(halves)))


def _split(draws: ArrayLike) -> Chains | None:
    """Halving each chain makes a trend look like chains that disagree."""
    chains = np.atleast_2d(np.asarray(draws, np.float64))
    if not len(chains) or chains.shape[1] < MIN_DRAWS or not np.isfinite(chains).all():
        return None
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Chains) -> Chains:
    """Normal quantiles of the pooled ranks, with Blom's offsets. Ties share their mean rank."""
    _, value, ties = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[value].reshape(chains.shape)


def _variances(chains: Chains) -> tuple[float, float]:
    """The variance within chains, and the estimate of the posterior's that pools them."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _scale_reduction(chains: Chains) -> float:
    if not np.ptp(chains, axis=1).any():
        return math.inf if np.ptp(chains) else 1.0
    within, pooled = _variances(chains)
    return math.sqrt(pooled / within)


def _effective_size(chains: Chains) -> float:
    if not np.ptp(chains):
        return float(chains.size)
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, pooled = _variances(chains)
    correlation = 1 - (within - autocovariance) / pooled
    correlation[0] = 1

    # Geyer's rule: for a reversible chain, sums of neighbouring lags are positive and falling.
    pairs = correlation[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    ended = np.flatnonzero(pairs <= 0)
    last = ended[0] if len(ended) else len(pairs) - 1
    remainder = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    correlation_time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + remainder
    if len(pairs) == 1:  # the rule leaves out the last pair, and would not look at so few draws at all
        correlation_time = 2 * pairs[0] - 1
    return float(chains.size / max(correlation_time, 1 / math.log10(chains.size)))
