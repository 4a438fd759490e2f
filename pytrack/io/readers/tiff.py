"""The pixels of a TIFF: plain, ImageJ, OME, Micro-Manager, BigTIFF, compressed or not."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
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
from pytrack.io.readers.stack import MAX_FRAMES, Pixels, Stack, check_frame_size, pick_series
from pytrack.io.readers.tiff_metadata import add_metadata

MAX_IMAGES = 2 * MAX_FRAMES  # in a file, over all channels, planes and positions
_AXES = {**{letter: letter for letter in "TZCYXS"}, "R": "P", "M": "P"}  # tifffile's letters to ours


def read(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup:
        tiff = cleanup.enter_context(tifffile.TiffFile(path))
        _check_page_chain(tiff)
        _check_image_count(tiff)
        movies = _without_previews(tiff.series)
        _check_declared_size(tiff)
        if _were_appended(movies):
            stack, series = _join(movies), movies[0]
        else:
            series = movies[pick_series(len(movies), position)]
            axes = "".join(_AXES.get(letter, "Q") for letter in series.axes)
            stack = Stack("TIFF", _pixels(path, series), axes, series=len(movies))
        add_metadata(stack, tiff, series)
        stack.close = cleanup.pop_all().close
        return stack


def _truncated(detail: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {detail}. Copy or export it again")


def _check_page_chain(tiff: tifffile.TiffFile) -> None:
    """tifffile stops quietly where the list of pages breaks off, and a shorter movie would result."""
    count = len(tiff.pages)
    if count == 0:
        raise _truncated("it holds no image")
    if tiff.is_scanimage or tiff.is_ndtiff:  # their pages are found without the list
        return
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
        raise _truncated(f"it breaks off after image {count}")


def _check_image_count(tiff: tifffile.TiffFile) -> None:
    """tifffile makes a list as long as the notes claim, so an absurd claim is refused before that."""
    claims = []
    if tiff.is_mmstack and (notes := tiff.micromanager_metadata):
        planned = [int(notes["Summary"].get(key, 1)) for key in ("Channels", "Slices", "Frames", "Positions")]
        last_indices = notes["IndexMap"][:, :4].max(axis=0).tolist()
        claims.append(prod(max(count, last + 1) for count, last in zip(planned, last_indices, strict=True)))
    elif tiff.is_ome:
        for pixels in re.findall(r"<(?:\w+:)?Pixels\b[^>]*>", tiff.pages.first.description):
            claims.append(prod(map(int, re.findall(r"Size[TZC]=.([0-9]+)", pixels))))
    if sum(claims) > MAX_IMAGES:
        raise InputError(
            f"it claims {sum(claims):,} images, past the limit of {MAX_IMAGES:,}. If it is damaged, copy it "
            "again; if not, export a part of it"
        )


def _check_declared_size(tiff: tifffile.TiffFile) -> None:
    """Where the description promises more than the file holds, tifffile falls back on what is there."""
    first = tiff.pages.first
    declared = 0
    if tiff.series[0].kind in ("generic", "imagej", "uniform") and tiff.is_imagej:
        declared = int((tiff.imagej_metadata or {}).get("images", 1))
    elif shape := re.match(r'\{"shape": \[([0-9, ]+)\]', first.description):
        declared = prod(map(int, shape[1].split(","))) // first.size
    found = sum(series.size for series in tiff.series) // first.size
    if found < declared:
        raise _truncated(f"it holds {found} of {declared} images")


def _without_previews(series: Sequence[tifffile.TiffPageSeries]) -> list[tifffile.TiffPageSeries]:
    """Leave out thumbnails and overview pictures: lone images of another size than the movie's."""
    largest = max(series, key=lambda one: one.size)
    if largest.kind == "ome":
        return list(series)  # each is a position that the user knows by its number
    return [one for one in series if one.keyframe.shape == largest.keyframe.shape or len(one) > 1]


def _were_appended(movies: list[tifffile.TiffPageSeries]) -> bool:
    """Whether the series are one movie, written a frame or a block at a time."""
    first = movies[0]
    return len(movies) > 1 and all(
        one.kind in ("shaped", "generic")
        and (one.keyframe.shape, one.dtype) == (first.keyframe.shape, first.dtype)
        and one.axes in (one.keyframe.axes, "Q" + one.keyframe.axes, "I" + one.keyframe.axes)
        and not one.is_truncated
        for one in movies
    )


def _join(movies: list[tifffile.TiffPageSeries]) -> Stack:
    pages: list[Any] = [page for series in movies for page in series]
    pages.sort(key=lambda page: page.index)
    key = movies[0].keyframe
    stack = Stack("TIFF", _page_planes(pages, (len(pages),), key.shape, key), "T" + key.axes)
    if len(pages) > len(movies):
        stack.warnings.append(
            f"The file was written in {len(movies)} blocks, which were joined as one movie."
        )
    return stack


def _pixels(path: Path, series: tifffile.TiffPageSeries) -> Pixels:
    key, shape = series.keyframe, tuple(series.shape)
    if not series.is_multifile and series.dataoffset is not None:
        holder = Path(key.parent.filehandle.path or path)
        return RawPixels(holder, series.dataoffset, shape, series.dtype.newbyteorder(key.parent.byteorder))
    split = next((at for at in range(len(shape)) if prod(shape[at:]) == key.size), None)
    if split is None:
        raise _truncated(f"images of shape {key.shape} do not make a stack of shape {shape}")
    return _page_planes(series, shape[:split], shape[split:], key)


def _page_planes(pages: Any, grid: tuple[int, ...], shape: tuple[int, ...], key: tifffile.TiffPage) -> Planes:
    check_frame_size(key.imagelength, key.imagewidth)
    if key.dtype is None:
        raise InputError("its type of pixel is not supported. Save it as 8, 16 or 32 bit")
    dtype = key.dtype
    plain_pages: dict[int, RawPixels] = {}  # read again without tifffile, which takes longer than the read

    def load(number: int) -> np.ndarray:
        if number in plain_pages:
            return plain_pages[number].whole()
        page = pages[number] if number < len(pages) else None
        if page is None:
            raise InputError(
                f"image {number} of {prod(grid)} is missing: the recording stopped early, or a companion "
                "file is not beside this one. Restore it, or pick the frames that exist with --frames"
            )
        file = page.parent.filehandle
        if not any(page.dataoffsets) or max(map(add, page.dataoffsets, page.databytecounts)) > file.size:
            raise _truncated(f"image {number} is cut short")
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
