"""From frames and a chain's state to the core's weighted residual."""

from __future__ import annotations

import numpy as np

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
        self._background.lasting[~usable] = np.nan

    def build(self, cache: Cache, first: int, images: Images) -> None:
        """The cache's frames from `first` on, with the spots subtracted."""
        model, parameters, frames = (
            self._state.model,
            self._state.parameters,
            slice(first, first + len(images)),
        )
        patterns, scales = self._background.lasting[None], model.background.scales[frames]
        if self._background.patterns.changes:
            patterns, scales = self._background.images(np.r_[frames], scales), np.ones(1)
        columns = {"level": parameters["background"][frames], "scale": scales}
        columns |= model.noise.exposure(parameters, frames) | model.sensor.exposure()
        if self._background.patterns.has_stripes:
            is_clipped = (images <= columns["lowest"]) | (images >= columns["highest"])
            images = np.where(
                is_clipped, np.float32(np.nan), images - self._background.stripes(np.r_[frames])
            )
            columns |= {"lowest": -np.inf, "highest": np.inf}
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
            exposures,
            (guide, model.noise.guide_profile),
            (glare, GLARE_PROFILE),
            spots,
        )
