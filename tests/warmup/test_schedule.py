"""What warm-up learns from movies that share no code with the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy.spatial import KDTree

import pytrack
from bench.accuracy_scores import accuracy
from bench.microscope import Scene
from bench.scenes import SCENES, make
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.warmup import image_statistics
from pytrack.warmup.given_tracks import as_spots
from pytrack.warmup.pilot import needs_pilot

SMALL = Scene(shape=(24, 56, 56), density=0.003)


def run(scene, change=lambda movie: movie, **options):
    movie, truth = make(scene, 1)
    result = pytrack.track(change(movie), **{"duty_cycle": scene.duty_cycle, "sweeps": 100, **options})
    return result.summary, accuracy(result.tracks, truth, movie.shape)


@pytest.mark.parametrize("psf_sigma", [0.7, 1.3, 2.2])
def test_plain_spots_get_their_width_and_gain_and_no_halo_blur_or_misfit(psf_sigma):
    summary, scores = run(replace(SMALL, psf_sigma=psf_sigma, photons=900, density=0.002))
    microscope = summary["microscope"]
    assert summary["parameters"]["psf_sigma"]["mean"] == pytest.approx(psf_sigma, rel=0.04)
    assert microscope["gain"] == pytest.approx(SMALL.gain, rel=0.5)
    assert (microscope["halo"], microscope["blur_levels"], microscope["misfit"]) == (0, 1, 0)
    assert scores["spots"] > 0.95
    assert summary["diagnostics"]["model_fits"]


@pytest.mark.parametrize("change", [lambda m: m * np.float32(0.001), lambda m: m * 20.0 - 5000])
def test_the_unit_and_offset_of_the_counts_do_not_matter(change):
    plain, changed = run(SMALL), run(SMALL, change)
    assert changed[1] == pytest.approx(plain[1], abs=0.04)
    assert changed[0]["diffusion"]["mean"] == pytest.approx(plain[0]["diffusion"]["mean"], rel=0.05)


@pytest.mark.parametrize("diffusion", [(0.3,), (0.02, 1.5)])
def test_the_number_of_states_is_chosen_from_the_steps(diffusion):
    summary, _ = run(replace(SMALL, shape=(40, 64, 64), diffusion=diffusion))
    assert [state["diffusion"]["mean"] for state in summary["states"]] == pytest.approx(diffusion, rel=0.35)


def test_an_empty_cell_with_hot_pixels_on_an_emccd_has_no_tracks():
    result = pytrack.track(make(SCENES["empty"], 1)[0], sweeps=300)
    assert result.tracks.empty
    assert result.summary["microscope"]["bad_pixels"] >= SCENES["empty"].hot_pixels


def test_blinking_molecules_on_a_cell_are_carried_across_their_gaps():
    summary, scores = run(replace(SCENES["cell"], shape=(30, 80, 80), density=0.003))
    assert summary["parameters"]["blink_off"]["mean"] == pytest.approx(0.04, rel=0.6)
    assert scores["links"] > 0.9


def test_molecules_out_of_focus_are_wider_spots_and_not_clusters():
    summary, scores = run(replace(SMALL, photons=1200, depth=1.8, density=0.002))
    assert summary["microscope"]["blur_levels"] > 1
    assert scores["spots"] > 0.93


def test_streaks_of_fast_molecules_are_not_split():
    summary, scores = run(Scene(shape=(40, 80, 80), diffusion=(1.5,), duty_cycle=1))
    assert "stretch_variance" in summary["parameters"]
    assert scores["spots"] > 0.96


@pytest.mark.slow
def test_overlapping_molecules_are_parted():
    _, scores = run(replace(SCENES["dense"], shape=(24, 40, 40)))
    assert scores["spots"] > 0.94


@pytest.mark.slow
def test_the_faintest_molecules_are_found_before_the_first_draw():
    """One run's share scatters by 0.03. Without warm-up's wait for the count, the mean is 0.85."""
    runs = (pytrack.track(make("faint", seed)[0], duty_cycle=0, sweeps=600) for seed in range(1, 7))
    counts = (run.draws.parameters["spots"][0] for run in runs)
    assert np.mean([spots[:10].mean() / spots[-100:].mean() for spots in counts]) > 0.96


def test_a_much_brighter_molecule_is_one_spot_and_brings_no_ghosts():
    movie, truth = make(SMALL, 1)
    y, x = np.indices(movie.shape[1:])
    bead = 30_000 / (2 * np.pi * 1.77) * np.exp(-((x - 28.3) ** 2 + (y - 30.6) ** 2) / (2 * 1.77))
    movie = movie + SMALL.gain * np.random.default_rng(0).poisson(bead / SMALL.gain, movie.shape)
    beads = pd.DataFrame({"particle": -1, "frame": range(len(movie)), "x": 28.3, "y": 30.6, "in_focus": True})
    found = pytrack.track(movie, duty_cycle=0, sweeps=100).tracks
    assert accuracy(found, pd.concat([truth, beads]), movie.shape)["spots"] > 0.95
    assert (found["intensity"] > 25_000).sum() == len(movie)


def test_blur_that_the_flag_denies_gets_a_warning_and_the_flag_stands():
    summary, _ = run(Scene(shape=(60, 96, 96), photons=2000, diffusion=(0.2,), duty_cycle=1), duty_cycle=0)
    assert summary["diffusion"]["mean"] == pytest.approx(0.2 * 2 / 3, rel=0.1)
    assert any("duty cycle" in warning for warning in summary["diagnostics"]["warnings"])


def test_a_long_movie_is_learned_on_a_pilot_and_tracked_as_well():
    scene = replace(SMALL, shape=(400, 104, 104), density=0.001, uneven=True)
    assert needs_pilot(FrameSource(ArrayFrames(np.zeros(scene.shape, np.float32))))
    summary, scores = run(scene, sweeps=30)
    assert scores["links"] > 0.94
    assert summary["diffusion"]["mean"] == pytest.approx(0.25, rel=0.2)
    assert summary["diagnostics"]["fit"]["residual_variance"] == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_the_fit_check_fails_a_background_that_the_model_lacks():
    summary, _ = run(replace(SMALL, uneven=True), preset="paper", motion="brownian", sweeps=20)
    assert not summary["diagnostics"]["model_fits"]
    assert any("intervals may be too narrow" in each for each in summary["diagnostics"]["warnings"])


def test_hot_and_dead_pixels_are_bad_but_the_border_and_a_stuck_sharp_spot_are_not():
    y, x = np.indices((30, 30))
    images = np.random.default_rng(0).normal(100, 3, (20, 30, 30))
    images += 200 * np.exp(-((x - 20) ** 2 + (y - 20) ** 2) / (2 * 0.57))
    images[:, 5, 7] += 30
    images[:, 0, 12] = 0
    assert np.argwhere(image_statistics.bad_pixels(images.astype(np.float32))).tolist() == [[0, 12], [5, 7]]


def test_given_tracks_have_short_gaps_filled_and_are_cut_at_long_ones():
    spots = as_spots(np.zeros(3), np.array([2, 0, 20]), np.array([4.0, 2, 9]), np.ones(3))
    assert spots[["frame", "next", "x"]].tolist() == [(0, 1, 2), (1, 2, 3), (2, -1, 4), (20, -1, 9)]


def test_each_real_bead_is_one_still_track(real_data):
    result = pytrack.track(real_data / "beads.tif", sweeps=50)
    assert 44 <= result.summary["counts"]["tracks"] <= 46
    assert (result.tracks.groupby("particle").size() == 5).mean() > 0.95
    assert result.summary["diffusion"]["mean"] < 0.01


def test_real_molecules_get_a_halo_and_are_seldom_split(real_data):
    result = pytrack.track(real_data / "bilayer.npy", sweeps=100)
    points = result.tracks[["x", "y", "frame"]].to_numpy() * [1, 1, 100]
    assert result.summary["microscope"]["halo"] == pytest.approx(0.19, abs=0.06)
    assert 170 < len(points) < 260
    assert len(KDTree(points).query_pairs(2)) < 0.05 * len(points)


@pytest.mark.slow
def test_a_long_real_crowd_is_not_filled_with_dark_spells(real_data):
    """A long run on its 100 frames leaves under 0.03 for `blink_off`, and bridged fragments give 0.1."""
    frames = tifffile.imread(real_data / "nucleus.tif")
    summary = pytrack.track(np.concatenate([frames, frames[::-1]] * 2)).summary
    assert summary["parameters"]["blink_off"]["mean"] < 0.07


def test_still_beads_that_noise_hides_in_each_frame_are_found_in_their_mean():
    rng, (y, x) = np.random.default_rng(0), np.indices((300, 300))
    places = 30 * np.argwhere(np.ones((9, 9)))[::2] + 30 + rng.uniform(-2, 2, (41, 2))
    light = sum(np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * 1.2**2)) for row, column in places)
    movie = (100 + 15 * light + rng.normal(0, 10, (10, *light.shape))).astype(np.float32)
    found = pytrack.track(movie, duty_cycle=0, sweeps=60, threads=1).tracks
    distances, beads = KDTree(places).query(found[["y", "x"]])
    assert (distances < 1.5).mean() > 0.98
    assert (np.bincount(beads, minlength=len(places)) >= len(movie)).mean() > 0.95
