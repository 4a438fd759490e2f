import numpy as np
import pytest
from scipy.interpolate import BSpline

from pytrack.model.imaging import spline


def design(size, count):
    """SciPy's cubic B-splines on even knots from edge to edge, at the pixels' centres."""
    knots = np.arange(-3, count + 1) * size / (count - 3)
    return BSpline.design_matrix(np.arange(size) + 0.5, knots, 3).toarray()


def fitted(image, weights, shape):
    weights = weights.astype(np.float32)
    return spline.fit((weights * image).astype(np.float32), weights, shape)


def test_the_surface_is_a_tensor_product_of_cubic_b_splines():
    coefficients = np.random.default_rng(0).normal(size=(5, 8))
    expected = design(21, 5) @ coefficients @ design(34, 8).T
    np.testing.assert_allclose(spline.evaluate(coefficients, (21, 34)), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("frame_shape", "spacing"), [((21, 34), 8), ((34, 9), 8), ((6, 5), 50), ((1, 40), 10)]
)
def test_a_fit_is_damped_weighted_least_squares(frame_shape, spacing):
    rng, shape = np.random.default_rng(1), spline.coefficient_shape(frame_shape, spacing)
    image, weights = (
        rng.normal(size=frame_shape),
        rng.uniform(0, 3, frame_shape) * (rng.random(frame_shape) > 0.2),
    )
    basis = np.kron(*map(design, frame_shape, shape))
    information = basis.T * weights.ravel() @ basis
    information += spline.DAMPING * information.diagonal().max() * np.eye(len(information))
    expected = np.linalg.solve(information, basis.T @ (weights * image).ravel())
    np.testing.assert_allclose(fitted(image, weights, shape).ravel(), expected, atol=5e-3)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_a_smooth_surface_is_recovered_across_a_hole_at_any_scale_of_weight(unit):
    rows, columns = np.indices((48, 64))
    image, weights = np.sin(rows / 15) * np.cos(columns / 20), np.full((48, 64), float(unit))
    weights[20:28, 30:38] = 0
    surface = spline.evaluate(fitted(image, weights, spline.coefficient_shape(image.shape, 16)), image.shape)
    assert abs(surface - image)[4:-4, 4:-4].max() < 0.02


def test_no_usable_pixel_gives_a_flat_surface():
    assert not fitted(np.ones((9, 9)), np.zeros((9, 9)), (4, 4)).any()


def test_the_number_of_coefficients_is_bounded_on_both_sides():
    assert spline.coefficient_shape((3, 100_000), 16) == (
        spline.ORDER,
        spline.MAX_INTERVALS + spline.ORDER - 1,
    )


@pytest.mark.parametrize(
    ("amplitude", "least", "most"), [(0, 0, 0.6), (3, 0.9, 1.1)], ids=["even", "structured"]
)
def test_shrinking_takes_the_detail_that_is_noise_and_leaves_the_rest(amplitude, least, most):
    rows, columns = np.indices((96, 96))
    image = amplitude * np.sin(rows / 5) * np.sin(columns / 6) + np.random.default_rng(2).normal(
        size=rows.shape
    )
    weights = np.ones(image.shape, np.float32)
    rough = fitted(image, weights, spline.coefficient_shape(image.shape, 8))
    before, after = (
        spline.evaluate(each, image.shape)[24:-24, 24:-24].std()
        for each in (rough, spline.without_noise(rough, weights))
    )
    assert least < after / before < most
