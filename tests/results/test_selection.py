import numpy as np
import pandas as pd
import pytest

import pytrack
from pytrack import analysis
from tests.results.handmade import brownian_tracks, result_of

DIFFUSION = (0.02, 0.5)
TRUTH = brownian_tracks(diffusion=DIFFUSION)
RESULT = result_of(TRUTH, diffusion=DIFFUSION, calibration=(0.1, 0.02), jitter=0.01)
TO_MICRONS = 0.1**2 / 0.02


def test_features_of_a_track_with_a_gap():
    spots = {"particle": 7, "frame": [2, 3, 6], "x": [0.0, 3, 6], "y": [0.0, 4, 8], "state": [1, 0, 1]}
    [row] = analysis.track_features(
        result_of(pd.DataFrame(spots).assign(intensity=[1.0, 2, 6], width=1.5))
    ).to_dict("records")
    expected = {"particle": 7, "length": 3, "first_frame": 2, "last_frame": 6, "x": 3, "y": 4, "intensity": 3}
    assert row == expected | {
        "width": 1.5,
        "elongation": 1,
        "probability": 1,
        "state": 1,
        "step": 5,
        "displacement": 10,
    }


def test_an_expression_narrows_the_table_the_draws_and_the_estimates():
    fast = RESULT.select("state == 1 and length >= 3")
    lengths = TRUTH[TRUTH.state == 1].groupby("particle").size()
    assert set(fast.tracks.particle) == set(lengths[lengths >= 3].index)
    assert (
        fast.summary["counts"]["spots"] == len(fast.tracks) == pytest.approx(len(fast.draws.tracks(2)), abs=3)
    )
    diffusion = fast.summary["diffusion"]
    assert diffusion["low"] < DIFFUSION[1] * TO_MICRONS < diffusion["high"] < 1.2 * diffusion["low"]
    assert analysis.state_fractions(fast)["mean"].tolist() == pytest.approx([0, 1], abs=0.002)
    assert analysis.switching_rates(fast).query("from_state == 1")["mean"].item() < 0.1
    assert analysis.mean_squared_displacement(fast)["mean"][0] == pytest.approx(
        4 * DIFFUSION[1] * 0.1**2, rel=0.1
    )
    assert RESULT.summary["counts"]["spots"] == len(TRUTH)


def test_a_selection_is_narrowed_again_saved_and_exported(tmp_path):
    chosen = RESULT.select("length > 10").select(np.unique(RESULT.select("length > 20").tracks.particle)[:4])
    chosen.save(tmp_path / "chosen")
    loaded = pytrack.load(tmp_path / "chosen")
    assert loaded.summary["selection"] == ["length > 10", loaded.tracks.particle.unique().tolist()]
    pytrack.export_tracks(loaded, "isbi", tmp_path / "tracks.xml")
    assert pytrack.read_tracks(tmp_path / "tracks.xml").particle.nunique() == 4


def test_a_drawn_spot_that_the_table_lacks_follows_its_track():
    result = result_of(TRUTH)
    result.tracks = result.tracks[result.tracks.frame % 5 != 0]
    particle = TRUTH.particle.mode()[0]
    assert (
        result.select([particle]).draws.tracks(0).frame.tolist()
        == TRUTH.frame[TRUTH.particle == particle].tolist()
    )


def test_single_spots_have_no_diffusion():
    assert RESULT.select("length == 1").summary["diffusion"] is None


@pytest.mark.parametrize(
    ("which", "words"),
    [
        ("lenght > 3", "lenght.*columns particle, length"),
        ("length >", "Cannot select"),
        ("", "Cannot select"),
        ("length + 1", "not true or false"),
        ("length = 3", "not true or false"),
        ("length > 1000", "No track is left"),
        ([], "No track is left"),
        ([10**6], "no particle 1000000"),
        ([True, False], "particle numbers"),
    ],
)
def test_a_wrong_selection_is_explained(which, words):
    with pytest.raises(pytrack.InputError, match=words):
        RESULT.select(which)
