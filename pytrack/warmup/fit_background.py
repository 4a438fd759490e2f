"""Warm-up: refit one block's background to its residual. Alternating with the spots makes the fit joint."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray
from pytrack.model.imaging import spline
from pytrack.model.model import Model
from pytrack.model.state import ChainState

SCALE_PRECISION = 4  # of a prior about 1, which holds the scale where the pattern is faint


class Correction(NamedTuple):
    levels: FloatArray
    scales: FloatArray
    pattern: FloatArray | None


def correct_background(cache: Cache, model: Model, start: int, stop: int) -> Correction:
    """Weighted least squares: first each frame's level and scale, then the pattern on what they leave."""
    (_, height, width), background = model.shape, model.background
    block = start // background.block_frames
    pattern, scales = background.pattern(block, (height, width)), background.scales[start:stop]
    planes = cache.planes[: stop - start]
    frames = planes.reshape(len(planes), -1)

    probes = np.zeros((5, *planes.shape[1:]), np.float32)
    probes[0, :, 0, :width], probes[1, :, 0, :width] = 1, pattern
    probes[2, :, 1, :width], probes[3, :, 1, :width], probes[4, :, 1, :width] = 1, pattern, pattern**2
    level_pull, scale_pull, weight, shared, energy = (probes.reshape(5, -1) @ frames.T).astype(float)
    weight = np.where(weight > 0, weight, np.inf)
    scale_pull += SCALE_PRECISION * (1 - scales) - shared * level_pull / weight
    scale_change = scale_pull / (np.maximum(energy - shared**2 / weight, 0) + SCALE_PRECISION)
    level_change = (level_pull - shared * scale_change) / weight
    if background.patterns is None:
        return Correction(level_change, scale_change, None)

    scales = scales + scale_change
    mixes = np.stack([scales, scales**2, scales * level_change, scales * scale_change]).astype(np.float32)
    sums: NDArray[np.float32] = (mixes @ frames).reshape(4, height, 2, -1)[..., :width]
    weighted = sums[0, :, 0] - sums[2, :, 1] - pattern * sums[3, :, 1]
    before = background.patterns[block]
    fitted = before + spline.fit(weighted, sums[1, :, 1], before.shape)
    return Correction(level_change, scale_change, spline.without_noise(fitted, sums[1, :, 1]) - before)


def with_corrections(chain: ChainState, corrections: list[Correction]) -> ChainState:
    """One for each block."""
    background = chain.model.background
    levels, scales, patterns = zip(*corrections, strict=True)
    background = replace(background, scales=background.scales + np.concatenate(scales))
    if background.patterns is not None:
        background = replace(background, patterns=background.patterns + np.array(patterns, np.float32))
    level = chain.parameters["background"] + np.concatenate(levels)
    return chain.with_model(background=background).with_parameters({"background": level})
