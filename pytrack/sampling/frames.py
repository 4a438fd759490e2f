"""The frames as the sampler sees them: bright spots on a dark ground, read on demand."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

KEPT_PIXELS = 1 << 24  # a movie up to this size (64 MB) is read once
READ_PIXELS = 1 << 21  # at a time: the processor's cache holds them, and threads seldom meet at the GIL
WINDOW_PIXELS = 1 << 22  # 32 MB of cache a thread
SWEPT_SHARE = 3  # a long movie is swept in thirds of that, which the processor's last cache holds
SHARED_PIXELS = 800_000  # a larger movie has two windows or more, for two threads
MIN_WINDOW_FRAMES, MAX_WINDOW_FRAMES = 8, 256
MAX_BLOCK_FRAMES = 64  # that share one pattern of background


class Frames(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    def read(self, start: int, stop: int) -> NDArray[np.float32]: ...


class ArrayFrames:
    def __init__(self, images: NDArray[np.float32]) -> None:
        self.images = images
        self.shape = images.shape[0], images.shape[1], images.shape[2]

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        return self.images[start:stop]


def _blanks(images: NDArray[Any]) -> list[int]:
    """The frames of one value, white or black."""
    probes = images[:, images.shape[1] // 2, :: images.shape[2] // 16 + 1]
    suspects = np.flatnonzero((probes == probes[:, :1]).all(axis=1)).tolist()
    return [frame for frame in suspects if images[frame].min() == images[frame].max()]


class FrameSource:
    """Also sizes the windows that are swept, and the blocks that share a pattern of background."""

    def __init__(
        self,
        frames: Frames,
        *,
        invert: bool = False,
        saturation: float | None = None,
        window_frames: int | None = None,
        read_compactly: Callable[[int, int], NDArray[Any]] | None = None,
    ) -> None:
        self.shape, self.is_inverted, self._saturation = frames.shape, invert, saturation
        count = self.shape[0]
        room = window_frames or min(max(WINDOW_PIXELS // self.frame_pixels, MIN_WINDOW_FRAMES), count)
        room = min(room, MAX_WINDOW_FRAMES)
        swept = room if room == count else min(room, max(room // SWEPT_SHARE, 2 * MIN_WINDOW_FRAMES))
        if count >= 4 * MIN_WINDOW_FRAMES and math.prod(self.shape) > SHARED_PIXELS:
            swept = min(swept, math.ceil(count / 2))
        self.window_frames = window_frames or swept
        self.block_frames = math.ceil(count / math.ceil(count / min(room, MAX_BLOCK_FRAMES)))
        self._frames, self._inverts, self._read_compactly = frames, invert, read_compactly or frames.read
        self._is_picture = bytearray(count)  # as far as is known; a run reads each frame a dozen times
        if math.prod(self.shape) <= KEPT_PIXELS:
            self._frames, self._inverts = ArrayFrames(self.read(0, count)), False
            self._read_compactly = self._frames.read

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """Not to be written to. A blank frame among others was lost or overexposed, so it becomes NaN."""
        return self._as_seen(self._frames.read(start, stop), start)

    def read_compactly(self, start: int, stop: int) -> NDArray[np.float32] | NDArray[np.uint16]:
        """The same values, perhaps as counts, which the core widens in the processor's cache."""
        return self._as_seen(self._read_compactly(start, stop), start)

    def _as_seen(self, images: NDArray[Any], start: int) -> NDArray[Any]:
        frames = slice(start, start + len(images))
        if all(self._is_picture[frames]) or not (blanks := _blanks(images)):
            self._is_picture[frames] = [True] * len(images)
        elif self._has_pictures:
            images = images.astype(np.float32)
            images[blanks] = np.nan
        return np.negative(images, dtype=np.float32) if self._inverts else images

    @cached_property
    def _has_pictures(self) -> bool:
        return not all(_blanks(self._frames.read(frame, frame + 1)) for frame in range(self.shape[0]))

    @property
    def frame_pixels(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def read_frames(self) -> int:
        return max(READ_PIXELS // self.frame_pixels, 1)

    @property
    def pixel_range(self) -> tuple[float, float]:
        """Values at or beyond these are clipped."""
        highest = math.inf if self._saturation is None else float(self._saturation)
        return (-highest, math.inf) if self.is_inverted else (-math.inf, highest)

    def excerpt(self, starts: list[int], length: int) -> FrameSource:
        """Runs of frames, end to end. Each is a block, and as long as a window."""
        images = np.concatenate([self.read(start, start + length) for start in starts])
        as_recorded = ArrayFrames(-images if self.is_inverted else images)
        return FrameSource(
            as_recorded, invert=self.is_inverted, saturation=self._saturation, window_frames=length
        )
