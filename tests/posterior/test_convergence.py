import numpy as np
import pytest

from pytrack.posterior.convergence import effective_size, monte_carlo_error, r_hat


def autoregressive(chains, length, correlation, seed=0):
    draws = np.random.default_rng(seed).normal(size=(chains, length))
    for index in range(1, length):
        draws[:, index] += correlation * draws[:, index - 1]
    return draws


SERIES = {
    "independent": autoregressive(4, 500, 0),
    "sticky": autoregressive(2, 301, 0.95),
    "alternating": autoregressive(3, 200, -0.7),
    "counts with ties": autoregressive(2, 150, 0.6).round(),
    "heavy tails": np.exp(3 * autoregressive(2, 100, 0.5)),
    "apart": autoregressive(3, 100, 0.3) + np.arange(3)[:, None],
    "unequal spread": autoregressive(2, 100, 0.3) * [[1], [5]],
    **{f"{length} draws": autoregressive(2, length, 0.5, length) for length in range(10, 16)},
}


@pytest.mark.parametrize("name", SERIES)
def test_every_measure_agrees_with_arviz(name):
    arviz = pytest.importorskip("arviz")
    draws = SERIES[name]
    assert r_hat(draws) == pytest.approx(float(arviz.rhat(draws, method="rank")))
    assert effective_size(draws) == pytest.approx(float(arviz.ess(draws, method="bulk")))
    assert monte_carlo_error(draws) == pytest.approx(np.asarray(arviz.mcse(draws, method="mean")).item())


def test_the_effective_size_of_an_autoregressive_chain_is_the_known_one():
    assert effective_size(autoregressive(4, 5000, 0.8)) == pytest.approx(20_000 * 0.2 / 1.8, rel=0.15)


@pytest.mark.parametrize("length", range(4, 10))
def test_the_effective_size_of_a_few_draws_follows_their_order(length):
    """ArviZ gives under ten draws one size, whatever they are."""
    rising, scattered = np.arange(length), autoregressive(200, length, 0)
    assert effective_size(rising) < 3.5
    assert np.median([effective_size(each) for each in scattered]) >= length // 2


@pytest.mark.parametrize("length", range(4, 10))
def test_the_r_hat_of_a_few_draws_agrees_with_arviz(length):
    draws = autoregressive(2, length, 0.5, length)
    assert r_hat(draws) == pytest.approx(float(pytest.importorskip("arviz").rhat(draws, method="rank")))


def test_one_chain_with_a_trend_has_not_mixed():
    steady = autoregressive(1, 200, 0)[0]
    assert r_hat(steady) < 1.05 < 1.3 < r_hat(steady + np.linspace(0, 6, 200))


def test_a_constant_has_mixed_and_has_no_error():
    draws = np.full((2, 10), 44)
    assert (r_hat(draws), effective_size(draws), monte_carlo_error(draws)) == (1, 20, 0)


def test_chains_stuck_at_different_values_have_not_mixed():
    draws = np.repeat([[44], [45]], 50, axis=1)
    assert r_hat(draws) == np.inf
    assert effective_size(draws) < 5


@pytest.mark.parametrize(
    "draws", [[], [1.0], [[1, 2, 3], [2, 3, 1]], [1, 2, np.nan, 4, 5], [1, 2, np.inf, 4]]
)
@pytest.mark.parametrize("measure", [r_hat, effective_size, monte_carlo_error])
def test_too_few_or_invalid_draws_give_nan(measure, draws):
    assert np.isnan(measure(draws))
