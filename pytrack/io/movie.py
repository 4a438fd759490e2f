"""A movie from any source, read lazily as float32 frames."""

from __future__ import annotations

import hashlib
import math
import os
import stat
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128

from pytrack.checks import check_choice
from pytrack.errors import InputError, Interrupted
from pytrack.io.calibration import frame_interval, square_pixel_size
from pytrack.io.readers import absolute, open_stack
from pytrack.io.readers.stack import MAX_FRAMES, Stack, check_frame_size, reading
from pytrack.io.selection import SHORTEST_SIDE, Crop, Selection, frame_range, region_of, select, whole_number

CHUNK_PIXELS = 1 << 21  # converted at a time, which bounds the memory needed beside the result
HASHED_SHARE = 4  # a chunk is hashed in parts, which stay in the processor's cache
KEPT_COUNTS = 1 << 27  # pixels (256 MB)
MAX_TIMESTAMPS = 20_000  # looked up, since some formats take a read from disk for each
SHA_256_DIGITS = 64
PROJECTIONS = ("max", "sum")
# Of the largest pixel. Beyond it, squares and their inverses leave the range of single precision.
MAGNITUDE_RANGE = (1e-12, 1e15)
# Rec. 601, by which video stores its brightness. Whole numbers leave grey that was saved as RGB exact.
_LUMA_PER_MILLE = (299, 587, 114)


class Movie:
    """Frames of one channel, position and plane, with what their file says of them. See `open_movie`."""

    def __init__(
        self,
        stack: Stack,
        selection: Selection,
        frames: slice | range | str | None,
        path: str | None,
        crop: Crop | None,
        bin: int | None,
        project: str | None,
    ) -> None:
        self._stack, self._selection, self._path = stack, selection, path
        self._absolute_path = path and str(absolute(path))
        self._file_state = _file_state(self._absolute_path)
        sizes = dict(zip(selection.axes, stack.pixels.shape, strict=True))
        self.frame_numbers = frame_range(frames, sizes.get("T", 1))
        self.frame_shape = sizes["Y"], sizes["X"]  # as stored
        self.region, self._project = region_of(crop, bin, *self.frame_shape), project
        self._counts: NDArray[np.uint16] | None = None
        self._planes = sizes["Z"] if project else 1
        self.shape = (len(self.frame_numbers), *self.region.shape)
        _check_limits(self.shape, stack.pixels.dtype)

        # Reading both ends now finds a cut file or a missing codec before any work is done.
        ends = [self._stored(self.frame_numbers[at:][:1]) for at in (0, -1)]
        self._ceiling, self._sums = _saturation(stack, ends), project == "sum" or self.region.bin > 1
        self.saturation = None if self._sums else self._ceiling
        self.pixel_size_um, about_pixels = square_pixel_size(*stack.pixel_size_um)
        self.frame_interval_s, about_times = frame_interval(
            stack.frame_interval_s, self._timestamps(), self.frame_numbers.step, stack.is_interval_a_request
        )
        calibrated = self.pixel_size_um or self.frame_interval_s
        self.calibration_source = stack.calibration_source if calibrated else None
        self.warnings = [*stack.warnings, *selection.warnings, *about_pixels, *about_times]
        if ends[0].ndim == 5 and np.ptp(ends[0], axis=-1).any():
            self.warnings.append(
                "Colours were merged to grey. To use one, give --channel red, green or blue."
            )

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """A fresh array of the picked frames `start` to `stop`. Pixels that are not finite become NaN."""
        if self._counts is not None:
            return self._counts[start:stop].astype(np.float32)
        numbers = self.frame_numbers[start:stop]
        frames = np.empty((len(numbers), *self.shape[1:]), np.float32)
        with reading(self._path or "the array"), np.errstate(over="ignore", invalid="ignore"):
            for at in range(0, len(numbers), self._chunk_frames):
                chunk = slice(at, at + self._chunk_frames)
                _convert(self._images(numbers[chunk]), frames[chunk])
        return frames

    def read_compactly(self, start: int, stop: int) -> NDArray[np.float32] | NDArray[np.uint16]:
        """As `read`, but a few frames of a camera's counts stay 16-bit. Not to be written to."""
        if self._counts is not None:
            return self._counts[start:stop]
        if stop - start > self._chunk_frames:
            return self.read(start, stop)
        with reading(self._path or "the array"), np.errstate(over="ignore", invalid="ignore"):
            images = self._images(self.frame_numbers[start:stop])
            if np.can_cast(images.dtype, np.uint16):
                return np.require(images, np.uint16, ["C", "A"])
            _convert(images, frames := np.empty(images.shape, np.float32))
        return frames

    def keep_counts(self, for_each: Callable[[Callable[[int], bool], range], list[bool]]) -> None:
        """Holds a camera's counts in memory, if they are not too many. `for_each` may use several threads."""
        is_due = self._counts is None and math.prod(self.shape) <= KEPT_COUNTS
        if not is_due or self.read_compactly(0, 1).dtype != np.uint16:
            return
        counts, length = np.empty(self.shape, np.uint16), self._chunk_frames

        def keep(start: int) -> bool:
            images = self.read_compactly(start, start + length)
            if are_counts := images.dtype == np.uint16:  # frames may differ in type
                counts[start : start + length] = images
            return bool(are_counts)

        if all(for_each(keep, range(0, len(counts), length))):
            self._counts = counts

    def describe(self) -> dict[str, Any]:
        """What was found and what was picked, fit for JSON."""
        stack, axes, numbers = self._stack, self._selection.axes, self.frame_numbers
        is_whole = self.region.shape == self.frame_shape
        return {
            "path": self._path,
            "absolute_path": self._absolute_path,
            "format": stack.format,
            "shape": list(self.shape),
            "dtype": stack.pixels.dtype.name,
            "frames": [numbers.start, numbers.stop, numbers.step],
            "stored_axes": stack.axes,
            "stored_shape": [int(size) for size in stack.pixels.shape],
            "time_axis": stack.axes[axes.index("T")] if "T" in axes else None,
            "channel_names": list(stack.channel_names),
            **{option: self._selection.picked.get(option) for option in ("channel", "position", "plane")},
            "project": self._project,
            "crop": None if is_whole else [[cut.start, cut.stop] for cut in self.region.slices],
            "bin": None if self.region.bin == 1 else self.region.bin,
            "pixel_size_um": self.pixel_size_um,
            "frame_interval_s": self.frame_interval_s,
        }

    def fingerprint(self, stop: threading.Event | None = None, like: str = "") -> str:
        """A hash of every picked pixel, the same in any format. Raises `Interrupted` once `stop` is set.

        It is of the same kind as `like`: earlier versions stored SHA-256, which takes ten times as long.
        """
        digest = hashlib.sha256() if len(like) == SHA_256_DIGITS else xxh3_128()
        digest.update(repr(self.shape).encode())
        length = self._chunk_frames // HASHED_SHARE or 1
        for at in range(0, self.shape[0], length):
            if stop is not None and stop.is_set():
                raise Interrupted
            digest.update(self.read(at, at + length).data)
        return digest.hexdigest()

    def close(self) -> None:
        self._counts = None
        self._stack.close()

    def __enter__(self) -> Movie:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _chunk_frames(self) -> int:
        return max(1, CHUNK_PIXELS // (self._planes * len(self.region.rows) * len(self.region.columns)))

    def _images(self, numbers: range) -> np.ndarray:
        stored = self._stored(numbers)
        if _file_state(self._absolute_path) not in (self._file_state, None):
            raise InputError("the file has changed since it was opened. Run again once it is whole")
        return self._merged(stored if stored.ndim == 4 else _grey(stored))

    def _stored(self, numbers: range) -> np.ndarray:
        """These frames of the file in their stored type, as (t, z, y, x) or (t, z, y, x, colour)."""
        values = self._stack.pixels[self._selection.index(numbers, self.region)]
        axes = self._selection.free_axes
        for lacking in {"T", "Z"} - set(axes):
            values, axes = values[np.newaxis], lacking + axes
        return values.transpose([axes.index(axis) for axis in "TZYXS" if axis in axes])

    def _merged(self, planes: np.ndarray) -> np.ndarray:
        """Projected and binned. A sum that holds a saturated pixel is unknown."""
        if self._sums:
            planes = np.where(planes < (self._ceiling or np.inf), planes.astype(np.float64), np.nan)
        if self._project is None:
            images = planes[:, 0]
        else:
            images = planes.max(axis=1) if self._project == "max" else planes.sum(axis=1)
        return self.region.binned(images) if self.region.bin > 1 else images

    def _timestamps(self) -> list[float] | None:
        if self._stack.timestamps is None or "T" not in self._selection.axes:
            return None
        place = dict(zip(self._stack.axes, self._selection.fixed, strict=True))
        fixed = {axis: at for axis, at in place.items() if isinstance(at, int)}
        time_axis = self._stack.axes[self._selection.axes.index("T")]
        times = self._stack.timestamps([{**fixed, time_axis: t} for t in self.frame_numbers[:MAX_TIMESTAMPS]])
        return None if times is None else list(times)


def open_movie(
    source: Any,
    *,
    axes: str | None = None,
    channel: int | str | None = None,
    position: int | None = None,
    plane: int | None = None,
    frames: slice | range | str | None = None,
    crop: Crop | None = None,
    bin: int | None = None,
    project: str | None = None,
) -> Movie:
    """Open a file, a folder or glob of frames, or an array-like. A `Movie` is returned as it is.

    `axes` names the source's axes, as in "TCYX". `channel`, `position` and `plane` count from 0, and are
    required where there are several. `frames` is a slice or its text, "A:B[:STEP]", and `crop` is two,
    "Y0:Y1,X0:X1". `bin` sums squares of pixels, and `project` merges the planes.
    """
    if isinstance(source, Movie):
        return source
    check_choice("project", project, PROJECTIONS)
    position = None if position is None else whole_number("position", position)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    stack = open_stack(source, position)
    with ExitStack() as cleanup, reading(path or "the array"):
        cleanup.callback(stack.close)
        if stack.in_blocks is not None and len(str(axes or "")) == len(stack.in_blocks.axes):
            stack = replace(stack, pixels=stack.in_blocks.pixels, axes=stack.in_blocks.axes, warnings=[])
        movie = Movie(
            stack, select(stack, axes, channel, position, plane, project), frames, path, crop, bin, project
        )
        cleanup.pop_all()
    return movie


def check_not_minute(frames: Iterable[NDArray[np.float32]]) -> None:
    """Refuse frames that are all too faint to compute with. As a rule the first one settles it."""
    largest = 0.0
    for frame in frames:
        if (largest := max(largest, _magnitude(frame))) >= MAGNITUDE_RANGE[0]:
            return
    if largest:
        raise InputError(
            f"The movie's largest pixel is {largest:.3g}, below the limit of {MAGNITUDE_RANGE[0]:g}. "
            "Multiply the movie by a constant."
        )


def _file_state(path: str | None) -> tuple[int, int] | None:
    """Frames are read many times, and those of a file that was replaced must not mix with the first's."""
    with suppress(OSError):
        if path and stat.S_ISREG((found := os.stat(path)).st_mode):
            return found.st_size, found.st_mtime_ns
    return None


def _convert(images: np.ndarray, frames: NDArray[np.float32]) -> None:
    frames[:] = images
    can_exceed = images.dtype.kind == "f" or images.dtype.itemsize > 4
    if can_exceed and not -MAGNITUDE_RANGE[1] <= frames.min() <= frames.max() <= MAGNITUDE_RANGE[1]:
        np.copyto(frames, np.nan, where=~np.isfinite(images))
        _check_not_huge(frames)


def _check_not_huge(frames: NDArray[np.float32]) -> None:
    if _magnitude(frames) > MAGNITUDE_RANGE[1]:
        raise InputError(
            f"it has pixels beyond the limit of ±{MAGNITUDE_RANGE[1]:g}. "
            "Divide it by a constant, or set them to NaN if they mark missing data"
        )


def _magnitude(frames: NDArray[np.float32]) -> float:
    return float(max(np.fmax.reduce(frames, None, initial=0), -np.fmin.reduce(frames, None, initial=0)))


def _check_limits(shape: tuple[int, int, int], dtype: np.dtype) -> None:
    count, height, width = shape
    if dtype.kind not in "buif":
        raise InputError(f"its pixels are of type {dtype}, but must be real numbers")
    if min(height, width) < SHORTEST_SIDE:
        raise InputError(
            f"frames of {height} × {width} pixels are too small: each side needs {SHORTEST_SIDE}. "
            "If the axes are not time, rows, columns, name them with --axes (axes= in Python)"
        )
    check_frame_size(height, width)
    if count > MAX_FRAMES:
        raise InputError(f"{count:,} frames are past the limit of {MAX_FRAMES:,}. Pick some with --frames")


def _grey(colours: np.ndarray) -> np.ndarray:
    grey = np.zeros(colours.shape[:-1])
    for at, weight in enumerate(_LUMA_PER_MILLE):
        grey += np.multiply(colours[..., at], weight, dtype=np.float64)
    return grey / sum(_LUMA_PER_MILLE)


def _saturation(stack: Stack, samples: list[np.ndarray]) -> float | None:
    if stack.pixels.dtype.kind not in "ui":
        return None
    ceiling = int(np.iinfo(stack.pixels.dtype).max)
    if stack.bit_depth and 0 < stack.bit_depth < ceiling.bit_length():
        camera_ceiling = 2**stack.bit_depth - 1
        if all(sample.max() <= camera_ceiling for sample in samples):  # binning and summing go past it
            return float(camera_ceiling)
    return float(ceiling)
