"""Small movies, and short runs on them."""

import threading
from functools import cache

import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import pytrack
from bench.accuracy_scores import accuracy
from pytrack.sampling.frames import ArrayFrames, FrameSource

SHAPE = (12, 36, 40)


@cache
def scene():
    frames, height, width = SHAPE
    movie, truth = pytrack.simulate(
        frames=frames, height=height, width=width, density=0.003, photons=1000, survival=1, seed=548
    )
    movie.flags.writeable = False
    return movie, truth


@cache
def long_scene():
    """Too many frames for one window."""
    movie, truth = pytrack.simulate(
        frames=260, height=16, width=16, density=0.005, diffusion=0.001, photons=1000, survival=1, seed=2
    )
    assert FrameSource(ArrayFrames(movie)).window_frames < len(movie) / 3
    return movie, truth


def quick(movie=None, **options):
    return pytrack.track(scene()[0] if movie is None else movie, **{"sweeps": 30, **options})


def stop_after(rounds, path, movie=None, **options):
    """Leaves a checkpoint, unless warm-up was not over."""
    stop, movie = threading.Event(), scene()[0] if movie is None else movie
    with pytrack.Sampler(movie, checkpoint=path, stop=stop, **{"sweeps": 30, **options}) as sampler:
        for _ in range(rounds):
            sampler.step()
        stop.set()
        with pytest.raises(pytrack.Interrupted):
            sampler.result() if sampler.done else sampler.step()


def spot_score(tracks, truth=None):
    return accuracy(tracks, scene()[1] if truth is None else truth, SHAPE)["spots"]


def assert_same(result, other):
    assert_frame_equal(result.tracks, other.tracks, check_exact=True)
    assert result.summary == other.summary
    assert result.draws.parameters.keys() == other.draws.parameters.keys()
    for name, draws in result.draws.parameters.items():
        assert_array_equal(draws, other.draws.parameters[name])
    assert len(result.draws) == len(other.draws)
    for index in range(len(result.draws)):
        assert_frame_equal(result.draws.tracks(index), other.draws.tracks(index), check_exact=True)
