"""One point of a chain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import EXPOSURE
from pytrack.model.conjugate import Parameters
from pytrack.model.imaging.psf import Profile
from pytrack.model.model import Model
from pytrack.model.tracks import Spots, Tracks, select


@dataclass(frozen=True)
class ChainState:
    """Never changed in place, so an interrupted round loses only itself."""

    model: Model
    parameters: Parameters
    spots: Spots

    @cached_property
    def profile(self) -> Profile:
        return self.model.psf.profile(self.parameters["psf_sigma"])

    @cached_property
    def exposures(self) -> NDArray[Any]:
        """For each frame, the numbers that turn its pixels into a weighted residual."""
        model, parameters = self.model, self.parameters
        columns = {"level": parameters["background"], "scale": model.background.scales}
        columns |= model.noise.exposure(parameters) | model.sensor.exposure()
        exposures = np.empty(model.frames, EXPOSURE)
        for name in EXPOSURE.names or ():
            exposures[name] = columns[name]
        return exposures

    @cached_property
    def variance_per_count(self) -> float:
        """What one more count of light adds in a typical frame, shared noise included."""
        noise = self.model.noise
        return noise.gain * noise.inflation * float(np.mean(self.parameters["noise_variance"]))

    @cached_property
    def tracks(self) -> Tracks:
        return self.model.tracks(self.spots)

    def keeping(self, is_kept: NDArray[np.bool_]) -> ChainState:
        """Only these spots."""
        return replace(self, spots=select(self.spots, np.flatnonzero(is_kept)))

    def with_model(self, **changes: Any) -> ChainState:
        return replace(self, model=replace(self.model, **changes))

    def with_noise(self, **changes: Any) -> ChainState:
        return self.with_model(noise=replace(self.model.noise, **changes))

    def with_background(self, **changes: Any) -> ChainState:
        return self.with_model(background=replace(self.model.background, **changes))

    def with_parameters(self, changes: Parameters) -> ChainState:
        return replace(self, parameters=self.parameters | changes)
