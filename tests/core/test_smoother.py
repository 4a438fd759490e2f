"""Smoothed places have the posterior's mean and variance, from far fewer draws."""

import numpy as np
import pytest

from pytrack._core.smc import update_tracks
from pytrack._core.smoother import smooth
from pytrack.sampling.windows import open_window
from tests.core.test_particle_gibbs import CENTRE, FRAMES, exact_moments, movie, parameters_of, track_scene
from tests.exactness.scenes import EVEN, LASTING, Scene

CHAINS, DRAWS = 200, 60


@pytest.mark.parametrize("kind", [LASTING, EVEN])
def test_shifted_places_have_the_exact_mean_and_variance_and_less_noise(kind):
    model, spots = track_scene(kind, CHAINS)
    window = Scene(model, parameters_of(model), spots, np.tile(movie(kind).images, (CHAINS, 1, 1))).window()
    places, smoothed = [], []
    for step in range(5 * DRAWS):
        update_tracks(window, step, 8)
        if step >= 2 * DRAWS and step % 3 == 0:
            places.append(window.spots()["x"] - CENTRE)
            smoothed.append(smooth(window)[:, :, 0])
    drawn = np.reshape(places, (-1, FRAMES))
    shift, variance = np.reshape(smoothed, (-1, FRAMES, 2)).transpose(2, 0, 1)
    mean, square = (np.array([exact_moments(kind)[t, "x", power] for t in range(FRAMES)]) for power in (1, 2))
    assert (drawn + shift).mean(axis=0) == pytest.approx(mean, abs=0.015)
    found = variance.mean(axis=0) + ((drawn - mean) * (drawn + shift - mean)).mean(axis=0)
    assert found == pytest.approx(square - mean**2, rel=0.08)
    assert (drawn + shift)[:, 0].var() < 0.4 * drawn[:, 0].var()


def test_a_window_smooths_all_but_its_frozen_frame():
    model, spots = track_scene(EVEN, 1)
    whole = Scene(model, parameters_of(model), spots, movie(EVEN).images).window()
    part = smooth(open_window(whole.cache, whole.prior, spots, 1, 4))
    assert not part[0].any()
    assert 0 < part[1, 1, 0] < smooth(whole)[2, 1, 0]  # the frozen spot holds it more tightly
