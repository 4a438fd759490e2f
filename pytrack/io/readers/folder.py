"""A folder or glob of numbered frames."""

from __future__ import annotations

import glob
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np

from pytrack.errors import InputError
from pytrack.io.readers import is_tiff, open_stack
from pytrack.io.readers.micromanager import ndtiff, separate_images
from pytrack.io.readers.planes import Planes, plane_number
from pytrack.io.readers.stack import Stack, check_frame_size
from pytrack.io.readers.tiff import recording_files

_SUFFIXES = (".tif", ".tiff", ".png")
_MAX_CHANNELS = 4  # more files than this, named c1, c2 and so on, are frames
MAX_COMPARED = 20  # files, in looking for a part of a recording
_NUMBER = re.compile(r"[0-9]+")
# How Micro-Manager, ImageJ and others label the numbers in a name such as img_c1_t0007.tif.
_LABELS = {
    "T": ("t", "time", "frame"),
    "C": ("c", "ch", "channel", "w"),
    "Z": ("z", "slice"),
    "P": ("p", "pos", "position", "xy"),
}


def read(path: Path, position: int | None) -> Stack:
    if (path / ndtiff.FINEST_FOLDER / ndtiff.INDEX_FILE).is_file():
        path = path / ndtiff.FINEST_FOLDER
    images = _images(path)
    if part := _part_of_one_recording(images, position):
        return open_stack(part, position)
    files, strays = _largest_family(images)
    if len(files) == 1:
        return open_stack(files[0], position)
    files, grid, axes = _arrange(files)
    with ExitStack() as cleanup:
        first = _open_frame(files[0], cleanup)
    shape, dtype = first.pixels.shape, first.pixels.dtype

    def load(number: int) -> np.ndarray:
        with ExitStack() as cleanup:
            frame = _open_frame(files[number], cleanup).pixels
            if (frame.shape, frame.dtype) != (shape, dtype):
                raise InputError(
                    f"{files[number].name} is {frame.dtype} of shape {frame.shape}, but {files[0].name} is "
                    f"{dtype} of shape {shape}. All frames must be alike"
                )
            return frame[(slice(None),) * len(shape)]

    def file_at(place: Mapping[str, int]) -> Path:
        return files[plane_number(tuple(place.get(axis, 0) for axis in axes), grid)]

    def time_of(place: Mapping[str, int]) -> float:
        with ExitStack() as cleanup:
            timestamps = _open_frame(file_at(place), cleanup).timestamps
            return ((timestamps and timestamps([{}])) or [math.nan])[0]

    warnings = [*first.warnings, *_numbering_doubts(_along_time(files, grid, axes))]
    if strays:
        warnings.append(f"Ignored {len(strays)} image(s) named unlike the frames, such as {strays[0].name}.")
    stack = replace(
        first,
        format=f"{first.format} frames",
        pixels=Planes(grid, shape, dtype, load),
        axes=axes + first.axes,
        timestamps=(lambda places: list(map(time_of, places))) if math.isfinite(time_of({})) else None,
        warnings=warnings,
        close=lambda: None,
    )
    separate_images.add_metadata(stack, file_at, path.is_dir())
    return stack


def _part_of_one_recording(images: list[Path], position: int | None) -> Path | None:
    """A file to open, if the images are the files of one recording that knows its own parts."""
    first = max(
        images[:MAX_COMPARED], key=lambda file: file.stat().st_size
    )  # rather than a mask or a snapshot
    positions = recording_files(first) if is_tiff(first) else []
    parts = set().union(*positions)
    if len(parts) < 2 or any(file not in parts and _is_movie(file) for file in images):
        return None
    named = [files for files in positions if not files.isdisjoint(images)]
    if position is None and len(named) > 1:
        raise InputError(
            f"there are {len(positions)} positions. Pick one with --position 0 to {len(positions) - 1}"
        )
    return first


def _is_movie(file: Path) -> bool:
    with ExitStack() as cleanup, suppress(InputError):
        _open_frame(file, cleanup)
        return False
    return True


def _along_time(files: list[Path], grid: tuple[int, ...], axes: str) -> list[Path]:
    """Those of the first channel, plane and position."""
    at = axes.index("T") if "T" in axes else 0
    step = prod(grid[at + 1 :])
    return files[: step * grid[at] : step]


def _open_frame(file: Path, cleanup: ExitStack) -> Stack:
    frame = open_stack(file)
    cleanup.callback(frame.close)
    sizes = list(zip(frame.axes, frame.pixels.shape, strict=True))
    check_frame_size(dict(sizes)["Y"], dict(sizes)["X"])
    if (count := prod(size for axis, size in sizes if axis not in "YXSC")) > 1:
        raise InputError(
            f"{file.name} is itself a stack of {count} images. "
            "Name one file, or track each: pytrack batch FOLDER/*.tif"
        )
    return frame


def _images(path: Path) -> list[Path]:
    found = path.iterdir() if path.is_dir() else _matches(path)
    # Hidden files include the ._ twins that macOS leaves on shared drives.
    images = [f for f in found if f.suffix.lower() in _SUFFIXES and f.name[0] != "." and f.is_file()]
    if not images:
        raise InputError("no TIFF or PNG frames found there. Check the path")
    return sorted(images, key=lambda file: (_numbers(file), file))


def _matches(pattern: Path) -> list[Path]:
    folder = next(parent for parent in pattern.parents if parent.is_dir())  # its name may hold brackets
    return [folder / name for name in glob.glob(str(pattern.relative_to(folder)), root_dir=folder)]


def _numbers(file: Path) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(str(file))]


def _largest_family(images: list[Path]) -> tuple[list[Path], list[Path]]:
    """The files whose names differ only in their numbers, and the rest: masks, projections, snapshots."""
    families = defaultdict(list)
    for file in images:
        families[_NUMBER.sub("0", str(file)).lower().replace(".tiff", ".tif")].append(file)
    largest, *others = sorted(families.values(), key=len, reverse=True)
    if others and 2 * len(others[0]) > len(largest):
        raise InputError(
            f"there are several sets of images, such as {largest[0].name} and {others[0][0].name}. "
            "Pick one with a quoted pattern such as 'FOLDER/name_*.tif', or use `pytrack batch` for movies"
        )
    return largest, [file for family in others for file in family]


def _arrange(files: list[Path]) -> tuple[list[Path], tuple[int, ...], str]:
    """The files in row-major order, with the grid that their numbers span and its axes."""
    numbers = [_numbers(file) for file in files]
    for (one, at), (other, next_at) in pairwise(zip(files, numbers, strict=True)):
        if at == next_at:
            raise InputError(f"{one.name} and {other.name} have the same number. Remove one of them")
    words = [re.split("[^a-z]", text.rstrip("_-= "))[-1] for text in _NUMBER.split(str(files[0]).lower())]
    counts = [len(set(column)) for column in zip(*numbers, strict=True)]
    varying = [(word, count) for word, count in zip(words, counts, strict=False) if count > 1]
    grid = tuple(count for _, count in varying)
    axes = "".join(next((a for a, known in _LABELS.items() if word in known), "Q") for word, _ in varying)
    if len(grid) > 1 and prod(grid) == len(files):
        return files, grid, axes
    if len(grid) > 1 and set(axes) & set("CZP"):
        raise InputError(
            "the names number several channels, planes or positions, but some frames are missing. "
            "Pick one set with a quoted pattern such as 'FOLDER/*_c1*'"
        )
    return files, (len(files),), "C" if axes == "C" and len(files) <= _MAX_CHANNELS else "T"


def _numbering_doubts(files: list[Path]) -> list[str]:
    varying = [column for column in zip(*map(_numbers, files), strict=True) if len(set(column)) > 1]
    steps = np.diff(varying[0])
    if steps.min() == 0:
        return [
            f"Several numbers change in the names. The files from {files[0].name} to {files[-1].name} "
            "were taken as one movie: check that they are."
        ]
    if len(varying) > 1 or steps.min() == steps.max():
        return []
    after = int(np.argmax(steps > steps.min()))
    return [
        f"The numbering jumps from {files[after].name} to {files[after + 1].name}. "
        "Frames are taken as evenly spaced: check that none is missing."
    ]
