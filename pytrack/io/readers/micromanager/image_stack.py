"""Micro-Manager's image stack: TIFF files for each position, of up to 4 GB, each with an index of its pages.

tifffile's own series takes every page to have the same tags, and shortens a recording that lacks a file.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import cache
from math import prod
from pathlib import Path
from typing import NamedTuple

import tifffile

from pytrack.io.readers.micromanager.layout import Layout
from pytrack.io.readers.micromanager.notes import Notes, add_notes, page_notes, shortfall, whole
from pytrack.io.readers.stack import Stack, check_image_count, tiffs_in
from pytrack.io.readers.tiff_pages import page_planes

_INDEX_MARK = 54773648  # follows the TIFF header
_INDEX_AXES = "CZTP"  # an entry's numbers, before the offset of its page
_PLANNED = ("Channels", "Slices", "Frames", "Positions")
_UNIQUE = ("UUID", "StartTime", "Time")  # a summary with one of these belongs to one recording only

Place = tuple[int, ...]


class Part(NamedTuple):
    file: Path
    summary: Notes
    pages: dict[Place, int]  # offsets


def files_by_position(parts: list[Part]) -> list[set[Path]]:
    positions = sorted({position for part in parts for position in _positions(part)})
    return [{part.file for part in parts if position in _positions(part)} for position in positions]


def read(parts: list[Part], position: int | None, cleanup: ExitStack) -> Stack:
    summary, own = parts[0].summary, _positions(parts[0])
    axes = ("TP" if summary.get("TimeFirst", True) else "PT") + (
        "ZC" if summary.get("SlicesFirst", True) else "CZ"
    )
    order = [_INDEX_AXES.index(axis) for axis in axes]
    images = {
        tuple(place[at] for at in order): (part.file, offset)
        for part in parts
        for place, offset in part.pages.items()
    }
    own_position = min(own) if len(own) == 1 else None
    layout = Layout(axes, images, own_position if position is None else position)

    @cache
    def opened(file: Path) -> tifffile.TiffFile:
        return files.enter_context(tifffile.TiffFile(file))

    def page_of(image: tuple[Path, int] | None) -> tifffile.TiffPage | None:
        if image is None:
            return None
        tiff = opened(image[0])
        tiff.filehandle.seek(image[1])
        return tifffile.TiffPage(tiff, index=1)

    def notes_at(place: Mapping[str, int]) -> Notes:
        page = page_of(layout.at(place))
        return {} if page is None else page_notes(page)

    files = cleanup.enter_context(ExitStack())  # parts open on demand, after `cleanup` is handed on
    key = opened(parts[0].file).pages.first
    pixels = page_planes(lambda number: page_of(layout.numbered(number)), layout.grid, key.shape, key)
    stack = Stack(
        "Micro-Manager TIFF", pixels, layout.axes + key.axes, warnings=shortfall(summary, layout.frames)
    )
    stack.own_position = own_position if "P" in layout.axes else None
    add_notes(stack, summary, page_notes(key), notes_at)
    return stack


def _positions(part: Part) -> set[int]:
    return {place[-1] for place in part.pages}


def find_parts(path: Path) -> list[Part]:
    """This file, then the others of its recording. Empty if it is no image stack.

    The others share its summary. A file that repeats any of its images is a copy, and is left out.
    """
    if (first := _read_part(path)) is None:
        return []
    parts, places = [first], set(first.pages)
    planned = prod(max(whole(first.summary.get(key)), 1) for key in _PLANNED)
    prefix = path.name.partition("_MMStack")[0] + "_MMStack"
    is_unique = any(key in first.summary for key in _UNIQUE)
    for file in sorted(tiffs_in(path.parent), key=lambda file: not file.name.startswith(prefix)):
        may_belong = file.name.startswith(prefix) or (is_unique and len(places) < planned)
        part = _read_part(file, first.summary) if may_belong and file != path else None
        if part is not None and places.isdisjoint(part.pages):
            parts.append(part)
            places.update(part.pages)
    return parts


def _read_part(file: Path, wanted: Notes | None = None) -> Part | None:
    with suppress(OSError, struct.error), file.open("rb") as handle:
        header = handle.read(16)
        if struct.unpack_from("<I" if header[:2] == b"II" else ">I", header, 8)[0] != _INDEX_MARK:
            return None
        summary = tifffile.read_micromanager_metadata(handle, {"Summary"}).get("Summary")
        if not isinstance(summary, dict) or wanted not in (None, summary):
            return None
        index = tifffile.read_micromanager_metadata(handle, {"IndexMap"}).get("IndexMap", ())
        if len(index):
            check_image_count(prod(last + 1 for last in index[:, :-1].max(axis=0).tolist()))
            # Room for the index is made in advance, and an entry that was never filled has no offset.
            pages = {tuple(place): offset for *place, offset in index.tolist() if offset}
            return Part(file, summary, pages) if pages else None
    return None
