"""One object, one track, whatever else the images hold."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy.spatial import KDTree

import pytrack
from bench.accuracy_scores import accuracy
from bench.microscope import OVAL_ANGLE
from bench.scenes import SCENES, Scene, make
from pytrack.warmup.rescale import with_psf
from pytrack.warmup.stage import WarmUpState

SHAPE = (36, 64, 64)


def run(name, shape=SHAPE, **changes):
    scene = replace(SCENES[name], shape=shape, **changes)
    movie, truth = make(scene, 1)
    result = pytrack.track(movie, duty_cycle=scene.duty_cycle, sweeps=60, threads=1)
    return result, accuracy(result.tracks, truth, shape)


@pytest.mark.parametrize(
    "name",
    ["glaring", "unequal", "sizes", "bead", "flashes", "counting", "registered", "striped", "compressed"],
)
def test_the_spots_are_right_and_no_alarm_is_raised(name):
    result, scores = run(name)
    assert scores["spots"] > 0.95
    assert result.summary["diagnostics"]["model_fits"]


def test_a_bead_keeps_its_width_and_light_when_the_molecules_width_is_refitted():
    movie, _ = make(replace(SCENES["bead"], shape=SHAPE, sizes=(1.0, 1.5)), 1)
    sampler = pytrack.Sampler(movie, threads=1)
    sampler.step()
    before = sampler._run.chains.states[0]
    after = with_psf(WarmUpState(before, {}), before.model.psf, 0.97 * before.parameters["psf_sigma"]).chain
    old, new = (each.model.psf.widths(each.parameters["psf_sigma"], each.spots) for each in (before, after))
    is_bead = before.spots["intensity"] > before.model.brightness.knee
    assert is_bead.sum() == len(movie)
    assert new[is_bead] == pytest.approx(old[is_bead], rel=1e-4)
    assert after.spots["intensity"][is_bead] == pytest.approx(before.spots["intensity"][is_bead], rel=1e-4)
    assert new[~is_bead] == pytest.approx(0.97 * old[~is_bead], rel=0.01)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_haze_gets_a_slow_background_and_does_not_become_spots(seed):
    movie, truth = make("deep", seed)
    result = pytrack.track(movie, duty_cycle=SCENES["deep"].duty_cycle, sweeps=60, threads=1)
    assert result.summary["microscope"]["background_detail"] == "slow"
    assert accuracy(result.tracks, truth, movie.shape)["spots"] > 0.94


def test_oval_spots_have_their_elongation_angle_and_width():
    result, scores = run("oval")
    usual = result.tracks[["elongation", "angle", "width"]].median().tolist()
    assert usual == pytest.approx([SCENES["oval"].aspect, OVAL_ANGLE, SCENES["oval"].psf_sigma], rel=0.05)
    assert scores["spots"] > 0.97


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("exposure", [0, 1])
def test_short_streaks_are_ellipses_and_no_pairs_while_flashed_spots_stay_round(exposure, seed):
    scene = Scene(shape=(30, 80, 80), density=0.005, photons=1500, diffusion=(0.5,), duty_cycle=exposure)
    movie, truth = make(scene, seed)
    result = pytrack.track(movie, sweeps=60, threads=1)
    assert ("stretch_variance" in result.summary["parameters"]) == bool(exposure)
    assert accuracy(result.tracks, truth, movie.shape)["spots"] > 0.98


def test_round_spots_on_a_smooth_ground_pay_for_nothing_else():
    result, _ = run("bright")
    microscope = result.summary["microscope"]
    assert (microscope["background_detail"], microscope["haze_width"], microscope["skew"]) == (
        "none",
        None,
        0,
    )
    assert "size_variance" not in result.summary["parameters"]
    assert (result.tracks["elongation"] == 1).all()


@pytest.mark.parametrize(
    ("name", "changes", "pairs_pay"),
    [
        ("bright", {}, False),
        ("bright", {"diffusion": (0.0,)}, True),
        ("bright", {"diffusion": (0.0,), "shape": (700, 64, 64), "density": 0.001}, True),  # has a pilot
        ("oval", {}, False),
        ("streaks", {"diffusion": (1.5,), "photons": 1000, "density": 0.003}, True),
    ],
)
def test_close_pairs_pay_without_a_measured_misfit_only_if_still_or_streaked(name, changes, pairs_pay):
    scene = replace(SCENES[name], **{"shape": SHAPE} | changes)
    sampler = pytrack.Sampler(make(scene, 1)[0], duty_cycle=scene.duty_cycle, threads=1)
    sampler.step()
    model = sampler._run.chains.states[0].model
    assert model.noise.misfit == 0
    assert (model.crowding.cost > 0) == pairs_pay


def test_pairs_of_very_bright_streaks_pay_no_more_than_an_unmeasured_misfit_could_gain():
    sampler = pytrack.Sampler(make(replace(SCENES["glaring"], shape=SHAPE), 1)[0], threads=1)
    sampler.step()
    assert 1 < sampler._run.chains.states[0].model.crowding.cost <= 1.5


def test_broad_spots_are_whole():
    result, scores = run("broad", (12, 160, 160))
    assert result.summary["parameters"]["psf_sigma"]["mean"] == pytest.approx(6, rel=0.03)
    assert scores["spots"] > 0.95


@pytest.mark.parametrize(("name", "detail"), [("grainy", ["lasting"]), ("fibres", ["lasting", "slow"])])
def test_fine_structure_becomes_background(name, detail):
    result, scores = run(name)
    assert result.summary["microscope"]["background_detail"] in detail
    assert scores["spots"] > 0.92


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_still_molecules_on_grain_are_not_taken_for_detail_that_changes(seed):
    movie, truth = make("grainy", seed)
    result = pytrack.track(movie, duty_cycle=0, sweeps=20, threads=1)
    assert result.summary["microscope"]["background_detail"] == "lasting"
    assert accuracy(result.tracks, truth, movie.shape)["spots"] > 0.92


@pytest.mark.parametrize("seed", [4, 5])
def test_a_dense_crowd_does_not_pass_for_detail_of_the_background(seed):
    scene = Scene(shape=(30, 64, 64), density=0.03, photons=500)
    result = pytrack.track(make(scene, seed)[0], duty_cycle=scene.duty_cycle, sweeps=2, threads=1)
    assert result.summary["microscope"]["background_detail"] == "none"


def test_crossings_of_fading_fibres_seldom_pass_for_molecules():
    """In each of these movies, one does if the slow detail is admitted before any sweep."""
    found = []
    for movie, truth in (make("fibres", number) for number in (1, 8, 10)):
        for seed in range(3):  # one run's score varies by 0.015
            result = pytrack.track(movie, duty_cycle=SCENES["fibres"].duty_cycle, seed=seed, threads=1)
            found.append(accuracy(result.tracks, truth, movie.shape)["spots"])
    assert np.mean(found) > 0.97


def test_fibres_alone_give_next_to_no_spots():
    assert len(run("vacant")[0].tracks) < 10


@pytest.mark.slow
def test_a_long_movie_gets_the_detail_that_its_pilot_found():
    result, scores = run("grainy", (400, 104, 104), density=0.0006, diffusion=(0.3,))
    assert result.summary["microscope"]["background_detail"] == "lasting"
    assert scores["spots"] > 0.95


@pytest.mark.slow
def test_still_molecules_that_blink_through_a_long_movie_keep_one_track_each():
    scene = replace(
        SCENES["blinking"], shape=(300, 160, 160), diffusion=(0.0,), survival=0.997, density=0.002
    )
    movie, truth = make(scene, 1)
    tracks = pytrack.track(movie, duty_cycle=0, sweeps=10).tracks
    true, found = (each.groupby("particle")[["x", "y"]].mean().to_numpy() for each in (truth, tracks))
    is_clear = (KDTree(true).query(true, 2)[0][:, 1] > 4) & (abs(true - 80) < 76).all(axis=1)
    pieces = KDTree(found).query_ball_point(true[is_clear], 1, return_length=True)
    assert np.mean(pieces == 1) > 0.9


@pytest.mark.parametrize("value", [0, 65535])
def test_a_frame_of_one_value_is_missing_data(value):
    movie, truth = make(replace(SCENES["bright"], shape=SHAPE), 1)
    movie[17] = value
    found = pytrack.track(movie, duty_cycle=0, sweeps=60).tracks
    assert accuracy(found[found.frame != 17], truth[truth.frame != 17], SHAPE)["links"] > 0.95


def test_tracks_under_the_least_intensity_are_background_and_spoil_no_others():
    scene = replace(SCENES["bright"], shape=SHAPE, spread=0.1)
    (bright, truth), (dim, _) = make(replace(scene, photons=2000), 1), make(replace(scene, photons=450), 2)
    found = pytrack.track(bright + dim, duty_cycle=0, sweeps=60, min_intensity=2200)
    assert found.summary["microscope"]["least_intensity"] == 2200
    assert found.tracks["intensity"].min() > 2200
    assert accuracy(found.tracks, truth, SHAPE)["spots"] > 0.95


def test_beads_with_dark_rings_on_a_dirty_field_are_five_whole_tracks(real_data):
    result = pytrack.track(real_data / "colloids.tif", sweeps=60)
    assert result.tracks.groupby("particle").size().tolist() == [50] * 5
    assert result.summary["microscope"]["halo"] < 0
    assert result.summary["diagnostics"]["model_fits"]


@pytest.mark.parametrize("seed", [1, 10])
def test_a_slight_haze_is_admitted_even_if_its_spots_are_found_late(real_data, seed):
    result = pytrack.track(real_data / "swimmers.tif", sweeps=4, seed=seed, threads=1)
    assert result.summary["microscope"]["haze_width"] is not None


def test_a_grainy_real_channel_has_about_ten_molecules(real_data):
    frames = tifffile.imread(real_data / "fret.tif")[:, 0]
    assert np.bincount(pytrack.track(frames, sweeps=60).tracks.frame).mean() == pytest.approx(11, abs=4)


@pytest.mark.parametrize("seed", range(3))
def test_given_tracks_of_wide_spots_stay_whole(seed):
    movie, truth = make(replace(SCENES["sizes"], shape=(30, 64, 64), density=0.002), 1)
    given = truth[["particle", "frame", "x", "y"]]
    result = pytrack.track(movie, initial_tracks=given, fixed={"misfit": 0}, sweeps=20, threads=1, seed=seed)
    assert accuracy(result.tracks, truth, movie.shape)["spots"] > 0.95
