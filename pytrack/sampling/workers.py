"""Threads that each build their own residual, so that memory is bounded and they share nothing."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pytrack._core.likelihood import Cache
from pytrack.errors import Interrupted
from pytrack.model import residual
from pytrack.model.state import ChainState
from pytrack.sampling.frames import FrameSource

READ_PIXELS = 1 << 19  # read this many at a time, which the processor's cache holds until they are used

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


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

    def build_residual(self, source: FrameSource, state: ChainState, start: int, stop: int) -> Cache:
        """This thread's cache, holding these frames' residual."""
        _, height, width = source.shape
        thread = threading.current_thread().name
        cache = self._caches.get(thread)
        if cache is None or len(cache.planes) < stop - start:
            cache = self._caches[thread] = Cache(max(source.window_frames, stop - start), height, width)
        residual.prepare_cache(cache, state, start, stop)
        chunk, length = max(READ_PIXELS // source.frame_pixels, 1), state.model.background.block_frames
        for block in range(start // length, (stop - 1) // length + 1):
            builder, last = residual.ResidualBuilder(state, block), min((block + 1) * length, stop)
            for first in range(max(block * length, start), last, chunk):
                self.check_stop()
                builder.build(cache, first, source.read(first, min(first + chunk, last)))
        return cache
