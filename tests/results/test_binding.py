"""Occupancy, switching, dwell times and the spectrum of D, against tracks whose law is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import pytrack
from pytrack import analysis
from tests.results.handmade import brownian_tracks, result_of, switching_tracks

STAYING = np.eye(2)


def two_states(truth, **options):
    return result_of(truth, size=4000, diffusion=(0.01, 1.0), draws=1, **options)


def bound(survival, seed=0, count=1500):
    truth = switching_tracks([[1.0]], seed, count=count, frames=200, diffusion=(0.001,), survival=survival)
    return result_of(truth, frames=200, size=4000, draws=1)


def test_occupancy_counts_the_fast_molecules_that_leave_before_a_step():
    truth = switching_tracks(STAYING, count=2000, frames=10)
    is_brief = truth.state == 1
    truth.loc[is_brief, "particle"] = 2000 + np.arange(is_brief.sum()) // 2
    result = two_states(truth.sort_values(["particle", "frame"], ignore_index=True), frames=10)
    assert analysis.state_fractions([result, result])["mean"][0] == pytest.approx(9 / 14, abs=0.03)
    assert analysis.occupancy(result)["mean"][0] == pytest.approx(0.5, abs=0.03)


def test_switching_rates_undo_the_sampling_in_frames():
    rates = np.array([[-6.0, 6], [10, -10]])  # 1/s
    result = two_states(switching_tracks(expm(rates * 0.01), count=1500), calibration=(0.1, 0.01))
    table = analysis.switching_rates(result)
    np.testing.assert_allclose(table["mean"], rates[table.from_state, table.to_state], rtol=0.05)
    assert table.attrs["units"]["mean"] == "1/s"


def test_molecules_that_never_switch_get_a_rate_that_may_be_zero():
    table = analysis.switching_rates(two_states(switching_tracks(STAYING)))
    assert (table.low < 1e-5).all()
    assert table.high.between(1e-4, 1e-3).all()


def test_switching_faster_than_the_frames_gives_a_finite_rate():
    table = analysis.switching_rates(two_states(switching_tracks([[0.4, 0.6], [0.6, 0.4]])))
    assert table["mean"].between(0.5, 5).all()


def test_molecules_that_do_not_move_get_a_diffusion_that_may_be_zero():
    truth, rng = brownian_tracks(diffusion=(0.0,)), np.random.default_rng(0)
    result = result_of(truth)
    result.tracks[["x_fit", "y_fit"]] = truth[["x", "y"]].to_numpy() + rng.normal(0, 0.15, (len(truth), 2))
    [found] = analysis.state_diffusion(result).itertuples()
    assert found.low == 0
    assert found.high < 0.002
    assert analysis.exponent(result).empty


def test_a_control_takes_bleaching_off_the_dwell_time():
    result, control = bound(np.exp(-0.05)), bound(np.exp(-0.02), seed=1)
    assert analysis.dwell_times(result)["mean"][0] == pytest.approx(20, rel=0.06)
    [corrected] = analysis.dwell_times(result, control).itertuples()
    assert 28 < corrected.low < 100 / 3 < corrected.high < 40
    curve = analysis.dwell_survival(result, control).query("time <= 30")
    np.testing.assert_allclose(curve["mean"], np.exp(-0.03 * curve.time), atol=0.06)


def test_a_dwell_that_bleaching_may_explain_has_no_upper_end():
    assert analysis.dwell_times(bound(0.95), bound(0.95)).high[0] == np.inf


def test_a_control_at_another_interval_is_refused():
    slow = result_of(brownian_tracks(), calibration=(0.1, 0.5))
    with pytest.raises(pytrack.InputError, match="another time between frames"):
        analysis.dwell_times(result_of(brownian_tracks(), calibration=(0.1, 0.01)), slow)


def test_a_second_exponential_is_found_only_where_there_is_one():
    assert analysis.dwell_components(bound(0.95)).share.tolist() == [1]
    short, long = bound(np.exp(-1 / 4), count=2100).tracks, bound(np.exp(-1 / 50), 1, count=900).tracks
    truth = pd.concat([short, long.assign(particle=long.particle + 2100)], ignore_index=True)
    table = analysis.dwell_components(result_of(truth, frames=200, size=4000, draws=1))
    np.testing.assert_allclose(table.share, [0.7, 0.3], atol=0.04)
    np.testing.assert_allclose(table["mean"], [4, 50], rtol=0.12)


def test_the_spectrum_has_each_population_at_its_diffusion():
    table = analysis.diffusion_spectrum(two_states(switching_tracks(STAYING, count=600)))
    for diffusion in (0.01, 1.0):
        assert table["mean"][table.diffusion.between(diffusion / 2, diffusion * 2)].sum() == pytest.approx(
            0.5, abs=0.06
        )


def test_a_pools_interval_allows_for_the_spread_between_cells():
    def cells(diffusions):
        return [
            result_of(brownian_tracks(k, diffusion=(each,)), draws=1) for k, each in enumerate(diffusions)
        ]

    alike, unlike = (analysis.state_diffusion(cells(each)) for each in ([0.3] * 4, [0.15, 0.25, 0.35, 0.45]))
    assert (alike.high - alike.low)[0] < 0.04
    assert (unlike.high - unlike.low)[0] > 0.18


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ({"diffusion": (0.01, 1.0), "calibration": (0.1, 0.01)}, "different motion states"),
        ({"calibration": (0.1, 0.05)}, "different times between frames"),
        ({}, "calibrated and some are not"),
    ],
)
def test_results_that_do_not_match_are_not_pooled(other, complaint):
    truth = brownian_tracks(count=9)
    with pytest.raises(pytrack.InputError, match=complaint):
        analysis.occupancy([result_of(truth, calibration=(0.1, 0.01)), result_of(truth, **other)])
