"""How far pixels scatter about the light that falls on them.

    variance = inflation × parameters["noise_variance"][t] × (1 + gain × light above darkest)
               + (misfit × signal)²

The signal in the variance is that of the `guide`, spots frozen in warm-up, so the likelihood stays quadratic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from pytrack._core.likelihood import PROFILE
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging.psf import Profiles
from pytrack.model.parameter import REACH, Parameter, times_noise, times_noise_variance
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, make_spots

FRAME_VARIANCE = Parameter("noise_variance", (1 / REACH, REACH), "counts²", ("frame",), times_noise_variance)


@dataclass(frozen=True)
class Noise(Part):
    min_variance: float = 0.0  # counts²: no fit or draw claims less
    typical_variance: float = 1.0  # counts², of a pixel of the background
    gain: float = 0.0  # per count of light, as a share of the frame's variance
    darkest: float = 0.0  # counts
    misfit: float = 0.0
    skew: float = 0.0  # per count: how fast the noise's upper tail is pulled in; 0 leaves pixels as they are
    inflation: float = 1.0  # for noise that neighbouring pixels share
    clutter: float = 1.0  # variance at the scale of a spot, lasting structure included, over the noise's
    guide: Spots = field(default_factory=make_spots)
    guide_profiles: Profiles = field(default_factory=lambda: np.ones(1, PROFILE))

    follows_light: ClassVar[bool]  # warm-up fits its gain, misfit, skew and inflation

    def exposure(self, parameters: Parameters, frames: slice) -> Parameters:
        return {
            "factor": self.inflation * parameters["noise_variance"][frames],
            "variance": 1,
            "gain": self.gain,
            "darkest": self.darkest,
            "misfit": self.misfit,
            "skew": self.skew,
        }

    def variance_per_count(self, parameters: Parameters) -> float:
        """What one more count of light adds in a typical frame, shared noise included."""
        return self.gain * self.inflation * float(np.mean(parameters["noise_variance"]))

    def with_fixed(self, fixed: Parameters, parameters: Parameters) -> Noise:
        """The user gives `gain` in counts, as a camera's data sheet does."""
        noise = replace(self, misfit=fixed.get("misfit", self.misfit))
        if "gain" in fixed:
            noise = replace(noise, gain=fixed["gain"] / float(np.mean(parameters["noise_variance"])))
        return noise

    def with_guide(self, spots: Spots, profiles: Profiles) -> Noise:
        return replace(self, guide=spots, guide_profiles=profiles)

    def draw_variances(self, gibbs: Gibbs, pixels: FloatArray, weighted_squares: FloatArray) -> None:
        """Each frame's, under an inverse Gamma(1, min_variance) prior."""
        squares = weighted_squares * gibbs["noise_variance"]
        variance = (self.min_variance + squares / 2) / gibbs.rng.gamma(1 + pixels / 2)
        gibbs["noise_variance"] = np.maximum(variance, self.min_variance)


class CameraNoise(Noise):
    follows_light = True
    declared = (
        replace(FRAME_VARIANCE, is_frozen=True),
        Parameter("gain", (0.0, math.sqrt(REACH)), "counts", scale=times_noise, is_frozen=True),
        Parameter("misfit", (0.0, 10.0), is_frozen=True),
    )


class FrameNoise(Noise):
    """The paper's: even over a frame, whatever the light, and sampled."""

    follows_light = False
    declared = (FRAME_VARIANCE,)

    def with_guide(self, spots: Spots, profiles: Profiles) -> Noise:
        return self
