"""One reader for each kind of movie. Each gives a `Stack`, and is imported only when it is needed."""

from __future__ import annotations

import glob
import os
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from pytrack.errors import InputError
from pytrack.io.readers.stack import Stack, reading

# By FFmpeg's name for the container: MP4 and QuickTime, AVI, and Matroska with WebM.
VIDEO_SIGNATURES = {
    "mov": rb"\0...(?:ftyp|moov|mdat|wide)",
    "avi": rb"RIFF....AVI ",
    "matroska": rb"\x1a\x45\xdf\xa3",
}
# A file is known by how it starts, since people rename files.
_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "npy": rb"\x93NUMPY",
    "png": rb"\x89PNG",
    "nikon": rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ",
    "zeiss": rb"ZISRAWFILE",
    "video": b"|".join(VIDEO_SIGNATURES.values()),
}
_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def open_stack(source: object, position: int | None = None) -> Stack:
    """Open a path or an array-like. `position` picks among a file's separate series, where it has them."""
    if not isinstance(source, str | os.PathLike):
        from pytrack.io.readers.arrays import wrap

        with reading("the array"):
            return wrap(source)
    if not os.fspath(source):
        raise InputError("the path is empty: name a file or folder")
    path = absolute(source)
    with reading(os.fspath(source)):
        return import_module(f"{__name__}.{_reader_for(path)}").read(path, position)


def absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def is_movie_file(path: Path) -> bool:
    return path.is_file() and _reader_by_content(path) is not None


def is_tiff(path: Path) -> bool:
    return path.is_file() and _reader_by_content(path) == "tiff"


def parts_of(path: Path) -> set[Path]:
    """The files that hold the same movie as this one, as when a recording is split at 4 GB."""
    with suppress(InputError), reading(str(path)):  # the error comes when the movie is opened
        if is_tiff(path):
            from pytrack.io.readers.tiff import recording_files

            return {path}.union(*(files for files in recording_files(path) if path in files))
    return {path}


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def _reader_for(path: Path) -> str:
    if path.is_dir():
        return "zarr_store" if is_zarr(path) else "folder"
    if not path.exists():
        if glob.has_magic(str(path)):
            return "folder"
        raise InputError("no such file or folder. Check the path")
    if not path.is_file():
        raise InputError("not a regular file. Save the movie to disk first")
    if reader := _reader_by_content(path):
        return reader
    if path.suffix.lower() == ".ome":
        return "ome"
    if not path.stat().st_size:
        raise InputError("the file is empty. Copy or export it again")
    raise InputError(
        "not an image in a known format. Use TIFF, .npy, ND2, CZI, Zarr, MP4, AVI, or a folder of frames"
    )


def _reader_by_content(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(64)
    return next(
        (reader for reader, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None
    )
