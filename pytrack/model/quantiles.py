"""NumPy's quantiles of finite values, several times as fast: only a partition at one rank is vectorised."""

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
