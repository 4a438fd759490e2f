import copy
import pickle

import numpy as np
import pytest
from scipy.special import ndtr

import pytrack
from pytrack.errors import InputError

SHAPE = (2, 15, 19)


def spot_image(x, y, intensity, sigma=1.2, radius=4):
    rows, columns = np.indices(SHAPE[1:])
    window = (abs(columns - round(x)) <= radius) & (abs(rows - round(y)) <= radius)
    return (
        intensity
        * window
        * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / (2 * sigma**2))
        / (2 * np.pi * sigma**2)
    )


@pytest.fixture
def movie():
    rng = np.random.default_rng(0)
    pixels, weights = rng.normal(20, 2, SHAPE), rng.uniform(0.1, 0.4, SHAPE[1:])
    pixels[1, 6, 7], pixels[1, 5, 8], weights[7, 7] = np.nan, np.inf, 0
    return pixels, np.array([19.0, 21.0])[:, None, None], weights


@pytest.fixture
def likelihood(movie):
    return pytrack.Likelihood(*movie, psf_sigma=1.2, radius=4, pixel_integrated=False)


def gain(movie, frame, light):
    pixels, background, weights = movie
    residual = (pixels - background)[frame]
    is_usable = np.isfinite(residual)
    return (weights * light * (np.where(is_usable, residual, 0) - light / 2))[is_usable].sum()


@pytest.mark.parametrize(("x", "y"), [(7.3, 6.2), (0.2, 14.4), (-2.0, 3.0), (500.0, 3.0)])
def test_a_score_is_the_change_in_gaussian_log_likelihood(movie, likelihood, x, y):
    assert likelihood.score(1, x, y, 40) == pytest.approx(gain(movie, 1, spot_image(x, y, 40)), abs=1e-3)


def test_scores_broadcast_and_change_nothing(movie, likelihood):
    before, x = likelihood.residual(0), np.linspace(0, 18, 37) + 0.1
    scores = likelihood.score([[0], [1]], x, 6.2, 40)
    expected = [[gain(movie, frame, spot_image(each, 6.2, 40)) for each in x] for frame in range(2)]
    assert scores == pytest.approx(np.array(expected), abs=1e-3)
    np.testing.assert_array_equal(likelihood.residual(0), before)
    assert likelihood.score([], [], [], []).shape == (0,)


def test_adding_overlapping_spots_gives_their_joint_gain_and_removing_undoes_it(movie, likelihood):
    before, spots = likelihood.residual(1), (1, [7.3, 8.1], [6.2, 6.9], [40, 25])
    light = spot_image(7.3, 6.2, 40) + spot_image(8.1, 6.9, 25)
    assert likelihood.add(*spots) == pytest.approx(gain(movie, 1, light), abs=1e-3)
    np.testing.assert_allclose(likelihood.residual(1), before - light, atol=1e-4)
    assert likelihood.remove(*spots) == pytest.approx(-gain(movie, 1, light), abs=1e-3)
    np.testing.assert_allclose(likelihood.residual(1), before, atol=1e-4)


def test_the_residual_is_nan_just_on_ignored_pixels(movie, likelihood):
    expected = (movie[0] - movie[1])[1]
    expected[5, 8] = expected[7, 7] = np.nan
    np.testing.assert_allclose(likelihood.residual(1), expected, atol=1e-4)


def test_the_default_spot_is_a_gaussian_integrated_over_pixels():
    dark = pytrack.Likelihood(np.zeros(SHAPE), psf_sigma=1.3)
    dark.add(0, 9.3, 7.1, 1000)
    rows, columns = (np.diff(ndtr((np.arange(n + 1) - 0.5 - at) / 1.3)) for n, at in ((15, 7.1), (19, 9.3)))
    expected = 1000 * np.outer(rows, columns)
    np.testing.assert_allclose(-dark.residual(0), expected, atol=0.004 * expected.max())


def test_a_halo_takes_its_share_of_the_light():
    dark = pytrack.Likelihood(
        np.zeros(SHAPE), psf_sigma=1, radius=7, halo=0.3, halo_ratio=2, pixel_integrated=False
    )
    dark.add(0, 9.3, 7.1, 100)
    expected = spot_image(9.3, 7.1, 70, 1, 7) + spot_image(9.3, 7.1, 30, 2, 7)
    np.testing.assert_allclose(-dark.residual(0), expected, atol=1e-3)


@pytest.mark.parametrize("masked", range(3), ids=["pixels", "background", "weights"])
def test_a_masked_pixel_is_ignored(masked):
    arrays, mask = [np.full(SHAPE, value) for value in (25.0, 20.0, 0.5)], np.zeros(SHAPE, bool)
    mask[1, 5:8, 6] = True
    expected = pytrack.Likelihood(*arrays[:2], np.where(mask, 0, arrays[2]), psf_sigma=1)
    arrays[masked] = np.ma.array(np.where(mask, 1e6, arrays[masked]), mask=mask)
    likelihood = pytrack.Likelihood(*arrays, psf_sigma=1)
    np.testing.assert_array_equal(np.isnan(likelihood.residual(1)), mask[1])
    assert likelihood.score(1, 6, 6, 40) == expected.score(1, 6, 6, 40)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
)
def test_a_copy_starts_the_same_and_goes_its_own_way(likelihood, duplicate):
    likelihood.add(1, 7.3, 6.2, 40)
    before, other = likelihood.residual(1), duplicate(likelihood)
    np.testing.assert_array_equal(other.residual(1), before)
    assert other.add(1, 8, 6, 30) == pytest.approx(likelihood.score(1, 8, 6, 30), abs=1e-3)
    np.testing.assert_array_equal(likelihood.residual(1), before)


def test_the_callers_arrays_are_copied_whatever_their_layout():
    pixels = np.arange(np.prod(SHAPE), dtype=">u2").reshape(SHAPE)[:, ::-1]
    pixels.flags.writeable = False
    likelihood = pytrack.Likelihood(pixels, psf_sigma=1)
    likelihood.add(0, 5, 5, 100)
    np.testing.assert_array_equal(likelihood.residual(1), pixels[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pixels": np.zeros((4, 4))}, r"\(t, y, x\)"),
        ({"pixels": np.zeros((0, 4, 4))}, r"\(t, y, x\)"),
        ({"pixels": "movie.tif"}, "real numbers"),
        ({"pixels": np.zeros(SHAPE, complex)}, "real numbers"),
        ({"background": np.zeros(3)}, "broadcast"),
        ({"weights": -1}, "not negative"),
        ({"weights": np.nan}, "finite"),
        ({"psf_sigma": 0}, "psf_sigma"),
        ({"psf_sigma": None}, "psf_sigma"),
        ({"radius": 1000}, "radius"),
        ({"halo": 2}, "halo"),
    ],
)
def test_a_likelihood_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        pytrack.Likelihood(**{"pixels": np.zeros(SHAPE), "psf_sigma": 1.0} | arguments)


@pytest.mark.parametrize("method", ["score", "add", "remove"])
@pytest.mark.parametrize(
    ("spot", "message"),
    [
        ((2, 1, 1, 1), "frame"),
        ((-1, 1, 1, 1), "frame"),
        ((0.5, 1, 1, 1), "frame"),
        ((0, [1, np.nan], 1, 1), "finite"),
        ((0, 1, 1, 1e300), "finite"),
        ((0, [1, 2], [1, 2, 3], 1), "broadcast"),
        ((0, "left", 1, 1), "real numbers"),
    ],
)
def test_bad_spots_are_refused_and_change_nothing(likelihood, method, spot, message):
    before = likelihood.residual(0)
    with pytest.raises(InputError, match=message):
        getattr(likelihood, method)(*spot)
    np.testing.assert_array_equal(likelihood.residual(0), before)


@pytest.mark.parametrize("frame", [-1, 2, 0.5, None])
def test_the_residual_of_a_frame_that_is_not_there_is_refused(likelihood, frame):
    with pytest.raises(InputError, match="frame"):
        likelihood.residual(frame)
