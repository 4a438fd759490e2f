"""A movie and a mask from napari's layers."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes
from numpy.typing import NDArray

from pytrack.errors import InputError

LINES = ("line", "path")  # shapes with no inside


def movie_of(layer: Layer | None) -> Any:
    if not isinstance(layer, Image):
        raise InputError("Select the image layer that you want to track.")
    if layer.ndim != 3:
        raise InputError(
            f"{layer.name} has {layer.ndim} axes, but a movie has three: time, rows and columns. "
            "Split a stack of channels or planes first."
        )
    return layer.data[0] if layer.multiscale else layer.data


def mask_of(layer: Layer, image: Image) -> NDArray[np.bool_]:
    """The image's pixels that lie under anything that was drawn, in any frame."""
    rows, columns = np.indices(movie_of(image).shape[1:3])
    # Either layer may have a scale or a shift of its own.
    origin, down, across = (
        np.array(layer.world_to_data(image.data_to_world((0, *pixel)))[-2:])
        for pixel in ((0, 0), (1, 0), (0, 1))
    )
    places = origin + rows[..., None] * (down - origin) + columns[..., None] * (across - origin)
    inside = _in_labels(layer, places) if isinstance(layer, Labels) else _in_shapes(layer, places)
    if not inside.any():
        raise InputError(
            f"Nothing in {layer.name} covers the movie. Draw the region to track, or use no mask."
        )
    return inside


def _in_labels(layer: Labels, places: NDArray[np.float64]) -> NDArray[np.bool_]:
    labels = layer.data[0] if layer.multiscale else layer.data
    drawn = np.pad(np.asarray((labels != 0).any(axis=tuple(range(labels.ndim - 2)))), 1)
    pixels = np.clip(np.rint(places).astype(int) + 1, 0, np.array(drawn.shape) - 1)
    return drawn[pixels[..., 0], pixels[..., 1]]


def _in_shapes(layer: Shapes, places: NDArray[np.float64]) -> NDArray[np.bool_]:
    from matplotlib.path import Path

    inside = np.zeros(places.shape[:2], bool)
    for corners, kind in zip(layer.data, layer.shape_type, strict=True):
        outline = np.asarray(corners, float)[:, -2:]
        if kind == "ellipse":  # given by the corners of its box
            turns, half_axes = np.linspace(0, 2 * np.pi, 64), (outline[[1, 3]] - outline[0]) / 2
            outline = outline.mean(axis=0) + np.column_stack([np.cos(turns), np.sin(turns)]) @ half_axes
        if kind not in LINES:
            inside |= Path(outline).contains_points(places.reshape(-1, 2)).reshape(inside.shape)
    return inside
