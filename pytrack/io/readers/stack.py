"""What every reader returns: pixels with labelled axes, and what the file says about them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from math import prod
from pathlib import Path
from types import ModuleType
from typing import Protocol

import numpy as np

from pytrack.errors import InputError

Index = tuple[int | slice, ...]

MAX_FRAME_PIXELS = 8192 * 8192  # above the sensor of any microscope camera
MAX_FRAMES = 10_000_000  # nearly three hours at 1000 frames a second
MAX_IMAGES = 2 * MAX_FRAMES  # in a recording, over all channels, planes and positions
_TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")


class Pixels(Protocol):
    """An array that is read on demand, by any thread, with one integer or slice for each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, index: Index) -> np.ndarray: ...


@dataclass
class Stack:
    """`axes` has a letter an axis: Time, Z, Channel, Position, Y, X, colour Samples, or Q for unknown."""

    format: str
    pixels: Pixels
    axes: str
    pixel_size_um: tuple[float | None, float | None] = (None, None)  # along x and y
    frame_interval_s: float | None = None  # as set, where `timestamps` are as measured
    is_interval_a_request: bool = False  # a camera that cannot keep up takes longer, with no notice
    # The seconds at which the planes with these indices, by axis letter, were taken.
    timestamps: Callable[[Sequence[Mapping[str, int]]], Sequence[float] | None] | None = None
    calibration_source: str | None = None
    channel_names: Sequence[str] = ()
    bit_depth: int | None = None
    series: int = 1  # separate positions in the file, of which the reader has opened one
    own_position: int | None = None  # of a recording with a file for each, the one in the file that was named
    in_blocks: Stack | None = None  # the same pixels with one more axis, should the user name that many
    warnings: list[str] = field(default_factory=list)
    close: Callable[[], object] = field(default=lambda: None)


def unlabelled_axes(count: int) -> str:
    return ("Q" * count + "YX")[2:] if count >= 2 else "Q" * count


def check_frame_size(height: int, width: int) -> None:
    if prod((int(height), int(width))) > MAX_FRAME_PIXELS:
        raise InputError(
            f"frames of {height} × {width} pixels are past the limit of {MAX_FRAME_PIXELS:,} pixels "
            "(8192 × 8192). Crop the movie"
        )


def check_image_count(claimed: int, limit: int = MAX_IMAGES) -> None:
    if claimed > limit:
        raise InputError(
            f"it claims {claimed:,} images, past the limit of {limit:,}. If it is damaged, copy it again; if "
            "not, export a part of it"
        )


def truncated(detail: str) -> InputError:
    return InputError(f"the file is truncated or damaged: {detail}. Copy or export it again")


def missing_image(number: int, grid: tuple[int, ...]) -> InputError:
    return InputError(
        f"image {number} of {prod(grid)} is missing: the recording stopped early, or a companion file is not "
        "beside this one. Restore it, or pick the frames that exist with --frames"
    )


def tiffs_in(folder: Path) -> list[Path]:
    """Shorter names first, so that a file comes before its copy, and part 2 before part 10."""
    found = (
        file for file in folder.iterdir() if file.suffix.lower() in _TIFF_SUFFIXES and file.name[0] != "."
    )
    return sorted(found, key=lambda file: (len(file.name), file.name))


def pick_series(count: int, position: int | None) -> int:
    """The one to open of a file's `count` series. With just one, `position` is left for an axis to use."""
    if count == 1:
        return 0
    if position is None:
        raise InputError(f"there are {count} positions or series. Pick one with --position 0 to {count - 1}")
    if position >= count:
        raise InputError(f"there is no position {position}. Pick --position 0 to {count - 1}")
    return position


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this format needs the package {module} (pytrack's extra '{extra}'). "
            f"Install it with: pip install {module.partition('.')[0]}"
        ) from error


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file in every failure. Parsers meet damaged bytes with errors of every type."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{name}: cannot be read ({error.strerror}). Check the file") from error
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name}: damaged or incomplete ({detail}). Copy or export it again") from error
