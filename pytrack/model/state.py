"""One point of a chain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from pytrack.model.conjugate import Parameters
from pytrack.model.imaging.psf import Profiles
from pytrack.model.model import Model
from pytrack.model.tracks import Spots, Tracks


@dataclass(frozen=True)
class ChainState:
    """Never changed in place, so an interrupted round loses only itself."""

    model: Model
    parameters: Parameters
    spots: Spots

    @property
    def profiles(self) -> Profiles:
        return self.model.psf.profiles(self.parameters["psf_sigma"])

    def tracks(self) -> Tracks:
        return self.model.tracks(self.spots)

    def with_model(self, **changes: Any) -> ChainState:
        return replace(self, model=replace(self.model, **changes))

    def with_noise(self, **changes: Any) -> ChainState:
        return self.with_model(noise=replace(self.model.noise, **changes))

    def with_parameters(self, changes: Parameters) -> ChainState:
        return replace(self, parameters=self.parameters | changes)
