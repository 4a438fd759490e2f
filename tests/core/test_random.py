import numpy as np
import pytest
from scipy import stats

from pytrack._core.random import normals

COUNT = 20_000_000


@pytest.fixture(scope="module")
def draws():
    return normals(1, COUNT)


@pytest.mark.parametrize(
    "edges",
    [np.linspace(-4, 4, 801), np.array([-5, -4.5, -4, -3.8, -3.654, 3.654, 3.8, 4, 4.5, 5])],
    ids=["finer than the layers", "the tails"],
)
def test_normals_follow_the_bell(draws, edges):
    edges = np.r_[-np.inf, edges, np.inf]
    counts = np.histogram(draws, edges)[0]
    assert stats.chisquare(counts, COUNT * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_successive_normals_are_unrelated(draws, power):
    values = draws[:2_000_000].astype(float) ** power
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / len(values) ** 0.5
