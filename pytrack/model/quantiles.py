"""Quantiles of finite values. NumPy's own are slower: it vectorises a partition at one rank only."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

MANY = 20_000  # values, from which they are narrowed down first: NumPy partitions slowly on AMD's Zen 4
SAMPLE, BRACKET = 2000, 80  # values, and those on each side of a rank: over 3 sd of its scatter


def quantile(values: NDArray[Any], share: float) -> float:
    """Of all the values, of which there must be one."""
    below, rest = divmod(share * (values.size - 1), 1)
    values, rank = _narrowed(values.ravel(), int(below))
    parted = np.partition(values, rank)
    low = float(parted[rank])
    return low + rest * (float(parted[rank + 1 :].min()) - low) if rest else low


def _narrowed(values: NDArray[Any], rank: int) -> tuple[NDArray[Any], int]:
    """The values about this rank and the next, and the rank among them, where a sample brackets both."""
    if len(values) < MANY:
        return values, rank
    sample = np.sort(values[:: len(values) // SAMPLE | 1])
    middle = rank * len(sample) // len(values)
    low, high = sample.take([middle - BRACKET, middle + BRACKET], mode="clip")
    is_under = values < low
    near, under = values.compress((values <= high) ^ is_under), int(np.count_nonzero(is_under))
    return (near, rank - under) if under <= rank < under + len(near) - 1 else (values, rank)


def median(values: NDArray[Any]) -> float:
    return quantile(values, 0.5)


def median_by_light(values: NDArray[Any]) -> float:
    """Each value weighs as much as it is, so that many faint spots count for little. Zero for none."""
    if not len(values):
        return 0.0
    ordered = np.sort(values)
    return float(ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum(dtype=float) / 2)])
