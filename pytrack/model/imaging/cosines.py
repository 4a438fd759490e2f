"""Images as sums of cosines. A smooth image needs only the first few along each axis."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Images = NDArray[np.float32]

FEW = 100  # cosines along an axis, up to which a product of matrices beats the fast transform


@lru_cache(maxsize=32)
def basis(size: int, count: int) -> Images:
    """(cosine, sample), orthonormal."""
    waves = np.cos(np.pi / size * np.outer(np.arange(count), np.arange(size) + 0.5))
    return (waves / np.linalg.norm(waves, axis=1, keepdims=True)).astype(np.float32)


def analyse(images: NDArray[Any], counts: tuple[int, ...]) -> Images:
    """The first coefficients along the last two axes."""
    if max(counts) > FEW:
        return fft.dctn(images, axes=(-2, -1), norm="ortho")[..., : counts[0], : counts[1]]
    rows, columns = map(basis, images.shape[-2:], counts)
    return rows @ (images @ columns.T)


def synthesise(coefficients: NDArray[Any], shape: tuple[int, ...]) -> Images:
    if max(coefficients.shape[-2:]) > FEW:
        return fft.idctn(coefficients, s=shape, axes=(-2, -1), norm="ortho")
    rows, columns = map(basis, shape, coefficients.shape[-2:])
    return rows.T @ coefficients @ columns


def add(one: Images, other: Images) -> Images:
    """Stacks of coefficients, which may end at different frequencies."""
    total = np.zeros(np.maximum(one.shape, other.shape), np.float32)
    for each in (one, other):
        total[:, : each.shape[1], : each.shape[2]] += each
    return total


@lru_cache(maxsize=64)
def frequencies(shape: tuple[int, ...], highest: float) -> Images:
    """In radians a pixel, of the coefficients that reach this one along each axis."""
    down, across = (np.pi / size * np.arange(min(int(highest * size / np.pi) + 1, size)) for size in shape)
    return np.hypot(down[:, None], across).astype(np.float32)
