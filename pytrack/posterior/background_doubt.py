"""What a position owes to the background under it, which sampling takes as known.

A pattern with Wiener gain G, fitted together with a spot whose light it could take in the share f, leaves the
spot 1 - f G of the information on its place. A pattern's power over the noise's is G² / (1 - G).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pytrack._core.filters import gaussian_filter
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging.background import BlockImages, Detail, slow_waves
from pytrack.model.imaging.cosines import Images
from pytrack.model.imaging.psf import PIXEL_VARIANCE
from pytrack.model.localisation import localisation_variances
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice
from pytrack.posterior.consensus import Kept
from pytrack.sampling.windows import lay_blocks

REFITS = 4
SURROUNDINGS = 6  # spot widths over which a pattern's power is taken


def background_variances(state: ChainState, kept: Kept, spots: NDArray[Any]) -> FloatArray:
    """px², to add to each coordinate's. `spots` are the kept centres as spots."""
    background, extra = state.model.background, np.zeros(len(spots))
    if background.detail == Detail.NONE and not background.has_haze:
        return extra
    per_frame = localisation_variances(state, spots)
    for number, (start, stop) in enumerate(lay_blocks(state.model)):
        block = background.of_block(number, state.model.shape[1:])
        for first, last, pattern in _fine_patterns(block, start, stop) if background.detail else ():
            rows = frame_slice(spots, first, last)
            extra[rows] += per_frame[rows] * _still(
                state, pattern, last - first, spots[rows], kept.particle[rows]
            )
        if block.patterns.quick is not None:
            rows = frame_slice(spots, start, stop)
            drawn = (kept.x_std[rows] ** 2 + kept.y_std[rows] ** 2) / 2
            extra[rows] += drawn * _quick(state, block, kept.centres["width"][rows])
    return extra


def _fine_patterns(block: BlockImages, start: int, stop: int) -> Iterator[tuple[int, int, Images]]:
    """Each with the frames through which it stands still. The slow ones do for a span each."""
    yield start, stop, block.lasting
    if block.slow is not None:
        waves = slow_waves(stop - start, len(block.slow))
        for first, last in pairwise(np.linspace(0, stop - start, len(waves) + 2).astype(int).tolist()):
            yield start + first, start + last, np.tensordot(waves[:, first:last].mean(axis=1), block.slow, 1)


def _gain(power: Any) -> Any:
    return 2 * power / (power + np.sqrt(power**2 + 4 * power) + 1e-30)


def _still(
    state: ChainState, pattern: Images, frames: int, spots: NDArray[Any], particle: NDArray[Any]
) -> FloatArray:
    """In units of one frame's variance. A track that is still in most frames is hard to tell apart."""
    width = math.sqrt(state.profile["variance"])
    # The pattern's smooth part is known from the surroundings.
    fine = pattern - gaussian_filter(pattern, 3 * width)
    slopes = ndimage.gaussian_gradient_magnitude(fine, width) ** 2 / 2
    noise = state.model.noise.typical_variance / frames / (8 * math.pi * width**4)
    power = ndimage.map_coordinates(
        gaussian_filter(slopes, SURROUNDINGS * width) / noise,
        (spots["y"], spots["x"]),
        order=0,
        mode="nearest",
    )
    track = np.unique(particle, return_inverse=True)[1]
    count = np.bincount(track)
    spread = (
        sum(
            np.bincount(track, spots[axis].astype(float) ** 2) / count
            - (np.bincount(track, spots[axis]) / count) ** 2
            for axis in "xy"
        )
        / 2
    )
    taken = (count / frames / (1 + spread / width**2) ** 2)[track] * _gain(power)
    # Each refit in warm-up leaves that share of the error that the spot had with no pattern at all.
    return np.maximum(
        taken / np.maximum(1 - taken, 1e-4) / count[track], taken ** (2 * REFITS) * power / frames
    )


def _quick(state: ChainState, block: BlockImages, widths: NDArray[Any]) -> FloatArray:
    quick, (_, height, width) = block.patterns.quick, state.model.shape
    assert quick is not None
    gain = _gain(np.mean(quick.astype(float) ** 2, axis=0) / state.model.noise.typical_variance)
    squares = np.add.outer(
        *(
            (np.pi / size * np.arange(count)) ** 2
            for size, count in zip((height, width), gain.shape, strict=True)
        )
    )
    variances = np.geomspace(0.2, 400, 30)
    # A slope's spectrum, k² exp(-k² variance), has the integral π / (4 variance²) over the quadrant.
    taken = np.array([(gain * squares * np.exp(-squares * each)).sum() * each**2 for each in variances])
    taken = np.interp(widths**2 + PIXEL_VARIANCE, variances, taken * 4 * np.pi / (height * width)).clip(
        0, 0.9
    )
    return taken / (1 - taken)
