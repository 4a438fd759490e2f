"""The metadata.txt beside Micro-Manager's separate images.

It is one JSON object, but can run to gigabytes and lacks its end after a crash, so it is searched instead.
"""

from __future__ import annotations

import mmap
import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from pathlib import Path, PureWindowsPath

from pytrack.io.readers.micromanager.notes import ELAPSED, PIXEL_SIZE, Notes, add_notes, parsed, shortfall
from pytrack.io.readers.stack import Stack

NOTES_FILE = "metadata.txt"
_SECTION = re.compile(rb'"(FrameKey-[-0-9]+|Metadata-[^"]+|Coords-[^"]+)"\s*:')
_FRAME_IN_NAME = re.compile(r"(?:^img_|_time)([0-9]{9})")  # versions 1.4 and 2


def add_metadata(stack: Stack, file_at: Callable[[Mapping[str, int]], Path], is_whole_folder: bool) -> None:
    """Completes what the images' own notes have given, which a conversion may have lost."""
    first = file_at({})
    if not (path := first.with_name(NOTES_FILE)).is_file() or not path.stat().st_size:
        return
    summary = parsed(next(_sections(path))[1].rstrip(b", \r\n\t") + b"}").get("Summary")
    if not isinstance(summary, dict):
        return
    read = cache(_notes_by_image)

    def notes_at(place: Mapping[str, int]) -> Notes:
        file = file_at(place)
        notes, frame = read(file.with_name(NOTES_FILE)), _FRAME_IN_NAME.search(file.name)
        return notes.get(file.stem) or (notes.get(str(int(frame[1])), {}) if frame else {})

    own_timestamps, own_size = stack.timestamps, stack.pixel_size_um
    add_notes(stack, summary, {} if own_timestamps else notes_at({}), notes_at)
    stack.timestamps = own_timestamps or stack.timestamps
    stack.pixel_size_um = own_size if own_size[0] else stack.pixel_size_um
    if is_whole_folder and "T" in stack.axes:
        stack.warnings += shortfall(summary, range(stack.pixels.shape[stack.axes.index("T")]))


def _notes_by_image(path: Path) -> dict[str, Notes]:
    """By the stem of its file's name, and by its frame's number for versions that note no name."""
    found: dict[str, Notes] = {}
    for key, text in _sections(path) if path.is_file() else ():
        notes = {name: _value(text, name) for name in (ELAPSED, PIXEL_SIZE, "FileName") if _value(text, name)}
        kind, _, rest = key.partition("-")
        if kind != "Coords" and (name := notes.get("FileName", rest if kind == "Metadata" else "")):
            found[PureWindowsPath(name).stem] = notes  # which takes either slash
        if kind == "FrameKey":
            found.setdefault(rest.partition("-")[0], notes)
    return found


def _sections(path: Path) -> Iterator[tuple[str, bytes]]:
    """Each image's key and text, after the summary's."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        key, start = "", 0
        while found := _SECTION.search(text, start):
            yield key, text[start : found.start()]
            key, start = found[1].decode(errors="replace"), found.end()
        yield key, text[start:]


def _value(text: bytes, name: str) -> str:
    found = re.search(rb'"%s"\s*:\s*(?:"([^"]*)"|([^\s,}]+))' % name.encode(), text)
    return (found[1] or found[2] or b"").decode(errors="replace") if found else ""
