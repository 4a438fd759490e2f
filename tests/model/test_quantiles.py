"""The fast quantiles against NumPy's."""

import numpy as np
import pytest

from pytrack.model.quantiles import median, median_by_light, quantile


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (1000,), (31, 17), (300, 401)], ids=str)
def test_quantiles_are_numpys_and_leave_the_values_alone(shape):
    values = np.random.default_rng(0).normal(size=shape).round(1).astype(np.float32)
    before = values.copy()
    for share in (0, 0.001, 0.0668, 0.75, 1):
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-5)
    assert median(values) == pytest.approx(np.median(values), abs=1e-6)
    assert np.array_equal(values, before)


@pytest.mark.parametrize("period", [1, 2, 7, 51])
def test_quantiles_of_many_values_are_exact_even_where_a_regular_sample_misleads(period):
    values = np.random.default_rng(0).normal(size=100_000) + 5 * (np.arange(100_000) % period == 0)
    for share in (0, 0.001, 0.3, 0.5, 0.999, 1):
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-12)


def test_many_faint_spots_do_not_set_the_median_by_light():
    assert median_by_light(np.array([90.0, 110, 100] + [1] * 20)) == 100
    assert median_by_light(np.zeros(0)) == 0
