from dataclasses import replace

import numpy as np
import pytest

from bench.accuracy_scores import accuracy
from bench.numpy_sampler.sampler import NumpySampler
from bench.scenes import PaperScene, make


def test_it_tracks_from_an_empty_start_and_keeps_its_residual_exact():
    scene = PaperScene(shape=(12, 48, 48), birth_rate=0.4)
    movie, truth = make(scene, 3)
    sampler = NumpySampler(movie, scene)
    for _ in range(60):
        sampler.sweep()
    found = sampler.table()
    scores = accuracy(found, truth, movie.shape)
    assert truth["particle"].nunique() >= 3
    assert min(scores["spots"], scores["links"]) > 0.9
    np.testing.assert_allclose(sampler.residual.pixels[:, 1:-1, 1:-1], movie - scene.light(found), atol=1e-9)


@pytest.mark.slow
def test_it_draws_from_the_prior_where_the_pixels_say_nothing():
    scene = replace(PaperScene(shape=(4, 16, 16), birth_rate=0.5, survival=0.6), noise_variance=1e8)
    sampler, counts = NumpySampler(np.zeros(scene.shape), scene), []
    for _ in range(600):
        sampler.sweep()
        counts.append((len(sampler.tracks), sum(map(len, sampler.tracks))))
    spots = 0.5 * (4 + 3 * 0.6 + 2 * 0.6**2 + 0.6**3)
    assert np.mean(counts, axis=0) == pytest.approx([4 * 0.5, spots], rel=0.15)
