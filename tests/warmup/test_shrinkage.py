import numpy as np
import pytest
from scipy import ndimage

from pytrack.model.imaging import cosines
from pytrack.warmup import shrinkage

SHAPE = (96, 120)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape or SHAPE, np.float32)


def smoothed(image):
    return cosines.synthesise(shrinkage.smooth_locally(image, np.ones(SHAPE, np.float32), np.pi), SHAPE)


@pytest.mark.parametrize("counts", [(7, 9), SHAPE])
def test_cosines_turn_into_an_image_and_back(counts):
    coefficients = noise(0, *counts)
    image = cosines.synthesise(coefficients, SHAPE)
    np.testing.assert_allclose(cosines.analyse(image, counts), coefficients, atol=1e-4)
    assert image.mean() == pytest.approx(coefficients[0, 0] / np.sqrt(image.size), abs=1e-5)


def test_noise_alone_leaves_next_to_no_pattern():
    assert smoothed(noise(1)).std() < 0.05


def test_a_texture_is_kept_where_it_is_and_nowhere_else():
    texture = 12 * ndimage.gaussian_filter(noise(2), 1.5) * (np.arange(SHAPE[1]) < 40)
    found = smoothed(texture + noise(3))
    assert (found - texture)[:, :40].std() < 0.3 * texture[:, :40].std()
    assert found[:, 90:].std() < 0.15


def test_stripes_are_what_both_halves_of_a_line_share():
    offsets, halves = 3 * noise(4, 20, 96), noise(5, 2, 20, 96)
    assert shrinkage.stripes(halves) is None
    assert (shrinkage.stripes(halves + offsets) - offsets).std() < 0.9


@pytest.mark.parametrize("grid", [(1, 1), (7, 50), (48, 60), SHAPE])
def test_a_coarser_grid_holds_the_means_of_its_cells(grid):
    image = noise(5)
    rows, columns = (np.arange(1, count) * size // count for size, count in zip(SHAPE, grid, strict=True))
    means = [[cell.mean() for cell in np.split(band, columns, axis=1)] for band in np.split(image, rows)]
    np.testing.assert_allclose(shrinkage.resampled(image, grid), means, atol=1e-6)
