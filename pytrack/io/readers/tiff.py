"""A TIFF's movie: plain, ImageJ, OME, LSM, STK, BigTIFF, compressed or not. Micro-Manager's go elsewhere."""

from __future__ import annotations

import re
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Any

import tifffile

from pytrack.errors import InputError
from pytrack.io.readers import ome
from pytrack.io.readers.library_log import logged_warnings
from pytrack.io.readers.micromanager import image_stack, ndtiff
from pytrack.io.readers.stack import Stack, pick_series, truncated
from pytrack.io.readers.tiff_metadata import add_metadata, sparing_pixels
from pytrack.io.readers.tiff_pages import page_planes, series_pixels

_AXES = {**{letter: letter for letter in "TZCYXS"}, "R": "P", "M": "P"}  # tifffile's letters to ours
# How Andor Solis, Hamamatsu HCImage and MetaMorph name a recording's second file. Nothing inside links them.
_CONTINUATIONS = ("_X2", "@0001", "-file002")


def read(path: Path, position: int | None) -> Stack:
    with ExitStack() as cleanup, logged_warnings("tifffile") as logged:
        tiff = cleanup.enter_context(tifffile.TiffFile(path))
        if ndtiff.is_ndtiff(path):
            stack = ndtiff.read(path, tiff, position)
        else:
            _check_page_chain(tiff)
            if parts := image_stack.find_parts(path):
                stack = image_stack.read(parts, position, cleanup)
            else:
                stack = _read_ome(path, tiff, position, cleanup) or _read_plain(path, tiff, position)
        stack.close = cleanup.pop_all().close
    stack.warnings += logged
    return stack


def recording_files(path: Path) -> list[set[Path]]:
    """For each position of the recording that this file is a part of, the files that hold it."""
    with logged_warnings("tifffile"):
        if ndtiff.is_ndtiff(path):
            return [ndtiff.files(path)]
        if parts := image_stack.find_parts(path):
            return image_stack.files_by_position(parts)
        with tifffile.TiffFile(path) as tiff:
            notes = ome.read_notes(path, tiff)
    return notes.files_by_image if notes else [{path}]


def _read_ome(path: Path, tiff: tifffile.TiffFile, position: int | None, cleanup: ExitStack) -> Stack | None:
    notes = ome.read_notes(path, tiff)
    if notes is None:
        return None
    # Some writers add tifffile's own description, which it would prefer, and which has no calibration.
    found = cleanup.enter_context(tifffile.TiffFile(path, omexml=notes.text, is_shaped=False)).series
    present = [at for at, files in enumerate(notes.files_by_image) if any(map(Path.is_file, files))]
    if found[0].kind != "ome":
        return None
    own = [at for at, files in enumerate(notes.files_by_image) if path in files]
    count = len(notes.images)
    own_position = own[0] if len(own) == 1 and count > 1 else None
    picked = pick_series(count, own_position if position is None else position)
    if picked not in present or len(found) != len(present):
        raise InputError(
            "a file or a position that its OME metadata lists is missing. Keep the files together"
        )
    series = found[present.index(picked)]
    stack = Stack(
        "OME-TIFF", series_pixels(series), _axes_of(series), series=count, own_position=own_position
    )
    with sparing_pixels(stack):
        ome.add_metadata(stack, notes.images[picked])
    return stack


def _read_plain(path: Path, tiff: tifffile.TiffFile, position: int | None) -> Stack:
    movies = _without_previews(tiff.series)
    _check_declared_size(tiff)
    if _were_appended(movies):
        stack, series = _join(movies), movies[0]
    else:
        series = movies[pick_series(len(movies), position)]
        stack = Stack("TIFF", series_pixels(series), _axes_of(series), series=len(movies))
    add_metadata(stack, tiff, series)
    if tiff.is_ome:
        stack.warnings.append(
            "The file's OME metadata is missing, damaged or does not fit its images. They were read in their "
            "stored order, from this file alone. Check that they are the whole movie, and of one channel."
        )
    for ending in _CONTINUATIONS:
        if (following := path.with_stem(path.stem + ending)).is_file():
            stack.warnings.append(f"{following.name} seems to continue this movie, and was not read with it.")
    return stack


def _axes_of(series: tifffile.TiffPageSeries) -> str:
    letters = _AXES | {"P": "P"} if series.kind == "lsm" else _AXES
    return "".join(letters.get(letter, "Q") for letter in series.axes)


def _check_page_chain(tiff: tifffile.TiffFile) -> None:
    """tifffile stops quietly where the list of pages breaks off, and a shorter movie would result."""
    count = len(tiff.pages)
    if count == 0:
        raise truncated("it holds no image")
    if tiff.is_scanimage:  # its pages are found without the list
        return
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0]:
        raise truncated(f"it breaks off after image {count}")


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
        raise truncated(f"it holds {found} of {declared} images")


def _without_previews(series: Sequence[tifffile.TiffPageSeries]) -> list[tifffile.TiffPageSeries]:
    """Leave out thumbnails and overview pictures: marked as such, or lone images of another size."""
    series = [one for one in series if not one.keyframe.is_reduced] or series
    largest = max(series, key=lambda one: one.size)
    return [one for one in series if one.keyframe.shape == largest.keyframe.shape or len(one) > 1]


def _were_appended(movies: list[tifffile.TiffPageSeries]) -> bool:
    """Whether the series are one movie, written a frame or a block at a time."""
    first = movies[0]
    blocks = (
        ("C",) if all(one.shape == first.shape and one.axes[0] == "C" for one in movies) else ("", "Q", "I")
    )
    return len(movies) > 1 and all(
        one.kind in ("shaped", "generic")
        and (one.keyframe.shape, one.dtype) == (first.keyframe.shape, first.dtype)
        and one.axes in [letter + one.keyframe.axes for letter in blocks]
        and not one.is_truncated
        for one in movies
    )


def _join(movies: list[tifffile.TiffPageSeries]) -> Stack:
    pages: list[Any] = sorted((page for series in movies for page in series), key=lambda page: page.index)
    key = movies[0].keyframe

    def arranged(grid: tuple[int, ...], axes: str) -> Stack:
        return Stack("TIFF", page_planes(pages.__getitem__, grid, key.shape, key), axes + key.axes)

    stack = arranged((len(pages),), "T")
    if len(pages) == len(movies):
        return stack
    warning = f"The file was written in {len(movies)} blocks, which were joined as one movie."
    if all(len(one) == len(movies[0]) for one in movies):
        in_blocks = arranged((len(movies), len(movies[0])), "TC")
        if movies[0].axes[0] == "C":
            return in_blocks
        stack.in_blocks = in_blocks
        warning += f" If each block holds one frame's channels, give --axes {in_blocks.axes} and --channel."
    return replace(stack, warnings=[warning])
