"""A small movie, and runs on it that skip most of warm-up."""

from functools import cache
from unittest import mock

from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import pytrack
from bench.accuracy_scores import accuracy

SHAPE = (12, 36, 40)


@cache
def scene():
    frames, height, width = SHAPE
    movie, truth = pytrack.simulate(
        frames=frames, height=height, width=width, density=0.003, photons=1000, survival=1, seed=548
    )
    movie.flags.writeable = False
    return movie, truth


def short_warm_up():
    return mock.patch("pytrack.posterior.stopping.SWEEP_RANGE", (48, 48))


def quick(movie=None, **options):
    with short_warm_up():
        return pytrack.track(scene()[0] if movie is None else movie, **{"sweeps": 30, **options})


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
