from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache

def ring_sums(
    cache: Cache, spots: NDArray[Any], radius: int, ring_width: float, rings: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
def power_sums(
    cache: Cache, spots: NDArray[Any], radius: int, width: float
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]: ...
