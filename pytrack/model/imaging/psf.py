"""The point spread function: a radial profile of up to four concentric Gaussians, cut to a square patch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.likelihood import MAX_PATCH_RADIUS, PROFILE, SIZE_RANGE, SIZE_STEP, Cache
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.parameter import Parameter
from pytrack.model.part import Part
from pytrack.model.prior.shapes import log_aspect
from pytrack.model.tracks import Spots, frame_slice

Profile = NDArray[Any]  # one value of dtype PROFILE, which `_core/psf.pxd` describes

PATCH_SIZES = PROFILE["radii"].shape[0]
PIXEL_VARIANCE = 1 / 12  # px²: integrating over a pixel widens a Gaussian by this, to 0.3% of its peak
SIGMA_RANGE = (0.5, 12.0)  # px: the log-uniform prior of psf_sigma
WIDTH = Parameter("psf_sigma", SIGMA_RANGE, "px")
LEFT_OUT = 0.25  # sd of a pixel's noise: the most that the first pixels outside a patch hold


@dataclass(frozen=True)
class Psf(Part):
    """All but `psf_sigma`, which is sampled. The patches are frozen, so that its likelihood is smooth."""

    radii: tuple[int, ...] = (4,)  # px, of a spot's patch, by its long axis; the last serves all longer ones
    # Of the light, and perhaps negative: the core, one of half its variance, the halo, and one of half its.
    shares: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    core_ratio: float = 1.0  # these two are widths over psf_sigma
    halo_ratio: float = 2.3
    pixel_integrated: bool = True

    declared: ClassVar[tuple[Parameter, ...]] = (
        WIDTH,
        Parameter("halo", (0.0, 0.9), is_frozen=True),
        Parameter("halo_ratio", (1.0, 10.0), is_frozen=True),
    )
    may_vary: ClassVar[bool] = True  # warm-up learns the profile, and whether spots differ in shape

    @property
    def halo(self) -> float:
        """The share of the light that the likest single Gaussian leaves out. A dark ring's is negative."""
        if self.core_ratio == 1 and not (self.shares[1] or self.shares[3]):
            return self.shares[2]
        profile, plain = self.profile(1), self.with_halo(0).profile(1)
        return sum(self.shares) - overlap(profile, plain) / overlap(plain, plain)

    def with_halo(self, halo: float) -> Psf:
        return replace(self, shares=(1 - halo, 0.0, halo, 0.0), core_ratio=1.0)

    def with_fixed(self, fixed: Parameters) -> Psf:
        psf = replace(self, halo_ratio=fixed.get("halo_ratio", self.halo_ratio))
        return psf.with_halo(fixed["halo"]) if "halo" in fixed else psf

    def with_patches_for(self, psf_sigma: float, intensities_to_noise: ArrayLike) -> Psf:
        """There is one intensity for all lengths of the long axis, or one for each."""
        profile, scales = self.profile(psf_sigma), np.exp(SIZE_STEP * np.arange(PATCH_SIZES))
        radii = np.maximum.accumulate(patch_radii(profile, intensities_to_noise, scales))
        return replace(self, radii=tuple(radii.tolist()))

    def profile(self, psf_sigma: float) -> Profile:
        variances = (psf_sigma * np.array([1, self.core_ratio, self.halo_ratio])) ** 2
        radii = (*self.radii, *self.radii[-1:] * PATCH_SIZES)[:PATCH_SIZES]
        return np.array((*variances + PIXEL_VARIANCE * self.pixel_integrated, self.shares, radii), PROFILE)

    def radii_of(self, spots: Spots) -> NDArray[np.intp]:
        return np.take(self.radii, patch_sizes(spots), mode="clip")

    def widths(self, psf_sigma: float, spots: Spots) -> NDArray[np.float32]:
        """The σ of round spots of the same area, as `psf_sigma` is of a spot of size zero."""
        pixel = PIXEL_VARIANCE * self.pixel_integrated
        variances = np.float32(psf_sigma**2 + pixel) * np.exp(2 * spots["size"].clip(*SIZE_RANGE))
        return np.sqrt(np.maximum(variances - np.float32(pixel), np.float32(0.01)))


@dataclass(frozen=True)
class PaperPsf(Psf):
    """One Gaussian, sampled at the pixels' centres and cut at two widths."""

    pixel_integrated: bool = False

    declared = (WIDTH,)
    may_vary = False

    def with_patches_for(self, psf_sigma: float, intensities_to_noise: ArrayLike) -> Psf:
        radius = math.ceil(2 * psf_sigma - 0.1)  # a learned width of 1.02 keeps the patch of a width of 1
        return replace(self, radii=(min(radius, MAX_PATCH_RADIUS),))


def render(
    spots: Spots, profile: Profile, frames: NDArray[np.intp], frame_shape: tuple[int, ...]
) -> NDArray[np.float32]:
    """The spots' light in these frames."""
    cache = Cache(1, frame_shape[0], frame_shape[1])
    cache.set_psf(profile)
    cache.weights[:] = 1
    images = np.empty((len(frames), *frame_shape), np.float32)
    for image, frame in zip(images, frames, strict=True):
        cache.set_frames(frame, 1)
        cache.weighted[:] = 0
        cache.add(spots[frame_slice(spots, frame, frame + 1)], -1)
        image[:] = cache.weighted[0]
    return images


def variances(profile: Profile) -> FloatArray:
    """Of the four Gaussians, in px²."""
    core, halo = float(profile["core_variance"]), float(profile["halo_variance"])
    return np.array([core, core / 2, halo, halo / 2])


def radial(profile: Profile, squared_distances: ArrayLike) -> FloatArray:
    """The light of a unit spot in a pixel."""
    light = np.zeros(np.shape(squared_distances))
    for share, spread in zip(profile["shares"].tolist(), variances(profile).tolist(), strict=True):
        if share:
            light += share / (2 * np.pi * spread) * np.exp(np.multiply(squared_distances, -0.5 / spread))
    return light


def peaks(spots: Spots, profile: Profile) -> FloatArray:
    """Counts at each spot's centre."""
    return spots["intensity"] * radial(profile, 0) * np.exp(-2 * spots["size"].clip(*SIZE_RANGE))


def patch_sizes(spots: Spots) -> NDArray[np.intp]:
    """Which of the radii each spot takes."""
    return (
        np.rint((spots["size"] + log_aspect(spots) / 2) / SIZE_STEP).clip(0, PATCH_SIZES - 1).astype(np.intp)
    )


def overlap(profile: Profile, other: Profile) -> float:
    """The sum over pixels of the product of two unit spots at one place."""
    spreads = np.add.outer(variances(profile), variances(other))
    return float(profile["shares"] @ (1 / (2 * np.pi * spreads)) @ other["shares"])


def patch_radii(profile: Profile, intensities_to_noise: ArrayLike, scales: ArrayLike = 1) -> NDArray[np.intp]:
    """For spots of these intensities that are `scales` times as wide as the profile."""
    widest = math.sqrt(variances(profile)[profile["shares"] != 0].max())
    distances = np.linspace(2.6 * math.sqrt(profile["variance"]), 4 * widest, 200)
    light = np.multiply.outer(intensities_to_noise, np.abs(radial(profile, distances**2)))
    shows = light > LEFT_OUT * np.square(scales)[..., None]
    reach = np.where(shows, distances, 0).max(axis=-1, initial=distances[0])
    return np.minimum(np.ceil(scales * reach - 0.5), MAX_PATCH_RADIUS).astype(np.intp)
