"""The pixels of a TIFF's pages, read without tifffile where they lie uncompressed in one piece."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from math import prod
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from pytrack.errors import InputError
from pytrack.io.readers.planes import Planes
from pytrack.io.readers.raw import RawPixels
from pytrack.io.readers.stack import Pixels, check_frame_size, missing_image, truncated


def series_pixels(series: tifffile.TiffPageSeries) -> Pixels:
    key, shape = series.keyframe, tuple(series.shape)
    if not series.is_multifile and series.dataoffset is not None:
        holder = Path(key.parent.filehandle.path)
        return RawPixels(holder, series.dataoffset, shape, series.dtype.newbyteorder(key.parent.byteorder))
    split = next((at for at in range(len(shape)) if prod(shape[at:]) == key.size), None)
    if split is None:
        raise truncated(f"images of shape {key.shape} do not make a stack of shape {shape}")
    return page_planes(
        lambda number: series[number] if number < len(series) else None, shape[:split], shape[split:], key
    )


def page_planes(
    page_at: Callable[[int], Any], grid: tuple[int, ...], shape: tuple[int, ...], key: tifffile.TiffPage
) -> Planes:
    """`page_at` gives a plane's page by its row-major number, or None if it is missing."""
    check_frame_size(key.imagelength, key.imagewidth)
    if key.dtype is None:
        raise InputError("its type of pixel is not supported. Save it as 8, 16 or 32 bit")
    dtype = key.dtype
    plain_pages: dict[int, RawPixels] = {}  # read again without tifffile, which takes longer than the read

    def load(number: int) -> np.ndarray:
        if number in plain_pages:
            return plain_pages[number].whole()
        if (page := page_at(number)) is None:
            raise missing_image(number, grid)
        file = page.parent.filehandle
        if not any(page.dataoffsets) or max(map(add, page.dataoffsets, page.databytecounts)) > file.size:
            raise truncated(f"image {number} is cut short")
        if page.keyframe.is_final and _lies_in_one_piece(page):
            stored_type = dtype.newbyteorder(page.parent.byteorder)
            plain_pages[number] = RawPixels(Path(file.path), page.dataoffsets[0], shape, stored_type)
            return plain_pages[number].whole()
        with ExitStack() as cleanup:
            if file.closed:  # a companion file
                file.open()
                cleanup.callback(file.close)
            return page.asarray(maxworkers=1).reshape(shape)

    return Planes(grid, shape, dtype, load, cached=not key.is_final)


def _lies_in_one_piece(page: Any) -> bool:
    ends = tuple(map(add, page.dataoffsets, page.databytecounts))
    return ends[:-1] == tuple(page.dataoffsets[1:]) and sum(page.databytecounts) >= page.keyframe.nbytes
