"""From light to pixel values: the background, the noise, and which pixels to trust.

    background(t) = parameters["background"][t] + scales[t] × pattern of t's block
    variance = inflation × parameters["noise_variance"][t] × (1 + gain × light above darkest)
               + (misfit × signal)²

The signal in the variance is that of the `guide`, spots frozen in warm-up, so the likelihood stays quadratic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging import spline
from pytrack.model.tracks import Spots, frame_slice, make_spots


@dataclass(frozen=True)
class Camera:
    usable: NDArray[np.bool_]  # false on hot, dead and masked pixels
    scales: FloatArray
    span: int  # frames in a block
    least_variance: float
    patterns: NDArray[np.float32] | None = (
        None  # (block, ...) spline coefficients; None for a flat background
    )
    pixel_range: tuple[float, float] = (-math.inf, math.inf)  # values at or beyond these are clipped
    gain: float = 0.0
    darkest: float = 0.0
    misfit: float = 0.0
    skew: float = 0.0  # per count: how fast the noise's upper tail is pulled in; 0 leaves pixels as they are
    spike: float = math.inf  # sd above the background, from which a lone pixel is a cosmic ray
    inflation: float = 1.0  # for noise that neighbouring pixels share
    clutter: float = 1.0  # variance at the scale of a spot, lasting structure included, over the noise's
    typical_variance: float = 1.0
    guide: Spots = field(default_factory=make_spots)
    guide_shapes: FloatArray = field(default_factory=lambda: np.ones((1, 4)))

    def pattern(self, block: int) -> NDArray[np.float32]:
        if self.patterns is None:
            return np.zeros(self.usable.shape, np.float32)
        return spline.evaluate(self.patterns[block], self.usable.shape)

    def masked_pattern(self, block: int) -> NDArray[np.float32]:
        return np.where(self.usable, self.pattern(block), np.float32(np.nan))

    def backgrounds(self, parameters: Parameters, frames: NDArray[np.intp]) -> NDArray[np.float32]:
        """Of frames in one block."""
        levels, scales = (
            each[frames, None, None].astype(np.float32) for each in (parameters["background"], self.scales)
        )
        return levels + scales * self.pattern(frames[0] // self.span)

    def expose(
        self,
        cache: Cache,
        parameters: Parameters,
        first: int,
        images: NDArray[np.float32],
        pattern: NDArray[np.float32],
        spots: Spots,
    ) -> None:
        """Build the cache's frames from `first` on, all of one block, with the spots subtracted."""
        frames = slice(first, first + len(images))
        exposures = np.empty((len(images), 11), np.float32)
        exposures[:, 0], exposures[:, 1] = parameters["background"][frames], self.scales[frames]
        exposures[:, 2] = self.inflation * parameters["noise_variance"][frames]
        exposures[:, 3:] = 1, self.gain, self.darkest, self.misfit, self.skew, self.spike, *self.pixel_range
        guide, spots = (each[frame_slice(each, first, frames.stop)] for each in (self.guide, spots))
        cache.expose(first, images, pattern, exposures, guide, self.guide_shapes, spots)

    def tune_proposals(self, cache: Cache, parameters: Parameters) -> None:
        gain = self.gain * self.inflation * float(np.mean(parameters["noise_variance"]))
        cache.set_typical_noise(self.typical_variance, gain, self.misfit)

    def update_frames(self, gibbs: Gibbs, totals: FloatArray) -> None:
        """The paper's Gibbs step for each frame's background and noise, from `Cache.totals`.

        The level's prior is flat and the variance's is inverse Gamma(1, least_variance).
        """
        count, weight, weighted, squares = totals.T
        weight = np.where(count > 0, weight, np.inf)
        level = gibbs["background"]
        gibbs["background"] = level + gibbs.rng.normal(weighted / weight, weight**-0.5)
        change = gibbs["background"] - level
        squares = (squares - 2 * change * weighted + change**2 * totals[:, 1]) * gibbs["noise_variance"]
        variance = (self.least_variance + squares / 2) / gibbs.rng.gamma(1 + count / 2)
        gibbs["noise_variance"] = np.maximum(variance, self.least_variance)
