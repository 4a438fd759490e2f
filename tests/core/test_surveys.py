"""Warm-up's passes over whole frames, against NumPy and SciPy, with each instruction set."""

import numpy as np
import pytest
from scipy import ndimage

from pytrack._core import surveys
from pytrack._core.filters import gaussian_filter
from pytrack._core.kernels import instruction_sets
from pytrack._core.likelihood import Cache

FRAMES = 3


@pytest.fixture(params=[(1, 1), (3, 5), (13, 17), (20, 32), (36, 47), (70, 131)], ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("PYTRACK_SIMD", request.param)


@pytest.fixture
def cache(shape, instruction_set):
    rng, cache = np.random.default_rng(0), Cache(FRAMES + 1, *shape)
    cache.set_frames(5, FRAMES)
    cache.weights[:] = rng.uniform(0.5, 2, cache.weights.shape) * (rng.random(cache.weights.shape) > 0.05)
    cache.weighted[:] = cache.weights * rng.normal(size=cache.weights.shape)
    return cache


def close(values):
    return pytest.approx(np.asarray(values), rel=1e-4, abs=1e-4, nan_ok=True)


def test_sums_over_frames_and_over_pixels(cache, shape):
    pattern, wave = np.random.default_rng(1).normal(size=shape), np.array([0.5, -1, 2])
    weighted, weights = cache.weighted, cache.weights
    terms = weighted, weighted * pattern, weights, weights * pattern, weights * pattern**2
    assert surveys.pattern_sums(cache, pattern) == close(np.sum(terms, axis=(2, 3)))
    expected = np.tensordot(wave, weighted, 1), np.tensordot(wave**2, weights, 1)
    assert surveys.pixel_sums(cache, wave) == close(expected)


def test_sums_along_half_lines(cache):
    planes = np.stack([cache.weighted, cache.weights])
    for sums, along in zip(surveys.line_sums(cache), (3, 2), strict=True):
        assert sums == close(np.stack([half.sum(along) for half in np.array_split(planes, 2, along)], 1))


def test_a_background_is_subtracted_from_the_pixels_alone(cache, shape):
    pattern, levels, scales = np.random.default_rng(1).normal(size=shape), [1, 2, 3], [0.5, 0, -1]
    light = np.reshape(levels, (-1, 1, 1)) + np.multiply.outer(scales, pattern)
    expected = cache.weighted - cache.weights * light
    surveys.subtract_background(cache, levels, scales, pattern)
    assert cache.weighted == close(expected)
    assert not cache.planes[..., shape[1] :].any()


def test_stripes_are_subtracted_from_the_pixels_alone(cache, shape):
    rows, columns = (np.random.default_rng(size).normal(size=(FRAMES, size)) for size in shape)
    expected = cache.weighted - cache.weights * (rows[:, :, None] + columns[:, None])
    surveys.subtract_stripes(cache, rows, columns)
    assert cache.weighted == close(expected)
    assert not cache.planes[..., shape[1] :].any()


def test_residuals_are_taken_over_the_larger_of_two_weights(cache, shape):
    shares, least = np.float32([0.5, 2]), np.random.default_rng(1).uniform(0.5, 2, shape).astype(np.float32)
    expected = cache.weighted[1:] / np.maximum(shares[:, None, None] * cache.weights[1:], least)
    assert surveys.over_least_weights(cache, 1, shares, least) == close(expected)
    with pytest.raises(ValueError, match="do not fit"):
        surveys.over_least_weights(cache, 2, shares, least)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_roughness_leaves_out_ignored_pixels_and_the_edge(cache):
    scores = cache.weighted / np.sqrt(cache.weights)
    squares = [ndimage.laplace(each)[1:-1, 1:-1] ** 2 / 20 for each in scores]
    expected = [np.nanmean(each) if np.isfinite(each).sum() > 1 else np.nan for each in squares]
    assert surveys.mean_roughness(cache) == close(expected)


@pytest.mark.parametrize("mode", ["reflect", "constant"])
@pytest.mark.parametrize("sigma", [0.1, 1.3, 12])
def test_the_gaussian_filter_is_scipys(shape, instruction_set, mode, sigma):
    images = np.random.default_rng(2).normal(size=(2, *shape))
    expected = ndimage.gaussian_filter(images, (0, sigma, sigma), mode=mode, truncate=3)
    assert gaussian_filter(images, sigma, mode == "reflect", 3) == close(expected)
    assert gaussian_filter(images[1], sigma, mode == "reflect", 3) == close(expected[1])
