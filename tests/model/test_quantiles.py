"""The fast quantiles against NumPy's."""

import numpy as np
import pytest

from pytrack.model.quantiles import median, quantile


@pytest.mark.parametrize("shape", [(1,), (2,), (7,), (1000,), (31, 17)], ids=str)
def test_quantiles_are_numpys_and_leave_the_values_alone(shape):
    values = np.random.default_rng(0).normal(size=shape).round(1).astype(np.float32)
    before = values.copy()
    for share in (0, 0.001, 0.0668, 0.75, 1):
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-5)
    assert median(values) == pytest.approx(np.median(values), abs=1e-6)
    assert np.array_equal(values, before)
