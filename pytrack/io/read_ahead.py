"""Takes a long movie's counts into memory before a run, which would otherwise read them a dozen times."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from pytrack.io.movie import Movie
from pytrack.memory_caps import memory_caps
from pytrack.sampling.frames import KEPT_PIXELS


def is_worth_keeping(movie: Movie) -> bool:
    """An array or a small movie is in memory anyway. Under a cap, the memory may be missed later."""
    is_file = movie.describe()["path"] is not None
    return is_file and math.prod(movie.shape) > KEPT_PIXELS and not memory_caps()


@contextmanager
def reading_ahead(movie: Movie, threads: int, stop: threading.Event) -> Iterator[None]:
    """Reads beside the block, given a second thread. A failure is left for the run to meet and report."""
    if threads == 1 or not is_worth_keeping(movie):
        yield
        return

    def for_each(keep: Callable[[int], bool], starts: range) -> list[bool]:
        return list(pool.map(lambda start: not stop.is_set() and keep(start), starts))

    with ThreadPoolExecutor(threads + 1, "pytrack") as pool:  # one only hands out the work
        reading = pool.submit(movie.keep_counts, for_each)
        yield
        reading.exception()  # waits, since a pool that is closing takes no more work
