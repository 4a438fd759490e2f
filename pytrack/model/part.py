"""What the parts of the model provide."""

from __future__ import annotations

from typing import ClassVar, NamedTuple

import numpy as np

from pytrack._core.prior import Prior
from pytrack.model.conjugate import Gibbs, Parameters
from pytrack.model.parameter import Parameter
from pytrack.model.tracks import Spots, Tracks


class Part:
    """A piece of the prior or of the microscope. Checks, units and shapes follow from `declared`."""

    declared: ClassVar[tuple[Parameter, ...]] = ()


class Detections(NamedTuple):
    """What spots tell before they are linked."""

    per_frame: float
    step_variance: float  # px², generous
    brightness_mean: float
    brightness_variance: float


class PriorPart(Part):
    """A factor of the prior over tracks."""

    def initial(self) -> Parameters:
        """The part's parameters, at harmless first values."""
        raise NotImplementedError

    def guess(self, detections: Detections) -> Parameters:
        """Loose values for some of them, under which the first links are neither forced nor forbidden."""
        return {}

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        """Hand the core this part's share of the density."""
        raise NotImplementedError

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        """Draw the part's parameters given the tracks."""
        raise NotImplementedError

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        """Simulate the part's columns of new spots, in place."""

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        """Simulate the part's columns one frame on, in place. `frame` is still the old one."""
