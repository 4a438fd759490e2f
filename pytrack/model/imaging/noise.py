"""How far pixels scatter about the light that falls on them.

    variance = inflation × parameters["noise_variance"][t] × (1 + gain × light above darkest + tail × excess)
               + glare²

The light is the background's and the `guide`'s, spots frozen in warm-up, so the likelihood stays quadratic.
The excess is what they leave of the pixels, smoothed over a spot, where that is positive.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from pytrack._core.likelihood import SIZE_STEP
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters
from pytrack.model.imaging.psf import PATCH_SIZES, Profile, Psf
from pytrack.model.parameter import REACH, Parameter, times_noise, times_noise_variance
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, make_spots

FRAME_VARIANCE = Parameter("noise_variance", (1 / REACH, REACH), "counts²", ("frame",), times_noise_variance)
# More glare on a spot itself would smooth its track and lower D: a misfit lasts, but is taken for noise.
MAX_NEAR_GLARE = 0.15
GLARE_SIGMA = 4.0  # px: a spot of glare is a plain Gaussian, and its size counts from this width
GLARE_PROFILE = Psf(
    tuple(math.ceil(3 * GLARE_SIGMA * math.exp(SIZE_STEP * step)) for step in range(PATCH_SIZES)),
    pixel_integrated=False,
).profile(GLARE_SIGMA)


@dataclass(frozen=True)
class Noise(Part):
    min_variance: float = 0.0  # counts²: no fit or draw claims less
    typical_variance: float = 1.0  # counts², of a pixel of the background
    gain: float = 0.0  # per count of light, as a share of the frame's variance
    darkest: float = 0.0  # counts
    misfit: float = 0.0  # the glare that would cover it on a usual spot, as a share of the peak
    far_misfit: float = 0.0  # the same, several widths away
    tail: float = 0.0  # per count of excess, as `gain` is per count of light
    inflation: float = 1.0  # for noise that neighbouring pixels share
    guide: Spots = field(default_factory=make_spots)
    guide_profile: Profile = field(default_factory=lambda: Psf().profile(1))
    glare: Spots = field(default_factory=make_spots)  # about bright spots, where their shape does not fit

    follows_light: ClassVar[bool]  # warm-up fits its gain, misfit, tail and inflation

    @property
    def near_glare(self) -> float:
        return min(self.misfit, MAX_NEAR_GLARE)

    def exposure(self, parameters: Parameters) -> Parameters:
        return {
            "factor": self.inflation * parameters["noise_variance"],
            "gain": self.gain,
            "darkest": self.darkest,
            "tail": self.tail,
        }

    def with_fixed(self, fixed: Parameters, parameters: Parameters) -> Noise:
        """The user gives `gain` in counts, as a camera's data sheet does."""
        noise = replace(self, misfit=fixed.get("misfit", self.misfit))
        if "gain" in fixed:
            noise = replace(noise, gain=fixed["gain"] / float(np.mean(parameters["noise_variance"])))
        return noise

    def with_guide(self, spots: Spots, profile: Profile) -> Noise:
        return replace(self, guide=spots, guide_profile=profile)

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

    def with_guide(self, spots: Spots, profile: Profile) -> Noise:
        return self
