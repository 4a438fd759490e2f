"""The point spread function: a Gaussian core with a halo, at several degrees of blur."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import LARGEST_RADIUS, Cache
from pytrack._core.prior import Prior
from pytrack.model.conjugate import FloatArray, Gibbs, Parameters, count_pairs, draw_labels, draw_shares
from pytrack.model.part import Part
from pytrack.model.tracks import Spots, Tracks, frame_slice

BLUR_STEP = 1.18  # ratio of neighbouring levels' widths
BLUR_LEVELS = 8  # up to 3.2 times the sharpest
PIXEL_VARIANCE = 1 / 12  # px²: integrating over a pixel widens a Gaussian by this, to 0.3% of its peak
SIGMA_RANGE = (0.5, 6.0)  # px: the log-uniform prior of psf_sigma


@dataclass(frozen=True)
class Optics:
    """All but `psf_sigma`, which is sampled. The windows are frozen, so that its likelihood is smooth."""

    radii: tuple[int, ...]  # of the square window, one per blur level
    halo: float = 0.0  # share of the light
    halo_ratio: float = 2.3  # its width over the sharpest core's
    pixel_integrated: bool = True

    @property
    def levels(self) -> int:
        return len(self.radii)

    def widths(self, psf_sigma: float) -> FloatArray:
        return psf_sigma * BLUR_STEP ** np.arange(self.levels)

    def shapes(self, psf_sigma: float) -> FloatArray:
        """The core's table: per level, core variance, halo share, halo variance and radius."""
        table = np.empty((self.levels, 4))
        table[:, 0] = self.widths(psf_sigma) ** 2 + PIXEL_VARIANCE * self.pixel_integrated
        table[:, 1] = self.halo
        table[:, 2] = table[:, 0] + (self.halo_ratio**2 - 1) * psf_sigma**2  # blur widens both alike
        table[:, 3] = self.radii
        return table


def render(
    spots: Spots, shapes: FloatArray, frames: NDArray[np.intp], shape: tuple[int, ...]
) -> NDArray[np.float32]:
    """The spots' light in these frames."""
    cache = Cache(1, shape[0], shape[1])
    cache.set_shapes(shapes)
    cache.weights[:] = 1
    images = np.empty((len(frames), *shape), np.float32)
    for image, frame in zip(images, frames, strict=True):
        cache.hold(frame, 1)
        cache.weighted[:] = 0
        cache.add(spots[frame_slice(spots, frame, frame + 1)], -1)
        image[:] = cache.weighted[0]
    return images


def overlap(shape: FloatArray, other: FloatArray) -> float:
    """The sum over pixels of the product of two unit spots at one place, given their rows of the table."""
    return sum(
        share * other_share / (2 * math.pi * (variance + other_variance))
        for share, variance in _components(shape)
        for other_share, other_variance in _components(other)
    )


def window_radius(shape: FloatArray, intensity_to_noise: float) -> int:
    """Wide enough that the first pixels left out hold under a quarter of their noise, for this intensity."""
    reach = 2.6 * math.sqrt(shape[0])
    for share, variance in _components(shape):
        height = intensity_to_noise * share / (2 * math.pi * variance)
        if height > 0.25:
            reach = max(
                reach, min(math.sqrt(2 * variance * math.log(height / 0.25)), 4 * math.sqrt(variance))
            )
    return min(math.ceil(reach - 0.5), LARGEST_RADIUS)


def paper_radius(psf_sigma: float) -> int:
    return min(math.ceil(2 * psf_sigma - 0.1), LARGEST_RADIUS)  # a learned 1.02 keeps the window of 1


def _components(shape: FloatArray) -> tuple[tuple[float, float], ...]:
    return (1 - shape[1], shape[0]), (shape[1], shape[2])


@dataclass(frozen=True)
class Blur(Part):
    """Each spot's level follows a Markov chain, which favours staying and small changes."""

    levels: int

    @property
    def switching_prior(self) -> FloatArray:
        jump = np.abs(np.subtract.outer(np.arange(self.levels), np.arange(self.levels)))
        return 3 * 0.3**jump

    def initial(self) -> Parameters:
        return {
            "birth_blur": np.full(self.levels, 1 / self.levels),
            "blur_switching": self.switching_prior / self.switching_prior.sum(axis=1, keepdims=True),
        }

    def configure(self, prior: Prior, parameters: Parameters) -> None:
        prior.set_blur(parameters["birth_blur"], parameters["blur_switching"])

    def update(self, gibbs: Gibbs, tracks: Tracks) -> None:
        gibbs["birth_blur"] = draw_shares(
            gibbs.rng, 1.0 + np.bincount(tracks.at_birth("blur"), minlength=self.levels)
        )
        switches = count_pairs(tracks.before("blur"), tracks.after("blur"), self.levels)
        gibbs["blur_switching"] = draw_shares(gibbs.rng, self.switching_prior + switches)

    def give_birth(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, np.tile(parameters["birth_blur"], (len(spots), 1)))

    def advance(self, spots: Spots, parameters: Parameters, rng: np.random.Generator) -> None:
        spots["blur"] = draw_labels(rng, parameters["blur_switching"][spots["blur"]])
