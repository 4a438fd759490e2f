"""Spots as points in space, so that one search of a k-d tree serves all frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def stacked(x: ArrayLike, y: ArrayLike, frame: ArrayLike, reach: float) -> NDArray[np.float64]:
    """Frames lie along a third axis, too far apart for a search within `reach` to leave its own.

    None lies at zero. SciPy's tree would part it from the rest at a subnormal number, and crashes in a
    process where some library has set those to be flushed.
    """
    return np.column_stack([x, y, 2 * reach * np.add(frame, 0.5, dtype=float)])
