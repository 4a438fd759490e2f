"""Windows of frames: each builds its own residual, so memory is bounded and threads share nothing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pytrack._core.likelihood import Cache
from pytrack._core.prior import Prior
from pytrack._core.window import Window
from pytrack.errors import Interrupted
from pytrack.model.conjugate import Parameters
from pytrack.model.model import Model
from pytrack.model.tracks import Spots, frame_slice
from pytrack.sampling.frames import FrameSource

READ_PIXELS = 1 << 19  # read this many at a time, which the processor's cache holds until they are used

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class State:
    """One point of a chain. Never changed in place, so an interrupted round loses only itself."""

    model: Model
    parameters: Parameters
    spots: Spots


class Workers:
    """Threads, each with a cache of its own that it reuses."""

    def __init__(self, threads: int, stop: threading.Event | None = None) -> None:
        self._threads, self._stop = threads, stop
        self._pool: ThreadPoolExecutor | None = None
        self._caches: dict[str, Cache] = {}  # by the thread's name, which the next pool gives again
        self._abandoned = False

    def check_stop(self) -> None:
        if self._abandoned or (self._stop is not None and self._stop.is_set()):
            raise Interrupted

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        """In the order of the tasks, whichever thread ran them."""
        tasks = list(tasks)
        self.check_stop()
        if self._threads == 1 or len(tasks) == 1:
            return [work(task) for task in tasks]
        self._pool = self._pool or ThreadPoolExecutor(self._threads, "pytrack")
        try:
            return list(self._pool.map(work, tasks))
        except BaseException:
            self._abandoned = True
            self.close()
            self._abandoned = False
            raise

    def close(self) -> None:
        """End the threads, so that none is alive across a fork. The next `map` starts new ones."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def expose(self, footage: FrameSource, state: State, start: int, stop: int) -> Cache:
        """This thread's cache, holding these frames' residual."""
        _, height, width = footage.shape
        thread = threading.current_thread().name
        cache = self._caches.get(thread)
        if cache is None or len(cache.planes) < stop - start:
            cache = self._caches[thread] = Cache(max(footage.window_frames, stop - start), height, width)
        camera, parameters = state.model.camera, state.parameters
        cache.hold(start, stop - start)
        cache.set_shapes(state.model.optics.shapes(parameters["psf_sigma"]))
        camera.tune_proposals(cache, parameters)
        chunk = max(READ_PIXELS // footage.frame_pixels, 1)
        for block in range(start // camera.span, (stop - 1) // camera.span + 1):
            pattern, last = camera.masked_pattern(block), min((block + 1) * camera.span, stop)
            for first in range(max(block * camera.span, start), last, chunk):
                self.check_stop()
                images = footage.read(first, min(first + chunk, last))
                camera.expose(cache, parameters, first, images, pattern, state.spots)
        return cache


def lay_windows(frames: int, length: int, shift: int) -> list[tuple[int, int]]:
    """(start, stop) of each window. Every start but frame 0 is frozen, so seams must move between rounds."""
    if frames <= length:
        return [(0, frames)]
    return list(pairwise([0, *range(2 + shift % (length - 1), frames, length), frames]))


def lay_blocks(model: Model) -> list[tuple[int, int]]:
    return list(pairwise([*range(0, model.frames, model.camera.span), model.frames]))


def open_window(cache: Cache, prior: Prior, spots: Spots, start: int, stop: int) -> Window:
    held = frame_slice(spots, start, stop + 1)
    return Window(cache, prior, spots[held], held.start, start + (start > 0), stop)


def open_block(cache: Cache, prior: Prior, spots: Spots, start: int, stop: int) -> Window:
    """With no frozen frame among the cache's, for steps that move no link."""
    held = frame_slice(spots, start, stop + 1)
    return Window(cache, prior, spots[held], held.start, start, stop)


def join_windows(pieces: list[Spots]) -> Spots:
    """One array from those of successive windows, whose links count from their own first spots."""
    if len(pieces) == 1:
        return pieces[0]
    offset = 0
    for piece in pieces:
        successors = piece["next"]
        np.add(successors, offset, out=successors, where=successors >= 0)
        offset += len(piece)
    as_bytes = np.concatenate([piece.view(np.uint8) for piece in pieces])  # much faster than by field
    return as_bytes.view(pieces[0].dtype)
