from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from bench import optics
from bench.microscope import Scene
from bench.paper_scene import PaperScene
from bench.scenes import SCENES, make


def steps(truth):
    return truth.groupby("particle").diff().query("frame == 1")


@pytest.mark.parametrize("name", SCENES)
def test_a_seed_fixes_the_movie_and_its_truth(name):
    scene = replace(SCENES[name], shape=(4, 30, 40))
    (movie, truth), (again, same), (other, _) = make(scene, 1), make(scene, 1), make(scene, 2)
    assert movie.shape == scene.shape
    assert np.array_equal(movie, again)
    assert not np.array_equal(movie, other)
    assert_frame_equal(truth, same)
    assert (truth.x.between(-0.5, 39.5) & truth.y.between(-0.5, 29.5)).all()


@pytest.mark.parametrize(
    "profile", [optics.sampled_gaussian, optics.integrated_gaussian, optics.airy_pattern]
)
def test_a_drawn_spot_has_its_light_at_its_position(profile):
    frame = np.zeros((70, 90))
    optics.draw_spots(
        frame, np.array([[50.3, 33.0], [-99, 5]]), np.full(2, 100.0), np.full(2, 1.3), 30, profile
    )
    y, x = np.indices(frame.shape)
    assert frame.sum() == pytest.approx(100, rel=0.025)  # the rings reach beyond any patch
    assert np.average(x, weights=frame) == pytest.approx(50.3, abs=0.01)
    assert np.average(y, weights=frame) == pytest.approx(33.0, abs=0.01)


def test_the_movie_shows_the_true_spots_and_nothing_else():
    scene = Scene(shape=(10, 60, 80), photons=5000, duty_cycle=0.5, diffusion=(0.1,))
    movie, spots = scene.simulate(np.random.default_rng(0))
    expected = np.full(scene.shape, scene.gain * scene.background)
    for frame, lit in spots.groupby("frame"):
        xy, sigma = lit[["x", "y"]].to_numpy(), np.full(len(lit), scene.psf_sigma)
        optics.draw_spots(expected[frame], xy, lit.intensity.to_numpy(), sigma, 7, optics.integrated_gaussian)
    noise = np.sqrt(scene.gain * expected + (scene.gain * scene.read_noise) ** 2)
    assert ((movie - scene.offset - expected) / noise).std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("duty_cycle", [0, 1])
def test_molecules_keep_their_density_and_diffuse_with_motion_blur(duty_cycle):
    scene = Scene(shape=(40, 64, 64), density=0.04, survival=0.8, diffusion=(0.5,), duty_cycle=duty_cycle)
    movie, truth = make(scene, 0)
    assert len(truth) / movie.size == pytest.approx(0.04, rel=0.08)
    assert steps(truth)[["x", "y"]].to_numpy().var() == pytest.approx(1 - duty_cycle / 3, rel=0.05)


def test_blinking_and_defocus_hide_their_share_of_molecules():
    scene = Scene(shape=(40, 32, 32), density=0.05, survival=1, blink=(0.3, 0.6), depth=2, diffusion=(4,))
    _, spots = scene.simulate(np.random.default_rng(0))
    assert len(spots) / (40 * spots.particle.nunique()) == pytest.approx(2 / 3, abs=0.03)
    assert spots.in_focus.mean() == pytest.approx(1 / 2, abs=0.04)


@pytest.mark.parametrize("duty_cycle", [0, 0.6])
def test_runs_have_their_share_and_their_speed(duty_cycle):
    scene = Scene(shape=(40, 64, 64), density=0.02, diffusion=(0,), runs=(0.1, 0.3), duty_cycle=duty_cycle)
    truth = make(scene, 1)[1]
    steps = truth.groupby("particle")[["frame", "x", "y", "speed"]].diff().query("frame == 1 and speed == 0")
    np.testing.assert_allclose(np.hypot(steps.x, steps.y), truth.speed[steps.index], atol=1e-9)
    assert (truth.speed > 0).mean() == pytest.approx(0.25, abs=0.04)


def test_an_emccd_doubles_the_shot_noise():
    movie, _ = make(Scene(shape=(10, 64, 64), density=0, emccd=True, read_noise=0, gain=10), 0)
    assert movie.mean() == pytest.approx(100 + 10 * 40, rel=0.01)
    assert movie.var() == pytest.approx(2 * 10**2 * 40, rel=0.03)


def test_the_papers_targets_follow_its_law_of_motion():
    _, spots = PaperScene(shape=(200, 8, 8), birth_rate=3).simulate(np.random.default_rng(0))
    change, before = steps(spots), spots.groupby("particle").shift()
    for axis, variance in (("x", 0.3), ("y", 0.7)):
        surprise = (change[axis] - before["v" + axis]).dropna()
        expected = variance * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
        np.testing.assert_allclose(np.cov(surprise, change["v" + axis]), expected, rtol=0.05)
    assert change.intensity.var() == pytest.approx(0.5, rel=0.05)
    assert len(change) / (spots.frame < 199).sum() == pytest.approx(0.95, abs=0.01)
