"""From frames and a chain's state to the core's weighted residual."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache
from pytrack.model.imaging.cosines import Images
from pytrack.model.imaging.noise import GLARE_PROFILE
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice


def prepare_cache(cache: Cache, state: ChainState, start: int, stop: int) -> None:
    noise = state.model.noise
    cache.set_frames(start, stop - start)
    cache.set_psf(state.profile)
    cache.set_typical_noise(noise.typical_variance, state.variance_per_count, noise.near_glare)


def ingredients(state: ChainState) -> tuple[object, ...]:
    """All that the residual without the spots is made of, beside the pixels."""
    model, parameters = state.model, state.parameters
    return model.background, model.noise, model.sensor, parameters["background"], parameters["noise_variance"]


class ResidualBuilder:
    """For the frames of one block."""

    def __init__(self, state: ChainState, block: int) -> None:
        self._state, self._background = state, state.model.background.of_block(block, state.model.shape[1:])

    def build(self, cache: Cache, first: int, images: Images | NDArray[np.uint16]) -> None:
        """The cache's frames from `first` on, with the spots subtracted."""
        model, frames = self._state.model, slice(first, first + len(images))
        block, exposures = self._background, self._state.exposures[frames]
        patterns = block.lasting[None]
        if block.patterns.changes:
            patterns, exposures = block.images(np.r_[frames], exposures["scale"]), exposures.copy()
            exposures["scale"] = 1
        if model.sensor.unusable is not None:
            patterns = patterns.copy()
            np.copyto(patterns, np.nan, where=model.sensor.unusable)
        guide, glare, spots = (
            each[frame_slice(each, first, frames.stop)]
            for each in (model.noise.guide, model.noise.glare, self._state.spots)
        )
        cache.build_residual(
            first,
            images,
            patterns,
            block.stripes(np.r_[frames]) if block.patterns.has_stripes else None,
            exposures,
            (guide, model.noise.guide_profile),
            (glare, GLARE_PROFILE),
            spots,
        )
