"""Quantiles of finite values. NumPy's own are slower: it vectorises a partition at one rank only."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def quantile(values: NDArray[Any], share: float) -> float:
    """Of all the values, of which there must be one."""
    below, rest = divmod(share * (values.size - 1), 1)
    parted, rank = np.partition(values, int(below), axis=None), int(below)
    low = float(parted[rank])
    return low + rest * (float(parted[rank + 1 :].min()) - low) if rest else low


def median(values: NDArray[Any]) -> float:
    return quantile(values, 0.5)


def median_by_light(values: NDArray[Any]) -> float:
    """Each value weighs as much as it is, so that many faint spots count for little. Zero for none."""
    if not len(values):
        return 0.0
    ordered = np.sort(values)
    return float(ordered[np.searchsorted(ordered.cumsum(dtype=float), ordered.sum(dtype=float) / 2)])
