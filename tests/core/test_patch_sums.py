"""Warm-up's sums about single spots, against NumPy over whole frames."""

import numpy as np
import pytest
from scipy import linalg

from pytrack._core.likelihood import Cache
from pytrack._core.patch_sums import power_sums, ring_sums
from pytrack.model.imaging.psf import Psf, render
from pytrack.model.tracks import make_spots

SHAPE, FIRST, RADIUS = (23, 30), 5, 7
PROFILE = Psf(radii=(4, 5, 6)).with_halo(0.2).profile(1.3)
SPOTS = {
    "round": {"x": 14.27, "y": 11.61},
    "tilted and wide": {"x": 13.8, "y": 10.13, "size": 0.3, "stretch": 0.4, "shear": -0.3},
    "in a corner": {"x": 28.9, "y": 0.37, "shear": 0.2},
    "on the rim": {"x": -1.73, "y": 20.2},
}


@pytest.fixture
def cache():
    rng, cache = np.random.default_rng(0), Cache(2, *SHAPE)
    cache.set_frames(FIRST, 2)
    cache.set_psf(PROFILE)
    cache.weights[:] = rng.uniform(0.5, 2, cache.weights.shape) * (rng.random(cache.weights.shape) > 0.05)
    cache.weighted[:] = cache.weights * rng.normal(size=cache.weights.shape)
    return cache


@pytest.fixture(params=SPOTS)
def spots(request):
    return make_spots(1, frame=FIRST + 1, intensity=50, **SPOTS[request.param])


def patch(cache, spots):
    """Whitened offsets, and the residual and the weights, which are zero beyond the frame."""
    x, y, size, stretch, shear = (float(spots[name][0]) for name in ("x", "y", "size", "stretch", "shear"))
    mean = np.sqrt(1 + stretch**2 + shear**2)
    covariance = np.exp(2 * size) * np.array([[mean + stretch, shear], [shear, mean - stretch]])
    rows, columns = np.indices((2 * RADIUS + 1,) * 2).reshape(2, -1) - RADIUS + [[round(y)], [round(x)]]
    offsets = np.linalg.solve(linalg.sqrtm(covariance), [columns - x, rows - y])
    images = cache.weighted[1], cache.weights[1], render(spots, PROFILE, np.array([FIRST + 1]), SHAPE)[0]
    return offsets, *(np.pad(each, 2 * RADIUS)[rows + 2 * RADIUS, columns + 2 * RADIUS] for each in images)


def test_rings_hold_the_spots_own_light(cache, spots):
    offsets, weighted, weights, light = patch(cache, spots)
    distances = np.hypot(*offsets)
    used = (distances < 12 * 0.5) & (weights > 0)
    terms = weights, weighted + weights * light, weights * distances**2
    expected = [np.bincount((distances[used] / 0.5).astype(int), each[used], 12) for each in terms]
    [misfit], [sums] = ring_sums(cache, spots, RADIUS, 0.5, 12)
    np.testing.assert_allclose(sums, expected, rtol=1e-4, atol=1e-4)
    assert misfit == pytest.approx(np.mean(weighted[used] ** 2 / weights[used]), rel=1e-4)


def test_powers_under_a_bell(cache, spots):
    offsets, weighted, weights, _ = patch(cache, spots)
    x, y = offsets / 1.4
    bell = np.exp(-(x**2 + y**2) / 2)
    [pulls], [energies], [on_flank] = power_sums(cache, spots, RADIUS, 1.4)
    for sums, values in ((pulls, weighted * bell), (energies, weights * bell**2)):
        powers = range(len(sums))
        expected = [[values @ (x**i * y**j) * (i + j in powers) for j in powers] for i in powers]
        np.testing.assert_allclose(sums, expected, rtol=1e-4, atol=1e-4)
    flank = np.sqrt(bell) * (1 - bell) ** 2
    assert on_flank == pytest.approx(np.average(weights * np.sqrt(bell), weights=flank), rel=1e-4)


@pytest.mark.parametrize("place", [{"frame": FIRST + 2}, {"x": 500}, {"y": -40}, {"x": np.nan}, {"y": 1e30}])
def test_a_spot_beyond_the_cache_has_no_sums(cache, place):
    spots = make_spots(1, **{"frame": FIRST, "x": 9, "y": 9, "intensity": 50} | place)
    sums = *ring_sums(cache, spots, RADIUS, 0.5, 12), *power_sums(cache, spots, RADIUS, 1.4)
    assert not any(each.any() for each in sums)
