"""Cuts a movie's frames and spots into windows or blocks."""

from __future__ import annotations

import math
from itertools import pairwise

from pytrack._core.likelihood import Cache
from pytrack._core.prior import Prior
from pytrack._core.window import Window
from pytrack.model.model import Model
from pytrack.model.tracks import Spots, frame_slice

RUN_PIXELS = 500_000


def lay_windows(frames: int, length: int, shift: int) -> list[tuple[int, int]]:
    """(start, stop) of each window. Every start but frame 0 is frozen, so seams must move between rounds."""
    if frames <= length:
        return [(0, frames)]
    return list(pairwise([0, *range(2 + shift % (length - 1), frames, length), frames]))


def lay_blocks(model: Model) -> list[tuple[int, int]]:
    return list(pairwise([*range(0, model.frames, model.background.block_frames), model.frames]))


def lay_runs(model: Model) -> list[tuple[int, int]]:
    """Parts of blocks that stay in the processor's cache, for work on each frame alone."""
    length = RUN_PIXELS // math.prod(model.shape[1:]) + 1
    starts = [
        start + (stop - start) * part // parts
        for start, stop in lay_blocks(model)
        for parts in [max((stop - start) // length, 1)]
        for part in range(parts)
    ]
    return list(pairwise([*starts, model.frames]))


def open_window(cache: Cache | None, prior: Prior, spots: Spots, start: int, stop: int) -> Window:
    rows = frame_slice(spots, start, stop + 1)
    return Window(cache, prior, spots[rows], rows.start, start + (start > 0), stop)


def open_block(cache: Cache, prior: Prior, spots: Spots, start: int, stop: int) -> Window:
    """With no frozen frame among the cache's, for steps that move no link."""
    rows = frame_slice(spots, start, stop + 1)
    return Window(cache, prior, spots[rows], rows.start, start, stop)
