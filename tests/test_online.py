import gc
import itertools
import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pytrack
from bench import scenes
from bench.accuracy_scores import accuracy
from tests.small_runs import long_scene, quick, scene

pytestmark = pytest.mark.filterwarnings("error")


def simulated(frames, **options):
    return pytrack.simulate(**{"frames": frames, "height": 40, "width": 40, "photons": 1000, **options})


def streamed(frames, **options):
    return pd.concat(pytrack.stream(frames, **{"sweeps": 20, **options}), ignore_index=True)


@pytest.mark.parametrize("name", ["bright", "dim"])
@pytest.mark.slow
def test_the_scores_are_within_three_hundredths_of_the_offline_ones(name):
    movie, truth = scenes.make(name, 1)
    online = accuracy(pd.concat(pytrack.stream(iter(movie))), truth, movie.shape)
    offline = accuracy(pytrack.track(movie).tracks, truth, movie.shape)
    assert online["spots"] > offline["spots"] - 0.03
    assert online["links"] > offline["links"] - 0.03
    assert online["coverage"] > 0.9


@pytest.mark.parametrize("lag", [1, 5, 16, 50])
def test_every_frame_is_given_once_in_order_and_within_the_lag(lag):
    movie, truth = simulated(21, survival=1, seed=2)
    read, tables = [], []
    for table in pytrack.stream((read.append(0) or frame for frame in movie), lag=lag, sweeps=20):
        assert len(read) - 1 - table.attrs["frames"].start <= lag
        assert table.frame.isin(table.attrs["frames"]).all()
        tables.append(table)
    assert [frame for table in tables for frame in table.attrs["frames"]] == list(range(21))
    assert accuracy(pd.concat(tables), truth, movie.shape)["links"] > 0.9


def test_particles_keep_their_numbers_across_tables_and_blinks():
    frame, y, x = np.indices((70, 24, 32))
    is_lit = frame % 8 != 7  # dark in the last frame of every table
    light = np.exp(-((x - 8) ** 2 + (y - 12) ** 2) / 3) * is_lit
    light += np.exp(-((x - 22 - np.sin(frame)) ** 2 + (y - 12) ** 2) / 3)
    tracks = pd.concat(pytrack.stream(np.random.default_rng(0).poisson(40 + 150 * light)), ignore_index=True)
    assert sorted(tracks.groupby("particle").size()) == [62, 70]
    assert set(tracks.particle) == {0, 1}
    assert tracks.link_probability.isna().equals(~tracks.particle.duplicated())
    assert tracks.dtypes.equals(quick().tracks.dtypes)


@pytest.mark.slow
def test_a_stream_may_start_empty_bleach_and_fill_again():
    (first, early), (second, late) = (simulated(24, psf_sigma=1.8, density=0.003, seed=n) for n in (1, 2))
    empty = simulated(48, density=0)[0]
    movie = np.concatenate([empty, first, empty, second])
    truth = pd.concat(
        [
            early.assign(frame=early.frame + 48),
            late.assign(frame=late.frame + 120, particle=late.particle + 999),
        ]
    )
    tracks = streamed(movie, sweeps=40)
    assert accuracy(tracks, truth, movie.shape)["links"] > 0.85
    assert len(tracks.query("frame < 48 or 72 <= frame < 120")) < 3
    assert tracks.width.median() == pytest.approx(1.8, rel=0.1)


@pytest.mark.slow
def test_an_empty_field_on_a_noisy_camera_gives_next_to_nothing():
    assert len(pd.concat(pytrack.stream(scenes.make("empty", 1)[0]))) < 5


@pytest.mark.parametrize("blank", [0, np.nan])
def test_blank_frames_before_and_within_a_stream_cost_nothing_else(blank):
    movie, truth = scene()
    closed = np.full((40, *movie.shape[1:]), blank)
    tracks = streamed(np.concatenate([closed, movie, closed, movie]))
    for start in (40, 92):
        part = tracks.assign(frame=tracks.frame - start).query("0 <= frame < 12")
        assert accuracy(part, truth, movie.shape)["spots"] > 0.9


@pytest.mark.slow
def test_a_stream_may_start_before_the_laser_is_on():
    dark, (movie, truth) = simulated(40, density=0, background=0)[0], simulated(40, density=0.004, seed=1)
    tracks = streamed(np.concatenate([dark, movie]), sweeps=40)
    assert accuracy(tracks, truth.assign(frame=truth.frame + 40), movie.shape)["spots"] > 0.9


def test_a_background_that_fades_is_followed():
    movie, truth = simulated(80, seed=2)
    glow = 300 * np.exp(-np.arange(80) / 25)[:, None, None] * np.hanning(40)
    tracks = streamed(movie + 2 * np.random.default_rng(0).poisson(glow + 0 * movie))
    assert accuracy(tracks, truth, movie.shape)["spots"] > 0.9


@pytest.mark.slow
def test_an_endless_stream_neither_grows_in_memory_nor_warms_up_again(caplog):
    movie, _ = simulated(16, height=64, width=64)
    caplog.set_level(logging.DEBUG, "pytrack")
    tables = pytrack.stream(itertools.cycle(movie), sweeps=2)
    list(itertools.islice(tables, 4))
    warm_ups = caplog.text.count("Learning the model")
    tracemalloc.start()
    try:
        sizes = []
        for count in (6, 12):
            assert all(len(table) for table in itertools.islice(tables, count))
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < movie.nbytes  # of 16 frames, after 96 more
    assert caplog.text.count("Learning the model") == warm_ups > 0


@pytest.mark.slow
def test_neither_threads_nor_a_camera_that_reuses_its_buffer_change_the_tracks():
    movie, truth = long_scene()
    buffer, lag = np.empty_like(movie[0]), len(movie) - 3
    tracks = streamed(movie, lag=lag, threads=1)
    reused = (np.copyto(buffer, frame) or buffer for frame in movie)
    assert_frame_equal(streamed(reused, lag=lag, threads=3), tracks)
    assert accuracy(tracks, truth, movie.shape)["links"] > 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"motion": "velocity"},
        {"preset": "paper"},
        {"states": 2, "drift": True, "seed": 3},
        {"psf_sigma": 1.3, "fixed": {"background": 180, "survival": 0.95}},
        {"invert": True},
        {"mask": np.broadcast_to(np.arange(40) < 25, (40, 40))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_options_of_track_hold_through_the_stream(options):
    movie, truth = simulated(42, density=0.003, seed=1)
    tracks = streamed(2000 - movie if "invert" in options else movie, **options)
    assert accuracy(tracks, truth[truth.x < 24.5] if "mask" in options else truth, movie.shape)["spots"] > 0.8


def test_no_frames_give_no_tables():
    assert list(pytrack.stream([])) == []


@pytest.mark.parametrize(
    "options",
    [
        {"lag": 0},
        {"lag": None},
        {"lag": 2.5},
        {"states": 9},
        {"threads": 0},
        {"fixed": {"background": [1, 2]}},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_before_a_frame_is_read(options):
    with pytest.raises(pytrack.InputError, match=next(iter(options))):
        pytrack.stream(iter(lambda: pytest.fail("a frame was read"), None), **options)


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ("movie.tif", "use pytrack.track"),
        (3, "iterable"),
        (scene()[0][:1], "single frame"),
        (scene()[0][0], r"Frame 0 has shape \(40,\)"),
        ([scene()[0][0], scene()[0][0].T], "Frame 1 has shape"),
        ([scene()[0][0], None], "Frame 1 has shape"),
        ([[[1, 2], [3]]], "Frame 0 is not an array"),
        (scene()[0][:, :3], "too small"),
        (scene()[0] * 1e20, "Divide"),
        (scene()[0] * 1e-20, "Multiply"),
    ],
)
def test_what_is_no_stream_of_frames_gets_its_cause(frames, cause):
    with pytest.raises(pytrack.InputError, match=cause):
        list(pytrack.stream(frames))
