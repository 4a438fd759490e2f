"""The pixels about some spots, in coordinates that make each ellipse a circle of the profile's width."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import SIZE_RANGE, Cache
from pytrack.model.imaging.cosines import Images
from pytrack.model.tracks import Spots


class Patches(NamedTuple):
    """Each is (spot, row, column)."""

    offsets: NDArray[np.complex64]  # px, x + iy
    weighted: Images  # the cache's; zero beyond the frame
    weights: Images


def cut_patches(cache: Cache, first: int, spots: Spots, radius: int) -> Patches:
    """`first` is the cache's first frame."""
    (_, height, width), steps, spots = (
        cache.weights.shape,
        np.arange(-radius, radius + 1),
        spots[:, None, None],
    )
    rows, columns = np.rint(spots["y"]).astype(int) + steps[:, None], np.rint(spots["x"]).astype(int) + steps
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    # One flat index is gathered much faster than three. The weights follow each row of the residual.
    padded, planes = cache.planes.shape[-1], cache.planes.reshape(-1)
    lines = (spots["frame"] - first).astype(np.intp) * height + rows.clip(0, height - 1)
    index = 2 * padded * lines + columns.clip(0, width - 1)
    offsets = (np.float32(columns) - spots["x"]) + 1j * (np.float32(rows) - spots["y"])
    offsets = elongated(offsets, spots, -1) * np.exp(-spots["size"].clip(*SIZE_RANGE))
    return Patches(offsets, planes.take(index) * inside, planes[padded:].take(index) * inside)


def elongated(offsets: NDArray[np.complex64], spots: Spots, sign: int = 1) -> NDArray[np.complex64]:
    """As the spots are, or with a sign of -1 the other way, and with the same area."""
    elongation = spots["stretch"] + 1j * spots["shear"]
    half = np.sqrt((1 + np.sqrt(1 + np.abs(elongation) ** 2)) / 2)
    return half * offsets + sign * elongation / (2 * half) * offsets.conj()
