"""The frames as the sampler sees them: bright spots on a dark ground, read on demand."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

KEPT_PIXELS = 1 << 24  # a movie up to this size (64 MB) is read once
WINDOW_PIXELS = 1 << 22  # 32 MB of cache a thread
SWEPT_SHARE = 3  # a long movie is swept in thirds of that, which the processor's last cache holds
WINDOW_FRAMES = (8, 256)  # least and most
BLOCK_FRAMES = 64  # most frames that share one pattern of background


class Source(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    def read(self, start: int, stop: int) -> NDArray[np.float32]: ...


class Frames:
    """Frames in memory, as a source."""

    def __init__(self, images: NDArray[np.float32]) -> None:
        self.images = images
        self.shape = images.shape[0], images.shape[1], images.shape[2]

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        return self.images[start:stop]


class FrameSource:
    def __init__(self, source: Source, *, invert: bool = False, saturation: float | None = None) -> None:
        self.shape, self.is_inverted = source.shape, invert
        highest = math.inf if saturation is None else float(saturation)
        self.pixel_range = (-highest, math.inf) if invert else (-math.inf, highest)
        least, most = WINDOW_FRAMES
        self._room = min(max(WINDOW_PIXELS // self.frame_pixels, least), most, self.shape[0])
        self.window_frames = self._room
        if self._room < self.shape[0]:
            self.window_frames = min(self._room, max(self._room // SWEPT_SHARE, 2 * least))
        self._source, self._invert = source, invert
        if math.prod(self.shape) <= KEPT_PIXELS:
            self._source, self._invert = Frames(self.read(0, self.shape[0])), False

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        """Not to be written to."""
        images = self._source.read(start, stop)
        return -images if self._invert else images

    @property
    def frame_pixels(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def block_frames(self) -> int:
        blocks = math.ceil(self.shape[0] / min(self._room, BLOCK_FRAMES))
        return math.ceil(self.shape[0] / blocks)

    def excerpt(self, starts: list[int], length: int) -> FrameSource:
        """Runs of frames, end to end."""
        excerpt = FrameSource(Frames(np.concatenate([self.read(start, start + length) for start in starts])))
        excerpt.pixel_range, excerpt.window_frames = self.pixel_range, length  # windows for each thread
        return excerpt
