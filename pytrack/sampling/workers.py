"""Threads that each build their own residual, so that memory is bounded and they share nothing."""

from __future__ import annotations

import math
import operator
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from pytrack._core.likelihood import Cache, aligned_zeros
from pytrack.errors import Interrupted
from pytrack.model import residual
from pytrack.model.state import ChainState
from pytrack.model.tracks import frame_slice
from pytrack.sampling.frames import WINDOW_PIXELS, FrameSource
from pytrack.sampling.windows import lay_blocks

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class _Kept(NamedTuple):
    made_of: tuple[object, ...]
    planes: NDArray[np.float32]

    def suits(self, source: FrameSource, state: ChainState) -> bool:
        return all(map(operator.is_, self.made_of, (source, *residual.ingredients(state))))


def _take(waiting: deque[Task]) -> Task | None:
    try:
        return waiting.popleft()
    except IndexError:  # another thread may take the last between a look and the taking
        return None


class Workers:
    """Threads, each with a cache of its own that it reuses."""

    def __init__(self, threads: int, stop: threading.Event | None = None) -> None:
        self._threads, self._stop = threads, stop
        self._pool: ThreadPoolExecutor | None = None
        self._local = threading.local()
        self._caches: dict[str, Cache] = {}  # by the thread's name, which the next pool gives again
        self._kept: _Kept | None = None
        self._abandoned = False

    def check_stop(self) -> None:
        if self._abandoned or (self._stop is not None and self._stop.is_set()):
            raise Interrupted

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> list[Outcome]:
        """In the order of the tasks, whichever thread ran them. The caller's is one of those."""
        waiting, outcomes = deque(enumerate(tasks)), dict[int, Outcome]()

        def work_through() -> None:
            try:
                while (taken := _take(waiting)) is not None:
                    self.check_stop()
                    outcomes[taken[0]] = work(taken[1])
            finally:
                waiting.clear()

        if (helpers := min(self._threads, len(waiting)) - 1) > 0 and self._has_help:
            with self._busy() as pool:
                futures = [pool.submit(work_through) for _ in range(helpers)]
                work_through()
                for future in futures:
                    if not future.cancel():  # one that has not begun waits behind other work
                        future.result()
        else:
            work_through()
        return [outcomes[index] for index in range(len(outcomes))]

    @contextmanager
    def meanwhile(self, work: Callable[[], Outcome]) -> Iterator[Future[Outcome]]:
        """Does the work beside the block, or first if no other thread can."""
        if not self._has_help:
            future: Future[Outcome] = Future()
            future.set_result(work())
            yield future
            return
        with self._busy() as pool:
            yield (future := pool.submit(work))
            future.result()

    @property
    def _has_help(self) -> bool:
        """The pool's own threads have none, or they could wait for each other for ever."""
        return self._threads > 1 and not hasattr(self._local, "is_helper")

    @contextmanager
    def _busy(self) -> Iterator[ThreadPoolExecutor]:
        """After a failure in the block, the threads drop their work."""
        self._pool = self._pool or ThreadPoolExecutor(
            self._threads - 1, "pytrack", setattr, (self._local, "is_helper", True)
        )
        try:
            yield self._pool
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

    def keep_residual(self, source: FrameSource, state: ChainState) -> None:
        """A small movie's, without the spots. Copying it is much faster than building it, and as exact."""
        if self._kept and self._kept.suits(source, state):
            return
        self._kept = None
        if math.prod(source.shape) <= WINDOW_PIXELS and not state.model.samples_frames:
            empty, blocks = replace(state, spots=state.spots[:0]), lay_blocks(state.model)
            planes = aligned_zeros((source.shape[0], *self._cache(source, 1).planes.shape[1:]))

            def fill(block: tuple[int, int]) -> None:
                planes[slice(*block)] = self._build(source, empty, *block).planes[: block[1] - block[0]]

            self.map(fill, blocks)
            self._kept = _Kept((source, *residual.ingredients(state)), planes)

    def build_residual(self, source: FrameSource, state: ChainState, start: int, stop: int) -> Cache:
        """This thread's cache, holding these frames' residual."""
        if self._kept and self._kept.suits(source, state):
            cache = self._cache(source, stop - start)
            residual.prepare_cache(cache, state, start, stop)
            cache.start_from(self._kept.planes[start:stop])
            cache.spots_gain = cache.add(state.spots[frame_slice(state.spots, start, stop)])
        else:
            cache = self._build(source, state, start, stop)
        if len(dim := state.model.background.spots):
            cache.add(dim[frame_slice(dim, start, stop)])
        return cache

    def _cache(self, source: FrameSource, frames: int) -> Cache:
        thread = threading.current_thread().name
        if thread not in self._caches or len(self._caches[thread].planes) < frames:
            self._caches[thread] = Cache(max(source.window_frames, frames), *source.shape[1:])
        return self._caches[thread]

    def _build(self, source: FrameSource, state: ChainState, start: int, stop: int) -> Cache:
        cache = self._cache(source, stop - start)
        residual.prepare_cache(cache, state, start, stop)
        chunk, length = source.read_frames, state.model.background.block_frames
        for block in range(start // length, (stop - 1) // length + 1):
            builder, last = residual.ResidualBuilder(state, block), min((block + 1) * length, stop)
            for first in range(max(block * length, start), last, chunk):
                self.check_stop()
                builder.build(cache, first, source.read_compactly(first, min(first + chunk, last)))
        return cache
