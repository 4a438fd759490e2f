from typing import Any

import numpy as np
from numpy.typing import NDArray

CENTRE: np.dtype[np.void]

def record_draw(
    centres: NDArray[Any],
    count: int,
    spots: NDArray[Any],
    smoothed: NDArray[np.float32],
    widths: NDArray[np.float32],
    psf_sigma: float,
    state_ranks: NDArray[np.int32],
    shape: tuple[int, int, int],
    draws: int,
) -> int: ...
