import numpy as np
import pandas as pd
import pytest

import pytrack
from pytrack import analysis
from tests.results.handmade import brownian_tracks, result_of

OTHERS = ("colocalize", "intensities", "kymograph", "runs", "track_features")
MEASURES = [getattr(analysis, name) for name in analysis.__all__ if name not in OTHERS]


def covers(table, truth):
    return (table.low <= truth) & (truth <= table.high)


@pytest.mark.parametrize("blurred", [False, True])
def test_free_diffusion_gives_a_line_through_the_origin_despite_gaps_and_blur(blurred):
    truth = brownian_tracks(count=2000, blurred=blurred, lit=0.7)
    table = analysis.mean_squared_displacement(result_of(truth, duty_cycle=float(blurred)), max_lag=5)
    assert table.lag.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(table["mean"], 4 * 0.25 * table.lag, rtol=0.04)


def test_skipped_frames_and_the_calibration_set_the_units():
    truth = brownian_tracks(count=1000, blurred=True, survival=1)
    result = result_of(truth[truth.frame % 3 == 0], step=3, duty_cycle=1.0, calibration=(0.16, 0.01))
    diffusion = 0.25 * 0.16**2 / 0.01
    table = analysis.mean_squared_displacement(result, max_lag=3)
    np.testing.assert_allclose(table.lag, [0.03, 0.06, 0.09])
    np.testing.assert_allclose(table["mean"], 4 * diffusion * table.lag, rtol=0.03)
    assert table.attrs["units"] == {"lag": "s", "mean": "µm²"}
    assert analysis.track_diffusion(result)["mean"].mean() == pytest.approx(diffusion, rel=0.03)
    assert analysis.track_lifetimes(result).time.iloc[-1] == pytest.approx(0.57)


def test_half_a_calibration_leaves_pixels_and_frames():
    table = analysis.mean_squared_displacement(result_of(brownian_tracks(), calibration=(0.16, None)))
    assert table.attrs["units"] == {"lag": "frame", "mean": "px²"}
    assert table["mean"][0] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize(("count", "frames", "survival"), [(100, 40, 0.9), (1, 600, 1)])
def test_the_displacement_band_covers_the_truth_for_many_tracks_or_one(count, frames, survival):
    covered = []
    for seed in range(80):
        truth = brownian_tracks(seed, count=count, frames=frames, survival=survival, size=4000)
        table = analysis.mean_squared_displacement(result_of(truth, frames=frames, draws=1), max_lag=3)
        covered.append(covers(table, table.lag))
    assert 0.87 < np.mean(covered) < 0.99


def test_lags_that_only_one_long_track_reaches_are_left_out():
    truth = brownian_tracks(count=50, survival=1)
    result = result_of(truth[(truth.frame < 4) | (truth.particle == 0)])
    assert analysis.mean_squared_displacement(result).lag.tolist() == [1, 2, 3]


def test_common_drift_is_taken_out_when_the_run_modelled_it():
    truth = brownian_tracks(count=1000)
    drift = np.random.default_rng(0).normal(0.8, 1, 60).cumsum()[truth.frame]
    moved = truth.assign(x=truth.x + drift)
    assert analysis.mean_squared_displacement(result_of(moved))["mean"][4] > 15
    modelled = result_of(moved.assign(x_drift=drift, y_drift=0.0))
    assert analysis.mean_squared_displacement(modelled)["mean"][4] == pytest.approx(5, rel=0.05)


def test_directed_motion_gets_no_correction_for_blur():
    truth = brownian_tracks(diffusion=(0.0,))
    result = result_of(truth.assign(x=truth.x + 0.5 * truth.frame), diffusion=(), duty_cycle=1.0)
    table = analysis.mean_squared_displacement(result)
    np.testing.assert_allclose(table["mean"], (0.5 * table.lag) ** 2, rtol=1e-4)


def test_jumps_follow_rayleighs_law_and_skip_gaps():
    result = result_of(brownian_tracks(count=3000, lit=0.6), calibration=(0.1, 0.01))
    table = analysis.jump_lengths(result, bins=np.linspace(0.02, 0.2, 19))
    spread = 4 * 0.25 * 0.1**2
    density = (np.exp(-(table.left**2) / spread) - np.exp(-(table.right**2) / spread)) / 0.01
    np.testing.assert_allclose(table["mean"], density, atol=0.6)
    assert covers(table, density).mean() > 0.8
    whole = analysis.jump_lengths(result)
    assert (whole["mean"] * (whole.right - whole.left)).sum() == pytest.approx(1, abs=0.005)


def test_each_tracks_interval_covers_its_own_diffusion():
    truth = brownian_tracks(count=2000, diffusion=(0.02, 1.0), blurred=True, lit=0.9, size=2000)
    table = analysis.track_diffusion(result_of(truth, duty_cycle=1.0, size=2000))
    own = np.array([0.02, 1.0])[table.particle % 2]
    assert table.steps.min() == 3
    assert np.mean(table["mean"] / own) == pytest.approx(1, abs=0.04)
    assert covers(table, own).mean() == pytest.approx(0.95, abs=0.02)


def test_diffusion_per_track_comes_from_the_draws_and_widens_where_they_disagree():
    truth = brownian_tracks(survival=1, size=2000)
    certain, unsure = result_of(truth), result_of(truth, jitter=0.3)
    certain.tracks[["x", "y"]] = certain.tracks[["x", "y"]].round()
    narrow, wide = analysis.track_diffusion(certain), analysis.track_diffusion(unsure)
    assert narrow["mean"].mean() == pytest.approx(0.25, rel=0.03)
    assert (wide.high / wide.low).mean() > 1.05 * (narrow.high / narrow.low).mean()


def test_lifetimes_allow_for_the_movies_end_and_the_fields_edge():
    truth = brownian_tracks(count=6000, frames=30, size=24, diffusion=(1.0,), survival=0.93)
    table = analysis.track_lifetimes(result_of(truth, frames=30, size=24)).head(16)
    np.testing.assert_allclose(table["mean"], 0.93**table.time, atol=0.025)
    assert covers(table, 0.93**table.time).mean() > 0.8
    uncensored = (truth.groupby("particle").size() > 10).mean()
    assert uncensored < 0.6 * table["mean"][10]


def test_a_blink_does_not_end_a_track():
    frames = [0, 1, 2, 3, 0, 3, 0, 1, 8, 9]
    truth = pd.DataFrame({"particle": [0, 0, 0, 0, 1, 1, 2, 2, 3, 3], "frame": frames, "x": 9.0, "y": 9.0})
    result = result_of(truth.assign(intensity=1.0, width=1.0, state=0), frames=10)
    np.testing.assert_allclose(analysis.track_lifetimes(result)["mean"], [1, 1, 2 / 3, 2 / 3, 0], atol=0.03)


def test_state_fractions_are_the_summarys():
    table = analysis.state_fractions(result_of(brownian_tracks(count=9), diffusion=(0.01, 1)))
    assert table.to_numpy().tolist() == [[0, 0.01, 0.5, 0.45, 0.55], [1, 1, 0.5, 0.45, 0.55]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("draws", [0, 3])
def test_an_empty_result_gives_an_empty_table(measure, draws):
    table = measure(result_of(brownian_tracks().head(0), diffusion=(), draws=draws))
    assert table.empty
    assert list(table)[-3:] == ["mean", "low", "high"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("measure", MEASURES)
def test_spots_without_steps_give_no_invalid_numbers(measure):
    table = measure(result_of(brownian_tracks().drop_duplicates("particle")))
    assert np.isfinite(table.to_numpy(float)).all()


@pytest.mark.parametrize("measure", MEASURES)
def test_a_loaded_result_gives_the_same_table(measure, tmp_path):
    result = result_of(brownian_tracks(diffusion=(0.02, 1)), diffusion=(0.02, 1), jitter=0.1)
    result.save(tmp_path)
    assert measure(pytrack.load(tmp_path)).equals(measure(result))


@pytest.mark.parametrize("bins", [0, 2.5, [1.0], [2, 1], "many"])
def test_nonsense_bins_are_refused(bins):
    with pytest.raises(pytrack.InputError, match="bins must be"):
        analysis.jump_lengths(result_of(brownian_tracks(count=9)), bins)
