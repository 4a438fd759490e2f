"""NDTiff, of Micro-Manager and Pycro-Manager: TIFF files, and an index of each image's pixels and notes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from tifffile.tifffile import read_ndtiff_index

from pytrack.errors import InputError
from pytrack.io.readers.micromanager.layout import Layout
from pytrack.io.readers.micromanager.notes import Notes, add_notes, parsed, shortfall
from pytrack.io.readers.planes import Planes
from pytrack.io.readers.raw import RawPixels
from pytrack.io.readers.stack import Stack, check_frame_size, missing_image, truncated

INDEX_FILE = "NDTiff.index"
FINEST_FOLDER = "Full resolution"  # where version 2 and pyramids keep their files
_MARK = (483729).to_bytes(4, "little")  # follows the TIFF header from version 2 on
_AXES = {"time": "T", "position": "P", "z": "Z", "channel": "C"}
MAX_NOTES_BYTES = 1 << 20


class Image(NamedTuple):
    file: str
    pixels: int  # offset
    size: tuple[int, int]
    notes: int  # offset
    notes_length: int


def is_ndtiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(12)[8:] == _MARK


def files(path: Path) -> set[Path]:
    return {path.parent / image.file for _, image in _read_index(path)}


def read(path: Path, tiff: tifffile.TiffFile, position: int | None) -> Stack:
    key, summary = tiff.pages.first, tifffile.read_micromanager_metadata(tiff.filehandle).get("Summary", {})
    shape, dtype = key.shape, np.dtype(key.dtype).newbyteorder(tiff.byteorder)
    check_frame_size(*shape[:2])
    entries = _read_index(path)
    if path.name not in {image.file for _, image in entries}:
        raise InputError(f"the {INDEX_FILE} beside it does not list it. Give the file its first name back")
    names = list(dict.fromkeys(name for place, _ in entries for name in place))
    labels = {name: _labels([place.get(name, 0) for place, _ in entries]) for name in names}
    images = {tuple(labels[name][place.get(name, 0)] for name in names): image for place, image in entries}
    layout = Layout("".join(_AXES.get(name, "Q") for name in names), images, position)

    def load(number: int) -> np.ndarray:
        image = layout.numbered(number)
        if image is None or not (path.parent / image.file).is_file():
            raise missing_image(number, layout.grid)
        if image.size != shape[:2]:
            raise InputError(
                f"image {number} has shape {image.size}, not {shape[:2]}. All frames must be alike"
            )
        return RawPixels(path.parent / image.file, image.pixels, shape, dtype).whole()

    def notes_of(image: Image | None) -> Notes:
        if image is None or not (path.parent / image.file).is_file():
            return {}
        with (path.parent / image.file).open("rb") as file:
            file.seek(image.notes)
            return parsed(file.read(min(max(image.notes_length, 0), MAX_NOTES_BYTES)))

    pixels = Planes(layout.grid, shape, dtype, load, cached=False)
    stack = Stack("NDTiff", pixels, layout.axes + key.axes, warnings=shortfall(summary, layout.frames))
    stack.channel_names = [label for label in labels.get("channel", ()) if isinstance(label, str)]
    add_notes(stack, summary, notes_of(entries[0][1]), lambda place: notes_of(layout.at(place)))
    return stack


def _read_index(path: Path) -> list[tuple[Mapping[str, int | str], Image]]:
    if not (index := path.with_name(INDEX_FILE)).is_file():
        raise InputError(f"its {INDEX_FILE} is not beside it. Keep the files of an NDTiff folder together")
    entries: list[tuple[Mapping[str, int | str], Image]] = []
    for place, name, pixels, width, height, _, compression, notes, length, _ in read_ndtiff_index(index):
        if compression:
            raise InputError("its pixels are compressed in a way that NDTiff does not define")
        entries.append((place, Image(Path(name).name, pixels, (height, width), notes, length)))
    if not entries:
        raise truncated(f"its {INDEX_FILE} lists no image")
    return entries


def _labels(values: list[int | str]) -> dict[int | str, int]:
    """An axis has numbers, or names, which count in their order of appearance."""
    distinct = dict.fromkeys(values)
    has_names = any(isinstance(value, str) for value in distinct)
    return {value: at if has_names else int(value) for at, value in enumerate(distinct)}
