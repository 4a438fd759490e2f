"""The point spread function: a Gaussian core with a halo, at several degrees of blur."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import MAX_PATCH_RADIUS, PROFILE, Cache
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.parameter import Parameter
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, frame_slice

Profiles = NDArray[Any]  # of dtype PROFILE: core_variance, halo, halo_variance and the patch's radius
Profile = np.void  # one of them

BLUR_STEP = 1.18  # ratio of neighbouring levels' widths
PIXEL_VARIANCE = 1 / 12  # px²: integrating over a pixel widens a Gaussian by this, to 0.3% of its peak
SIGMA_RANGE = (0.5, 6.0)  # px: the log-uniform prior of psf_sigma
WIDTH = Parameter("psf_sigma", SIGMA_RANGE, "px")


@dataclass(frozen=True)
class Psf(Part):
    """All but `psf_sigma`, which is sampled. The patches are frozen, so that its likelihood is smooth."""

    radii: tuple[int, ...] = (4,)  # px, of the square patch that a spot lights; one for each blur level
    halo: float = 0.0  # share of the light
    halo_ratio: float = 2.3  # its width over the sharpest core's
    pixel_integrated: bool = True

    declared: ClassVar[tuple[Parameter, ...]] = (
        WIDTH,
        Parameter("halo", (0.0, 0.9), is_frozen=True),
        Parameter("halo_ratio", (1.0, 10.0), is_frozen=True),
    )
    max_levels: ClassVar[int] = 8  # up to 3.2 times the sharpest width

    @property
    def levels(self) -> int:
        return len(self.radii)

    def with_levels(self, levels: int) -> Psf:
        """Their patches are yet to be sized."""
        return replace(self, radii=(0,) * levels)

    def with_fixed(self, fixed: Parameters) -> Psf:
        return replace(
            self, halo=fixed.get("halo", self.halo), halo_ratio=fixed.get("halo_ratio", self.halo_ratio)
        )

    def with_patches_for(self, psf_sigma: float, intensity_to_noise: float) -> Psf:
        radii = (patch_radius(profile, intensity_to_noise) for profile in self.profiles(psf_sigma))
        return replace(self, radii=tuple(radii))

    def widths(self, psf_sigma: float) -> FloatArray:
        return psf_sigma * BLUR_STEP ** np.arange(self.levels)

    def profiles(self, psf_sigma: float) -> Profiles:
        """One for each blur level. Blur widens core and halo alike."""
        profiles = np.empty(self.levels, PROFILE)
        profiles["core_variance"] = self.widths(psf_sigma) ** 2 + PIXEL_VARIANCE * self.pixel_integrated
        profiles["halo"] = self.halo
        profiles["halo_variance"] = profiles["core_variance"] + (self.halo_ratio**2 - 1) * psf_sigma**2
        profiles["radius"] = self.radii
        return profiles


@dataclass(frozen=True)
class PaperPsf(Psf):
    """One Gaussian, sampled at the pixels' centres and cut at two widths."""

    pixel_integrated: bool = False

    declared = (WIDTH,)
    max_levels = 1

    def with_patches_for(self, psf_sigma: float, intensity_to_noise: float) -> Psf:
        radius = math.ceil(2 * psf_sigma - 0.1)  # a learned width of 1.02 keeps the patch of a width of 1
        return replace(self, radii=(min(radius, MAX_PATCH_RADIUS),))


def render(
    spots: Spots, profiles: Profiles, frames: NDArray[np.intp], frame_shape: tuple[int, ...]
) -> NDArray[np.float32]:
    """The spots' light in these frames."""
    cache = Cache(1, frame_shape[0], frame_shape[1])
    cache.set_psf(profiles)
    cache.weights[:] = 1
    images = np.empty((len(frames), *frame_shape), np.float32)
    for image, frame in zip(images, frames, strict=True):
        cache.set_frames(frame, 1)
        cache.weighted[:] = 0
        cache.add(spots[frame_slice(spots, frame, frame + 1)], -1)
        image[:] = cache.weighted[0]
    return images


def overlap(profile: Profile, other: Profile) -> float:
    """The sum over pixels of the product of two unit spots at one place."""
    return sum(
        share * other_share / (2 * math.pi * (variance + other_variance))
        for share, variance in _components(profile)
        for other_share, other_variance in _components(other)
    )


def patch_radius(profile: Profile, intensity_to_noise: float) -> int:
    """Wide enough that the first pixels left out hold under a quarter of their noise, for this intensity."""
    reach = 2.6 * math.sqrt(profile["core_variance"])
    for share, variance in _components(profile):
        height = intensity_to_noise * share / (2 * math.pi * variance)
        if height > 0.25:
            reach = max(
                reach, min(math.sqrt(2 * variance * math.log(height / 0.25)), 4 * math.sqrt(variance))
            )
    return min(math.ceil(reach - 0.5), MAX_PATCH_RADIUS)


def _components(profile: Profile) -> tuple[tuple[float, float], ...]:
    """The share of the light and the variance of each Gaussian."""
    return (1 - profile["halo"], profile["core_variance"]), (profile["halo"], profile["halo_variance"])
