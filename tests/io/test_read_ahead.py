"""Reading a long movie beside other work."""

import threading

import numpy as np
import pytest

from pytrack import InputError
from pytrack.io.movie import open_movie
from pytrack.io.read_ahead import reading_ahead

COUNTS = np.random.default_rng(0).integers(1000, size=(9, 16, 16), dtype=np.uint16)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr("pytrack.io.read_ahead.KEPT_PIXELS", 0)
    monkeypatch.setattr("pytrack.io.movie.CHUNK_PIXELS", 2 * COUNTS[0].size)
    np.save(tmp_path / "movie.npy", COUNTS)
    return tmp_path / "movie.npy"


@pytest.mark.parametrize(
    ("threads", "stops", "is_kept"), [(2, False, True), (1, False, False), (2, True, False)]
)
def test_a_spare_thread_reads_the_whole_movie_unless_it_is_told_to_stop(path, threads, stops, is_kept):
    stop, before = threading.Event(), threading.active_count()
    if stops:
        stop.set()
    with open_movie(path) as movie:
        with reading_ahead(movie, threads, stop):
            pass
        assert (movie._counts is not None) == is_kept
        assert threading.active_count() == before
        np.testing.assert_array_equal(movie.read(0, len(COUNTS)), COUNTS)


def test_a_failure_is_left_for_the_next_read_to_report(path):
    with open_movie(path) as movie:
        with path.open("ab") as file:
            file.write(b"more")
        with reading_ahead(movie, 2, threading.Event()):
            pass
        with pytest.raises(InputError, match="has changed"):
            movie.read(0, 1)
