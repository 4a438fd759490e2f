from dataclasses import replace

import numpy as np
import pytest

from bench.workloads import microscope_state
from pytrack import InputError, Sampler, track
from pytrack._core.kernels import instruction_sets
from pytrack.io.movie import open_movie
from pytrack.sampling import frames
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.workers import Workers

COUNTS = np.random.default_rng(0).integers(0, 1 << 16, (6, 20, 22), np.uint16)


@pytest.fixture(autouse=True)
def every_movie_is_long(monkeypatch):
    monkeypatch.setattr(frames, "KEPT_PIXELS", 0)


def source_of(movie, invert=False):
    return FrameSource(movie, invert=invert, read_compactly=movie.read_compactly)


def with_blank_frame(counts):
    counts = counts.copy()
    counts[2] = 0
    return counts


@pytest.mark.parametrize(
    ("pixels", "options", "invert", "dtype"),
    [
        (COUNTS, {}, False, np.uint16),
        (COUNTS.astype(">u2"), {}, False, np.uint16),
        (COUNTS.astype(np.uint8), {}, False, np.uint16),
        (COUNTS, {"crop": "1:18,2:21", "frames": "1:6"}, False, np.uint16),
        (np.stack([COUNTS, COUNTS[::-1]], 1), {"axes": "TZYX", "project": "max"}, False, np.uint16),
        (COUNTS, {"bin": 2}, False, np.float32),
        (COUNTS, {}, True, np.float32),
        (COUNTS.astype(np.int16), {}, False, np.float32),
        (np.where(COUNTS > 60000, np.inf, COUNTS / 3), {}, False, np.float32),
        (np.ma.masked_greater(COUNTS, 60000), {}, False, np.float32),
        ([*COUNTS[:2], *(COUNTS[2:] - 0.5)], {}, False, np.float32),
        (with_blank_frame(COUNTS), {}, False, np.float32),
    ],
)
def test_frames_stay_counts_only_where_that_keeps_their_values(pixels, options, invert, dtype):
    source = source_of(open_movie(pixels, **options), invert)
    compact = source.read_compactly(1, 4)
    assert compact.dtype == dtype
    assert compact.flags.c_contiguous
    np.testing.assert_array_equal(compact, source.read(1, 4))


def test_counts_of_a_file_that_was_replaced_are_refused(tmp_path):
    np.save(path := tmp_path / "movie.npy", COUNTS)
    source = source_of(open_movie(path))
    np.save(path, np.concatenate([COUNTS, COUNTS]))
    with pytest.raises(InputError, match="has changed since it was opened"):
        source.read_compactly(0, 2)


@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_counts_give_the_same_residual_to_the_bit(instruction_set, monkeypatch):
    monkeypatch.setenv("PYTRACK_SIMD", instruction_set)
    images, state = microscope_state()
    counts = images.clip(0).astype(np.uint16)
    counts[7, 30, 30], counts[8, 40:43, 40:43] = 60000, 65534
    state = state.with_model(sensor=replace(state.model.sensor, spike=8.0))
    movie = open_movie(counts)
    assert source_of(movie).read_compactly(5, 17).dtype == np.uint16
    compact, plain = (
        Workers(1).build_residual(source, state, 5, 17) for source in (source_of(movie), FrameSource(movie))
    )
    assert np.array_equal(compact.weighted, plain.weighted)
    assert np.array_equal(compact.weights, plain.weights)


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize(
    ("pixels", "most", "is_kept"),
    [
        (COUNTS, COUNTS.size, True),
        (COUNTS, COUNTS.size - 1, False),
        (COUNTS / 3, COUNTS.size, False),
        (with_blank_frame(COUNTS), COUNTS.size, True),
    ],
)
def test_counts_that_fit_are_read_once(pixels, invert, most, is_kept, monkeypatch):
    monkeypatch.setattr("pytrack.io.movie.KEPT_COUNTS", most)
    monkeypatch.setattr("pytrack.io.movie.CHUNK_PIXELS", 4 * COUNTS[0].size)
    movie, unkept = open_movie(stored := pixels.copy()), open_movie(pixels)
    movie.keep_counts(Workers(1).map)
    stored[0] += 1
    assert (movie.fingerprint() == unkept.fingerprint()) == is_kept
    source = source_of(movie, invert)
    for frames_read in (source.read(1, 6), source.read_compactly(1, 6)):
        np.testing.assert_array_equal(frames_read, source_of(unkept, invert).read(1, 6))


def test_later_frames_that_are_no_counts_keep_their_values(monkeypatch):
    monkeypatch.setattr("pytrack.io.movie.CHUNK_PIXELS", 2 * COUNTS[0].size)
    movie = open_movie([*COUNTS[:3], COUNTS[3] / np.float32(7), *COUNTS[4:]])
    movie.keep_counts(Workers(1).map)
    np.testing.assert_array_equal(movie.read(3, 4)[0], COUNTS[3] / np.float32(7))


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("caps", "is_kept"), [({}, True), ({"RLIMIT_AS": 1 << 40}, False)])
def test_a_file_is_kept_unless_memory_is_capped_and_gives_an_arrays_tracks(
    caps, is_kept, threads, tmp_path, monkeypatch
):
    monkeypatch.setattr("pytrack.io.read_ahead.memory_caps", lambda: caps)
    monkeypatch.setattr("pytrack.io.read_ahead.KEPT_PIXELS", 0)
    counts = microscope_state()[0].clip(0).astype(np.uint16)
    np.save(path := tmp_path / "movie.npy", counts)
    with Sampler(path, sweeps=4, threads=threads) as sampler:
        sampler.step()
        assert (sampler._movie._counts is not None) == is_kept
        sampler.step()
        assert sampler.result().tracks.equals(track(counts, sweeps=4).tracks)


def test_a_blank_frame_is_missing_however_often_it_and_its_neighbours_were_read():
    source = source_of(open_movie(with_blank_frame(COUNTS)))
    for start, stop in [(0, 2), (3, 6), (0, 6), (2, 3), (1, 4)]:
        is_missing = np.isnan(source.read(start, stop)).all(axis=(1, 2))
        assert is_missing.tolist() == [frame == 2 for frame in range(start, stop)]
