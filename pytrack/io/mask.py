"""The region to track in."""

from __future__ import annotations

import os
from contextlib import ExitStack
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack.errors import InputError
from pytrack.io.readers import open_stack
from pytrack.io.readers.stack import Stack, reading
from pytrack.results.region import Region


def read_mask(source: Any, frame_shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """True inside the mask: where an image or array of the frames' shape is nonzero, and not NaN."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the array"
    try:
        with ExitStack() as cleanup:
            stack = open_stack(source)
            cleanup.callback(stack.close)
            with reading(name):
                return _inside(stack, tuple(frame_shape))
    except InputError as error:
        raise InputError(f"--mask: {error}") from error.__cause__


def tracked_part(inside: NDArray[np.bool_], region: Region) -> NDArray[np.bool_]:
    """A bin is inside if at least half of its pixels are."""
    tracked: NDArray[np.bool_] = 2 * region.binned(inside[region.slices]) >= region.bin**2
    if not tracked.any():
        raise InputError("--mask: nothing of it is left after --crop and --bin. Draw it on the whole frame.")
    return tracked


def _inside(stack: Stack, frame_shape: tuple[int, ...]) -> NDArray[np.bool_]:
    shape, axes = stack.pixels.shape, stack.axes
    sizes = dict(zip(axes, shape, strict=True))
    if (sizes.get("Y"), sizes.get("X")) != frame_shape or prod(shape) > prod(frame_shape) * sizes.get("S", 1):
        raise InputError(
            f"its shape is {shape}, but it must be one image of {frame_shape[0]} rows and {frame_shape[1]} "
            "columns. Draw it on a frame of this movie"
        )
    if stack.pixels.dtype.kind not in "buif":
        raise InputError(f"its pixels are of type {stack.pixels.dtype}, but must be numbers")
    image = stack.pixels[tuple(slice(None) if axis in "YXS" else 0 for axis in axes)]
    kept = [axis for axis in axes if axis in "YXS"]
    lit = (np.nan_to_num(image) != 0).transpose([kept.index(axis) for axis in "YXS" if axis in kept])
    lit = np.atleast_3d(lit)
    has_opacity = lit.shape[-1] in (2, 4)
    inside = lit[..., :-1].any(axis=-1) & lit[..., -1] if has_opacity else lit.any(axis=-1)
    if not inside.any():
        raise InputError("it is zero everywhere. Make it nonzero inside the region to track")
    return np.ascontiguousarray(inside)
