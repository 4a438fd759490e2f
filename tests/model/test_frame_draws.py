"""The Gibbs step for each frame's background and noise, against its closed-form posterior."""

import numpy as np
import pytest
from scipy import stats

from pytrack.model.conjugate import Gibbs
from pytrack.model.imaging.background import draw_levels
from pytrack.model.presets import paper_model
from pytrack.model.prior.motion import BrownianMotion
from pytrack.model.state import ChainState
from pytrack.model.tracks import make_spots
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.workers import Workers

COPIES = 4000  # of one frame, each a chain of its own
MIN_VARIANCE = 0.02
FRAME = np.array([[9.1, 12.3, np.nan], [7.7, 10.4, 11.0]], np.float32)  # so few pixels that the prior matters
PIXELS = FRAME[np.isfinite(FRAME)].astype(float)
UNLIKELY = 1e-6  # a p-value


def chains(frame, fixed=()):
    model = paper_model(COPIES, np.ones(frame.shape, bool), BrownianMotion())
    start = {"background": np.full(COPIES, 8.0), "noise_variance": np.full(COPIES, 3.0), "psf_sigma": 1.0}
    state = ChainState(model, start, make_spots()).with_noise(min_variance=MIN_VARIANCE)
    source, workers = FrameSource(ArrayFrames(np.tile(frame, (COPIES, 1, 1)))), Workers(1)
    gibbs = Gibbs(dict(start), fixed, np.random.default_rng(0))
    for _ in range(12):
        totals = workers.build_residual(source, state.with_parameters(gibbs.parameters), 0, COPIES).totals()
        state.model.noise.draw_variances(gibbs, totals[:, 0], draw_levels(gibbs, totals))
    return gibbs["background"], gibbs["noise_variance"]


def test_level_and_variance_are_normal_inverse_gamma():
    level, variance = chains(FRAME)
    expected = stats.invgamma(1 + (len(PIXELS) - 1) / 2, scale=MIN_VARIANCE + len(PIXELS) * PIXELS.var() / 2)
    assert stats.kstest(variance, expected.cdf).pvalue > UNLIKELY
    assert stats.kstest((level - PIXELS.mean()) * np.sqrt(len(PIXELS) / variance), "norm").pvalue > UNLIKELY


def test_the_variance_is_drawn_about_a_fixed_level():
    level, variance = chains(FRAME, {"background"})
    expected = stats.invgamma(1 + len(PIXELS) / 2, scale=MIN_VARIANCE + np.square(PIXELS - 8).sum() / 2)
    assert (level == 8).all()
    assert stats.kstest(variance, expected.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("value", [8.0, np.nan], ids=["constant", "ignored"])
def test_a_frame_without_noise_keeps_its_level_and_a_positive_variance(value):
    level, variance = chains(np.full((6, 6), value, np.float32))
    assert abs(level - 8).max() < 0.2
    assert np.isfinite(variance).all()
    assert variance.min() >= MIN_VARIANCE
