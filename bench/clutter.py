"""Light that is no molecule's, and what befalls a movie after the camera."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage

from bench.optics import airy_pattern, draw_spots

Shape = tuple[int, int, int]
Glow = Callable[[int], np.ndarray]  # photons per pixel, by frame
Clutter = Callable[[Shape, np.random.Generator], Glow]
Damage = Callable[[np.ndarray, np.random.Generator], np.ndarray]

FIDUCIAL_PHOTONS = 70_000
FIDUCIAL_XY = np.array([[0.27, 0.71]])  # as shares of the field's sides


def fiducial(shape: Shape, rng: np.random.Generator) -> Glow:
    """A still bead with Airy rings, as bright as a hundred molecules."""
    light = np.zeros(shape[1:])
    draw_spots(light, fiducial_place(shape), np.array([FIDUCIAL_PHOTONS]), np.array([1.3]), 24, airy_pattern)
    return lambda frame: light


def fiducial_place(shape: Shape) -> np.ndarray:
    return FIDUCIAL_XY * shape[:0:-1]


def fibres(shape: Shape, rng: np.random.Generator) -> Glow:
    """Five wavy filaments that bleach, and a cell's sharp rim that advances by 3 px."""
    frames, height, width = shape
    places = np.add.outer(1j * np.arange(height), np.arange(width))
    filaments = np.zeros(shape[1:])
    for x, y, heading in rng.uniform(0, [width, height, np.pi], (5, 3)):
        turned = (places - x - 1j * y) * np.exp(-1j * heading)
        filaments += 20 * np.exp(-((turned.imag - 4 * np.sin(turned.real / 11)) ** 2) / (2 * 1.6**2))
    from_rim = 0.55 * width - np.abs(places - 0.8 * width - 0.5j * height)
    return lambda frame: (
        filaments * 0.5 ** (frame / frames) + 18 * (1 + np.tanh(from_rim + 3 * frame / frames))
    )


def grain(shape: Shape, rng: np.random.Generator) -> Glow:
    """A lasting texture as fine as a spot, with an sd of 4 photons."""
    texture = ndimage.gaussian_filter(rng.standard_normal(shape[1:]), 1.1)
    return lambda frame: 4 * (texture - texture.min()) / texture.std()


def flashes(shape: Shape, rng: np.random.Generator) -> Glow:
    """A beam off the centre lights every eighth frame."""
    down, across = (np.linspace(-1, 1, side) for side in shape[1:])
    beam = 100 * np.exp(-2 * np.add.outer((down + 0.2) ** 2, (across - 0.4) ** 2))
    return lambda frame: beam * (frame % 8 == 3)


def stripes(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Offsets of rows that are new in each frame, and lasting ones of columns."""
    offsets = 7 * rng.standard_normal((*movie.shape[:2], 1)) + 7 * rng.standard_normal(movie.shape[2])
    return np.rint(np.maximum(movie + offsets, 0)).astype(movie.dtype)


def zero_borders(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As after a correction of drift: up to three rows at the top and columns at the right are blank."""
    frames, height, width = movie.shape
    rows, columns = rng.integers(4, size=(2, frames, 1, 1))
    return movie * ((np.arange(height)[:, None] >= rows) & (np.arange(width) < width - columns))


def jpeg(movie: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each frame is compressed in 8 bits, at a quality of 65."""
    grey, frames = np.interp(movie, (movie.min(), movie.max()), (0, 255)).round().astype(np.uint8), []
    for frame in grey:
        with io.BytesIO() as file:
            Image.fromarray(frame).save(file, format="jpeg", quality=65)
            frames.append(np.array(Image.open(file)))
    return np.array(frames)
