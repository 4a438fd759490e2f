"""Wiener filters with a spectrum learned from the same data, exactly zero where noise explains it."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pytrack._core.filters import gaussian_filter
from pytrack.model.imaging import cosines
from pytrack.model.imaging.cosines import Images
from pytrack.model.quantiles import median

NEIGHBOURHOOD = (
    4  # samples of an octave's own grid, half its wavelength: the sd over which its power is taken
)
MIN_EXCESS = 0.2  # of a power over the noise's: the noise itself is known no better
FEWEST_WAVES = 6  # an octave with fewer is kept whole


def wiener_gain(power: Any, samples: Any) -> Any:
    """For a mean of this many squares, in units of the noise's. It is zero up to 3 sd of significance."""
    doubt = np.maximum(3 * np.sqrt(2 / np.maximum(samples, 1)), MIN_EXCESS)
    return (1 - 1 / np.maximum(power, 1)) * np.clip((power - 1) / doubt - 1, 0, 1)


def smooth_locally(image: Images, variances: Images, top: float) -> Images:
    """The cosine coefficients of the image's posterior mean, with a power for each octave and neighbourhood.

    `top` is the centre of the finest octave, in radians a pixel.
    """
    frequency = cosines.frequencies(image.shape, 2 * top)
    coefficients = cosines.analyse(image, frequency.shape)
    octave = np.log2(np.maximum(frequency, 1e-9) / top)
    kept = coefficients * (1 - octave).clip(0, 1)
    for number in range(30):
        rows, columns = cosines.frequencies(image.shape, 2 * top / 2**number).shape
        window = (1 - np.abs(octave[:rows, :columns] + number)).clip(0)
        if (rows * columns) < FEWEST_WAVES:
            break
        if window.any():
            kept[:rows, :columns] -= _noise_in(coefficients[:rows, :columns], window, variances)
    return _trimmed(kept, 1e-4 * math.sqrt(variances.mean()))


def _noise_in(coefficients: Images, window: Images, variances: Images) -> Images:
    grid = tuple(min(2 * count, size) for count, size in zip(window.shape, variances.shape, strict=True))
    detail, squares = cosines.synthesise(coefficients * window, grid), window**2
    expected = _around(resampled(variances, grid)) * (squares.sum() / detail.size)
    power = _around(detail**2) / np.maximum(expected, 1e-3 * expected.mean() + 1e-30)
    samples = squares.sum() ** 2 / (squares**2).sum()
    nearby = min(4 * math.pi * NEIGHBOURHOOD**2 / detail.size, 1) * samples
    gain = np.maximum(wiener_gain(power, nearby), wiener_gain(median(power), samples / 2))
    return cosines.analyse(detail * (1 - gain).astype(np.float32), window.shape)


def _around(image: Images) -> Images:
    return gaussian_filter(image, NEIGHBOURHOOD, truncate=3)


def resampled(image: NDArray[Any], grid: tuple[int, ...]) -> Images:
    """Means over the cells of a coarser grid."""
    rows, columns = map(_cell_means, image.shape, grid)
    return np.ascontiguousarray((columns @ (rows @ image).T).T, np.float32)


@lru_cache(maxsize=64)
def _cell_means(size: int, count: int) -> sparse.csr_matrix:
    """(cell, sample) weights."""
    edges = np.arange(count + 1) * size // count
    lengths = np.diff(edges)
    return sparse.csr_matrix((np.repeat(1 / lengths, lengths), np.arange(size), edges), dtype=np.float32)


def _trimmed(coefficients: Images, negligible: float) -> Images:
    rows, columns = np.nonzero(np.abs(coefficients) > negligible)
    return coefficients[: rows.max(initial=0) + 1, : columns.max(initial=0) + 1].copy()


def smooth_each(
    coefficients: Images, frequency: Images, top: float, variances: NDArray[Any]
) -> Images | None:
    """(frame, row, column) coefficients with one radial spectrum, and a noise variance for each frame."""
    rings = np.rint(2 * np.log2(1 + frequency / frequency[frequency > 0].min(initial=1))).astype(np.intp)
    squares = np.mean(coefficients**2 / variances[:, None, None], axis=0)
    counts = np.bincount(rings.ravel())
    power = np.bincount(rings.ravel(), squares.ravel()) / np.maximum(counts, 1)
    gain = wiener_gain(power, counts * len(coefficients))[rings] * (frequency > 0)
    gain *= np.cos(np.pi / 2 * (frequency / top / 0.8 - 0.75).clip(0, 1)) ** 2 * (
        frequency < 1.4 * top
    )  # a sharp end would ring
    if not gain.any():
        return None
    rows, columns = _trimmed(gain, 0).shape
    return (coefficients * gain)[:, :rows, :columns].astype(np.float32)


def stripes(halves: Images) -> Images | None:
    """What sets whole lines apart, in each frame and lastingly, from their (half, frame, line) means."""
    lasting = halves.mean(axis=1, keepdims=True)
    parts = [(each, _shared(each)) for each in (halves - lasting, lasting)]
    if not any(gain for _, gain in parts):
        return None
    return np.sum(
        [gain * np.broadcast_to(each.mean(axis=0), halves.shape[1:]) for each, gain in parts], axis=0
    )


def _shared(halves: Images) -> float:
    """The Wiener gain of what both halves of a line have. A molecule lies in one."""
    if halves.shape[-1] < 8:
        return 0.0
    first, second = np.diff(halves, 2)
    both, apart = median(np.abs(first + second)), median(np.abs(first - second))
    return float(wiener_gain((both / apart) ** 2, first.size / 10)) if apart > 0 else float(both > 0)
