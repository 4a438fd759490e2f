"""The sampler's likelihood cache, for use in other methods."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack._core.likelihood import MAX_PATCH_RADIUS, Cache
from pytrack.checks import check_number
from pytrack.errors import InputError
from pytrack.model.imaging.psf import Profile, Psf, patch_radii
from pytrack.model.tracks import Spots, make_spots

WIDTH_RANGE = (0.1, 20.0)  # px


class Likelihood:
    """A Gaussian likelihood of `pixels` (t, y, x), updated spot by spot. The arrays are copied.

    `background` and `weights` (1 / variance) broadcast to the pixels. A pixel that has no weight, is masked
    or is not finite is ignored. A spot lights the square of `radius` about its pixel, by default about 3
    widths. Scores are changes in natural-log likelihood. One instance serves one thread at a time, and a
    copy is independent of it.
    """

    def __init__(
        self,
        pixels: ArrayLike,
        background: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        *,
        psf_sigma: float,
        radius: int | None = None,
        halo: float = 0.0,
        halo_ratio: float = 2.3,
        pixel_integrated: bool = True,
    ) -> None:
        if psf_sigma is None or halo is None or halo_ratio is None:
            raise InputError("psf_sigma, halo and halo_ratio must be numbers, not None.")
        psf_sigma = check_number("psf_sigma", psf_sigma, *WIDTH_RANGE)
        halo, halo_ratio = check_number("halo", halo, 0, 1), check_number("halo_ratio", halo_ratio, 1, 20)
        psf = Psf(halo_ratio=halo_ratio, pixel_integrated=bool(pixel_integrated)).with_halo(halo)
        profile = psf.profile(psf_sigma)
        radius = check_number("radius", radius, 0, MAX_PATCH_RADIUS, whole=True)
        profile["radii"] = patch_radii(profile, 1000) if radius is None else radius
        pixels = _numbers("pixels", pixels)
        if pixels.ndim != 3 or not pixels.size:
            raise InputError(f"pixels must be a (t, y, x) array, not one of shape {pixels.shape}.")
        try:
            residual = pixels - np.broadcast_to(_numbers("background", background), pixels.shape)
            weights = np.broadcast_to(_numbers("weights", weights, masked=0), pixels.shape)
        except ValueError:
            raise InputError(
                f"background and weights must be numbers that broadcast to {pixels.shape}."
            ) from None
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError("weights must be finite and not negative.")
        weights = np.where(np.isfinite(residual), weights, np.float32(0))
        self._fill(profile, weights, weights * np.where(np.isfinite(residual), residual, 0))

    def __getstate__(self) -> dict[str, Any]:
        return {"profile": self._profile, "weights": self._cache.weights, "weighted": self._cache.weighted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._fill(state["profile"], state["weights"], state["weighted"])

    def score(
        self, frame: ArrayLike, x: ArrayLike, y: ArrayLike, intensity: ArrayLike
    ) -> NDArray[np.float64]:
        """The gain from adding each spot alone, which changes nothing. The arguments broadcast."""
        spots, shape = self._spots(frame, x, y, intensity)
        return self._cache.score(spots).reshape(shape)

    def add(self, frame: ArrayLike, x: ArrayLike, y: ArrayLike, intensity: ArrayLike) -> float:
        """Subtract the spots' light from the residual, and return the gain from all of them."""
        return self._cache.add(self._spots(frame, x, y, intensity)[0])

    def remove(self, frame: ArrayLike, x: ArrayLike, y: ArrayLike, intensity: ArrayLike) -> float:
        """Undo `add`, and return the gain."""
        return self._cache.add(self._spots(frame, x, y, intensity)[0], -1)

    def residual(self, frame: int) -> NDArray[np.float32]:
        """Pixels less background and spots; NaN where a pixel is ignored."""
        frame = check_number("frame", -1 if frame is None else frame, 0, self.shape[0] - 1, whole=True)
        weights = self._cache.weights[frame]
        return self._cache.weighted[frame] / np.where(weights > 0, weights, np.float32(np.nan))

    def _fill(self, profile: Profile, weights: NDArray[np.float32], weighted: NDArray[np.float32]) -> None:
        self.shape, self._profile = weights.shape, profile
        self._cache = Cache(*weights.shape)
        self._cache.set_psf(profile)
        self._cache.weights[:], self._cache.weighted[:] = weights, weighted

    def _spots(self, *columns: ArrayLike) -> tuple[Spots, tuple[int, ...]]:
        names = ("frame", "x", "y", "intensity")
        arrays = [_numbers(name, column) for name, column in zip(names, columns, strict=True)]
        if not all(np.isfinite(array).all() for array in arrays):
            raise InputError("A spot's frame, x, y and intensity must be finite.")
        if ((arrays[0] < 0) | (arrays[0] >= self.shape[0]) | (arrays[0] % 1 != 0)).any():
            raise InputError(f"frame must be a whole number from 0 to {self.shape[0] - 1}.")
        try:
            arrays = list(np.broadcast_arrays(*arrays))
        except ValueError:
            raise InputError("frame, x, y and intensity must broadcast to one shape.") from None
        values = {name: array.ravel() for name, array in zip(names, arrays, strict=True)}
        return make_spots(arrays[0].size, **values), arrays[0].shape


def _numbers(name: str, values: Any, masked: float = math.nan) -> NDArray[np.float32]:
    try:
        with np.errstate(over="ignore"):
            return np.ma.filled(np.asanyarray(values).astype(np.float32, casting="same_kind"), masked)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers.") from None
