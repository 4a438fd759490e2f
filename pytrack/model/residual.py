"""From frames and a chain's state to the core's weighted residual."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import EXPOSURE, Cache
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice


def prepare_cache(cache: Cache, state: ChainState, start: int, stop: int) -> None:
    noise = state.model.noise
    cache.set_frames(start, stop - start)
    cache.set_psf(state.profiles)
    cache.set_typical_noise(noise.typical_variance, noise.variance_per_count(state.parameters), noise.misfit)


def masked_pattern(state: ChainState, block: int) -> NDArray[np.float32]:
    """The background's pattern, and NaN where the sensor is not to be used."""
    usable = state.model.sensor.usable
    return np.where(usable, state.model.background.pattern(block, usable.shape), np.float32(np.nan))


def build_residual(
    cache: Cache, state: ChainState, first: int, images: NDArray[np.float32], pattern: NDArray[np.float32]
) -> None:
    """The cache's frames from `first` on, all of the pattern's block, with the spots subtracted."""
    model, frames = state.model, slice(first, first + len(images))
    columns = model.background.exposure(state.parameters, frames)
    columns |= model.noise.exposure(state.parameters, frames) | model.sensor.exposure()
    exposures = np.empty(len(images), EXPOSURE)
    for name in EXPOSURE.names or ():
        exposures[name] = columns[name]
    guide, spots = (each[frame_slice(each, first, frames.stop)] for each in (model.noise.guide, state.spots))
    cache.build_residual(first, images, pattern, exposures, guide, model.noise.guide_profiles, spots)
