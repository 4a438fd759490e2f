"""A molecule keeps one track through the jumps of its brightness, and a calm movie is allowed none."""

import numpy as np
import pytest
from scipy.special import ndtr

import pytrack
from bench.scenes import SCENES, make
from pytrack.warmup import brightness_jumps

FRAMES, SIDE, SIGMA, SWITCHING = 60, 64, 1.3, 0.08
PLACES = np.stack(np.meshgrid([12.0, 32, 52], [12.0, 32, 52]), axis=-1).reshape(-1, 2)


def film(diffusion, ratio, seed):
    """Nine molecules that switch between two levels of light. Also each one's photons in each frame."""
    rng = np.random.default_rng(seed)
    places = PLACES + rng.normal(0, (2 * diffusion) ** 0.5, (FRAMES, *PLACES.shape)).cumsum(axis=0)
    photons = 600.0 * np.where((rng.random(places.shape[:2]) < SWITCHING).cumsum(axis=0) % 2, ratio, 1)
    x, y = np.diff(ndtr((np.arange(SIDE + 1) - 0.5 - places[..., None]) / SIGMA)).transpose(2, 0, 1, 3)
    return rng.poisson(40 + np.einsum("tn,tny,tnx->tyx", photons, y, x)), photons


def track(movie, **options):
    result = pytrack.track(movie, duty_cycle=0, sweeps=60, threads=1, **options)
    return result.tracks, result.summary["parameters"]["brightness_jumps"]


@pytest.mark.parametrize("diffusion", [0, 0.05])
def test_molecules_that_switch_between_two_levels_keep_their_tracks(diffusion):
    """Without jumps, each of these movies gets about a dozen tracks too many."""
    counts = []
    for seed in range(1, 5):
        movie, photons = film(diffusion, 3, seed)
        tracks, jumps = track(movie)
        assert jumps["mean"] == pytest.approx(np.mean(np.diff(photons, axis=0) != 0), rel=0.4)
        counts.append(tracks["particle"].nunique())
    assert min(counts) == len(PLACES)
    assert np.mean(counts) < len(PLACES) + 1


@pytest.mark.parametrize("diffusion", [0, 0.05])
def test_steady_molecules_are_allowed_no_jumps(diffusion):
    _, jumps = track(film(diffusion, 1, 1)[0])
    assert (jumps["low"], jumps["mean"], jumps["high"]) == (0, 0, 0)


@pytest.mark.parametrize(("ratio", "share"), [(3, 0.0), (1, 0.1)])
def test_a_given_share_of_jumps_holds_whatever_the_movie_shows(ratio, share):
    _, jumps = track(film(0.05, ratio, 1)[0], fixed={"brightness_jumps": share})
    assert jumps["mean"] == pytest.approx(share)


@pytest.mark.parametrize("name", ["glaring", "streaks", "oval"])
def test_two_molecules_that_fuse_into_one_ellipse_are_never_taken_for_a_jump(name, monkeypatch):
    verdicts, shows_jumps = [], brightness_jumps._shows_jumps
    monkeypatch.setattr(brightness_jumps, "_shows_jumps", lambda chain: verdicts.append(shows_jumps(chain)))
    pytrack.Sampler(make(name, 1)[0], duty_cycle=SCENES[name].duty_cycle, threads=1).step()
    assert set(verdicts) == {False}
