"""A smooth surface over the frame: a cubic spline on evenly spaced knots."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.linalg import solveh_banded

from pytrack.model.conjugate import FloatArray

ORDER = 4  # a pixel lies under this many basis functions along each axis
MAX_INTERVALS = 128  # along an axis, which keeps a fit under a second
SMOOTHING = 2  # knots: the sd of the filter that parts the surface's trend from its detail
NOISE_MARGIN = 1.3
DAMPING = 1e-4  # of the typical information: holds the surface still where no pixel counts


def coefficient_shape(frame_shape: tuple[int, ...], spacing: float) -> tuple[int, ...]:
    return tuple(min(max(round(size / spacing), 1), MAX_INTERVALS) + ORDER - 1 for size in frame_shape)


@lru_cache(maxsize=8)
def _basis(size: int, count: int) -> NDArray[np.float32]:
    """(pixel, coefficient)."""
    position = (np.arange(size) + 0.5) / size * (count - ORDER + 1)
    distance = np.abs(position[:, None] - np.arange(count) + 1)
    return ((np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6).astype(np.float32)


def evaluate(coefficients: NDArray[Any], frame_shape: tuple[int, ...]) -> NDArray[np.float32]:
    rows, columns = map(_basis, frame_shape, coefficients.shape)
    return rows @ coefficients.astype(np.float32) @ columns.T


def fit(weighted: NDArray[np.float32], weights: NDArray[np.float32], shape: tuple[int, ...]) -> FloatArray:
    """The coefficients of the weighted least-squares surface through `weighted / weights`."""
    rows, columns = map(_basis, weights.shape, shape)
    unit = float(weights.max())
    if unit == 0:
        return np.zeros(shape)
    count = math.prod(shape)
    bands = np.zeros((min((ORDER - 1) * (shape[1] + 1) + 1, count), count))
    for down in range(ORDER):
        by_row = _products(*rows.shape, down).T @ (weights / unit)
        for across in range(-ORDER + 1 if down else 0, ORDER):
            bands[down * shape[1] + across] += (by_row @ _products(*columns.shape, across)).ravel()
    bands[0] += DAMPING * bands[0].max()
    pull = rows.T @ (weighted / unit) @ columns
    return solveh_banded(bands, pull.ravel().astype(float), lower=True, check_finite=False).reshape(shape)


def without_noise(coefficients: FloatArray, weights: NDArray[np.float32]) -> FloatArray:
    """Shrink the surface's detail wherever noise alone would give as much, as James and Stein do.

    An even background then leaves a still, dim molecule its light, of which the detail would take a quarter.
    """
    rows, columns = map(_basis, weights.shape, coefficients.shape)
    support = rows.T @ (weights > 0).astype(np.float32) @ columns  # slight for the outermost coefficients
    detail = coefficients - _smooth(support * coefficients) / (_smooth(support) + 1e-9)
    found = rows.T @ (weights * evaluate(detail, weights.shape) ** 2) @ columns
    expected = support * (coefficients.size / weights.size)
    return coefficients - detail * np.minimum(NOISE_MARGIN * _smooth(expected) / (_smooth(found) + 1e-9), 1)


def _smooth(grid: NDArray[Any]) -> FloatArray:
    return ndimage.gaussian_filter(grid.astype(float), SMOOTHING, mode="constant")


@lru_cache(maxsize=16)
def _products(size: int, count: int, offset: int) -> NDArray[np.float32]:
    """Each basis function times the one `offset` places on; zero where there is none."""
    basis = _basis(size, count)
    padded = np.pad(basis, ((0, 0), (ORDER, ORDER)))
    return basis * padded[:, ORDER + offset : ORDER + offset + basis.shape[1]]
