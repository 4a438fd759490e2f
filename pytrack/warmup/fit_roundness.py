"""Warm-up: how elongated the spots are, as from motion during the exposure, before any is split for it."""

from __future__ import annotations

import numpy as np

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.psf import Profile
from pytrack.model.tracks import Spots

MAX_SPOTS = 1000  # a block
MIN_SPOTS = 40
ROUND_MEDIAN = 1.386  # of χ² with two degrees of freedom
MIN_EXCESS = 0.4  # of the median over that
TAIL = 3  # elongation has a long tail, and it is the tail that splits
MAX_MISFIT = 0.5  # more than the noise law's own, since a streak is new in every frame
FLANK = 0.45  # share of the peak where elongation shows


def elongations(cache: Cache, first: int, spots: Spots, profile: Profile) -> FloatArray:
    """Per spot: the χ² of the residual's two quadrupoles, and the squared signal-to-noise of its flank."""
    radius, (_, height, width) = int(profile["radius"]), cache.weights.shape
    column, row = (np.rint(spots[axis]).astype(int) for axis in "xy")
    is_inside = (np.minimum(column, row) >= radius) & (column < width - radius) & (row < height - radius)
    picks = np.flatnonzero(is_inside)[:: len(spots) // MAX_SPOTS + 1]
    spots, offsets = spots[picks, None, None], np.arange(-radius, radius + 1)
    index = (
        spots["frame"] - first,
        row[picks, None, None] + offsets[:, None],
        column[picks, None, None] + offsets,
    )
    weighted, weights, dy, dx = (
        cache.weighted[index],
        cache.weights[index],
        index[1] - spots["y"],
        index[2] - spots["x"],
    )
    core = np.exp(-(dx**2 + dy**2) / (2 * profile["core_variance"]))
    modes = np.stack([(dx**2 - dy**2) * core, 2 * dx * dy * core])
    squares = (modes * weighted).sum(axis=(2, 3)) ** 2 / ((modes**2 * weights).sum(axis=(2, 3)) + 1e-30)
    flank = (
        FLANK * spots["intensity"][:, 0, 0] * (1 - profile["halo"]) / (2 * np.pi * profile["core_variance"])
    )
    weight = (modes[0] ** 2 * weights).sum(axis=(1, 2)) / (modes[0] ** 2).sum(axis=(1, 2))
    return np.column_stack([squares.sum(axis=0), flank**2 * weight])


def needed_misfit(measured: FloatArray) -> float:
    """The misfit that would make the median spot's elongation pass for noise. Rare pairs leave it at 0."""
    if len(measured) < MIN_SPOTS:
        return 0.0
    squares, strength = np.median(measured, axis=0)
    excess = squares / ROUND_MEDIAN - 1
    if excess < max(MIN_EXCESS, 5 / np.sqrt(len(measured))):
        return 0.0
    return min(float(np.sqrt(TAIL * excess / strength)), MAX_MISFIT)
