"""From frames and a chain's state to the core's weighted residual."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import EXPOSURE, Cache
from pytrack.model.imaging.cosines import Images
from pytrack.model.imaging.noise import GLARE_PROFILE
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice


def prepare_cache(cache: Cache, state: ChainState, start: int, stop: int) -> None:
    noise = state.model.noise
    cache.set_frames(start, stop - start)
    cache.set_psf(state.profile)
    cache.set_typical_noise(
        noise.typical_variance, noise.variance_per_count(state.parameters), noise.near_glare
    )


def ingredients(state: ChainState) -> tuple[object, ...]:
    """All that the residual without the spots is made of, beside the pixels."""
    model, parameters = state.model, state.parameters
    return model.background, model.noise, model.sensor, parameters["background"], parameters["noise_variance"]


class ResidualBuilder:
    """For the frames of one block."""

    def __init__(self, state: ChainState, block: int) -> None:
        usable = state.model.sensor.usable
        self._state, self._background = state, state.model.background.of_block(block, usable.shape)
        self._unusable = None if usable.all() else ~usable

    def build(self, cache: Cache, first: int, images: Images | NDArray[np.uint16]) -> None:
        """The cache's frames from `first` on, with the spots subtracted."""
        model, parameters, frames = (
            self._state.model,
            self._state.parameters,
            slice(first, first + len(images)),
        )
        block, scales = self._background, model.background.scales[frames]
        patterns = block.lasting[None]
        if block.patterns.changes:
            patterns, scales = block.images(np.r_[frames], scales), np.ones(1)
        if self._unusable is not None:
            patterns = patterns.copy()
            np.copyto(patterns, np.nan, where=self._unusable)
        columns = {"level": parameters["background"][frames], "scale": scales}
        columns |= model.noise.exposure(parameters, frames) | model.sensor.exposure()
        exposures = np.empty(len(images), EXPOSURE)
        for name in EXPOSURE.names or ():
            exposures[name] = columns[name]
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
