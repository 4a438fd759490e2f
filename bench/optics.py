"""Point spread functions, and the drawing of many spots at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

# The share of a spot's light in the pixels at offsets (dx, dy) from it, given its width σ.
Profile = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

AIRY_SCALE = 1.35  # wave number × σ of the Gaussian that fits an Airy pattern best
PIXEL_VARIANCE = 1 / 12  # px², of a uniform pixel


def sampled_gaussian(dx: np.ndarray, dy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    return np.exp(-(dx**2 + dy**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def integrated_gaussian(dx: np.ndarray, dy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    scale = np.sqrt(2) * sigma
    across, down = (special.erf((d + 0.5) / scale) - special.erf((d - 0.5) / scale) for d in (dx, dy))
    return across * down / 4


def airy_pattern(dx: np.ndarray, dy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Sampled at pixel centres, and widened by as much as integrating would widen it."""
    wave_number = AIRY_SCALE / np.sqrt(sigma**2 + PIXEL_VARIANCE)
    phase = np.maximum(wave_number * np.hypot(dx, dy), 1e-12)  # the centre is 0/0
    amplitude = 2 * special.j1(phase) / phase
    return (wave_number * amplitude) ** 2 / (4 * np.pi)


def oval(profile: Profile, aspect: float, angle: float) -> Profile:
    """Stretched along that angle from x, with the same area."""

    def stretched(dx: np.ndarray, dy: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        turned = (dx + 1j * dy) * np.exp(-1j * angle)
        return profile(turned.real / np.sqrt(aspect), turned.imag * np.sqrt(aspect), sigma)

    return stretched


def draw_spots(
    frame: np.ndarray, xy: np.ndarray, light: np.ndarray, sigma: np.ndarray, radius: int, profile: Profile
) -> None:
    """Add each spot to the square of pixels within `radius` of its nearest one, clipped to the frame."""
    x, y = xy.T[:, :, None, None]
    offsets = np.arange(-radius, radius + 1)
    columns, rows = np.rint(x).astype(int) + offsets, np.rint(y).astype(int) + offsets[:, None]
    patches = light[:, None, None] * profile(columns - x, rows - y, sigma[:, None, None])
    height, width = frame.shape
    seen = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    frame += np.bincount((rows * width + columns)[seen], patches[seen], frame.size).reshape(frame.shape)
