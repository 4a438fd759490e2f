import numpy as np

from pytrack._core.likelihood import Cache
from pytrack.model.imaging import cosines
from pytrack.warmup.fit_background import _refit_quick


def test_a_frames_pattern_settles_where_the_other_frames_lie_under_glare():
    rng, shape = np.random.default_rng(0), (20, 48, 48)
    light = cosines.synthesise(100 * rng.standard_normal((20, 3, 3), np.float32), shape[1:])
    light -= light.mean(axis=(1, 2), keepdims=True)
    images, cache = light + rng.standard_normal(shape, np.float32), Cache(*shape)
    cache.weights[:] = 1
    cache.weights[2:, :, :24] = cache.weights[:2, :, 24:] = 0.01
    pattern, fitted = None, np.zeros_like(light)
    for _ in range(8):
        cache.weighted[:] = cache.weights * (images - fitted)
        pattern = _refit_quick(cache, cache.weights.mean(axis=(1, 2)), pattern, top=0.2)
        fitted = cosines.synthesise(pattern, shape[1:])
    assert (fitted - light)[:2, :, :24].std() < 0.2 * light.std()
