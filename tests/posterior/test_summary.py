import math

import numpy as np
import pytest

from pytrack.model.parameter import CHANCE
from pytrack.posterior.summary import POSITIVE, diffusion_scale, estimate, estimates
from pytrack.run.settings import Settings

ANY = (-math.inf, math.inf)


def slow_draws(rng, count=20, memory=0.8):
    """Stationary and standard normal, but few and correlated."""
    draws = rng.standard_normal(count)
    for index in range(1, count):
        draws[index] = memory * draws[index - 1] + math.sqrt(1 - memory**2) * draws[index]
    return draws[None]


def test_an_interval_about_zero_is_as_wide_as_one_far_from_it():
    draws = slow_draws(np.random.default_rng(0))
    near, far = (estimate(draws - draws.mean() + shift, "", ANY) for shift in (0, 100))
    assert near["high"] - near["low"] == pytest.approx(far["high"] - far["low"])
    assert near["low"] < np.min(draws - draws.mean()) < np.max(draws - draws.mean()) < near["high"]


def test_intervals_from_few_draws_hold_a_further_draw_where_their_quantiles_do_not():
    rng = np.random.default_rng(1)
    chains, further = [slow_draws(rng, memory=0.5) for _ in range(1000)], rng.standard_normal(1000)
    widened = [[estimate(draws, "", ANY)[end] for draws in chains] for end in ("low", "high")]
    plain = np.percentile(chains, [2.5, 97.5], axis=(1, 2))
    coverage = [np.mean((low < further) & (further < high)) for low, high in (plain, widened)]
    assert coverage[0] < 0.88 < 0.92 < coverage[1]


def test_intervals_are_wider_while_the_number_of_spots_still_rises():
    model = Settings().outline(10, np.ones((8, 8), bool))
    scatter = np.random.default_rng(3).standard_normal((1, 12))
    traces = {
        "diffusion": 1 + 0.01 * scatter,
        "diffusion_0": 1 + 0.01 * scatter,
        "fraction_0": 1 + 0 * scatter,
    }

    def reach(counts):
        found = estimates(traces | {"spots_weighted": counts}, model, diffusion_scale(None, None, 1, 1), True)
        return (found["diffusion"]["high"] - found["diffusion"]["mean"]) / traces["diffusion"].std(ddof=1)

    assert reach(1000 + scatter) < 3.5
    assert reach(1000 + scatter + 3 * np.arange(12)) == pytest.approx(4.303 * math.sqrt(4 / 3), rel=1e-3)


@pytest.mark.parametrize("support", [CHANCE, POSITIVE])
def test_an_interval_near_a_bound_is_widened_and_stays_inside(support):
    draws = 1e-3 * np.exp(1.5 * slow_draws(np.random.default_rng(2)))
    found = estimate(draws, "", support)
    assert 0 < found["low"] <= np.percentile(draws, 2.5)
    assert np.percentile(draws, 97.5) < found["high"] < 1
