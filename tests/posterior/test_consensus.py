import numpy as np
import pytest

from pytrack.model.presets import default_model
from pytrack.model.prior.motion import BrownianMotion
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.posterior.consensus import Consensus

MODEL = default_model(3, np.ones((40, 40), bool), BrownianMotion()).with_every_shape()


def kept(draws):
    consensus = Consensus()
    for columns in draws:
        spots = make_spots(len(columns["frame"]), **{"y": 20, "intensity": 100, **columns})
        consensus.record(ChainState(MODEL, MODEL.initial() | {"psf_sigma": 1.3}, spots))
    return consensus.kept(MODEL.field)


def test_a_spot_is_kept_with_its_frequency_only_if_that_is_over_a_half():
    both, first = {"frame": [0, 0], "x": [10, 30]}, {"frame": [0], "x": [10]}
    found = kept([both] * 5 + [first] * 3 + [{"frame": [], "x": []}] * 2)
    assert found.centres["x"].tolist() == [10]
    assert found.probability.tolist() == [0.8]


def test_two_close_spots_keep_their_own_means_in_whatever_order_they_come():
    rng = np.random.default_rng(0)
    draws = [{"frame": [0, 0], "x": rng.permutation(rng.normal([10, 11.5], 0.2))} for _ in range(400)]
    found = kept(draws)
    assert np.sort(found.centres["x"]) == pytest.approx([10, 11.5], abs=0.04)
    assert found.x_std == pytest.approx([0.2, 0.2], rel=0.12)


def test_a_link_is_counted_across_a_blink_and_the_commoner_of_two_rivals_wins():
    spots = {"frame": [0, 1, 2, 2], "x": [10, 10, 8, 12], "lit": [1, 0, 1, 1]}
    found = kept([spots | {"next": [1, 2, -1, -1]}] * 3 + [spots | {"next": [1, 3, -1, -1]}] * 7)
    assert found.centres["frame"].tolist() == [0, 2, 2]
    assert found.particle.tolist() == [0, 1, 0]
    np.testing.assert_array_equal(found.link_probability, [np.nan, np.nan, 0.7])


@pytest.mark.parametrize("memory", [0, 0.7])
def test_error_bars_cover_the_truth_although_draws_are_few_and_correlated(memory):
    rng = np.random.default_rng(1)
    x, y = (each.ravel() for each in np.meshgrid(np.arange(3, 38, 3.5), np.arange(3, 38, 3.5)))
    x, y, frame = np.tile(x, 3), np.tile(y, 3), np.repeat(np.arange(3), len(x))
    offset, draws = rng.normal(0, 0.1, (2, len(x))), []
    for _ in range(20):
        offset = memory * offset + rng.normal(0, 0.1 * np.sqrt(1 - memory**2), offset.shape)
        draws.append({"frame": frame, "x": x + offset[0], "y": y + offset[1]})
    found = kept(draws)
    squared_error = np.mean((found.centres["x"] - x) ** 2) + 0.1**2  # the truth is one more draw
    assert np.mean(found.x_std**2) == pytest.approx(squared_error, rel=0.12)


def test_no_spot_is_left_out_for_being_wide():
    found = kept([{"frame": [0] * 7, "x": np.linspace(2, 38, 7), "size": [0] + [1.1] * 6}])
    assert found.centres["width"] == pytest.approx([1.3] + [4.0] * 6, abs=0.02)
