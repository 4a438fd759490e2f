"""Error bars in a haze, whose light the background has taken as known."""

import numpy as np
import pytest

import pytrack
from bench.scenes import SCENES, make
from pytrack.posterior.background_doubt import background_variances
from pytrack.posterior.fit_check import as_spots


@pytest.fixture(scope="module")
def hazy():
    sampler = pytrack.Sampler(make("deep", 1)[0], duty_cycle=SCENES["deep"].duty_cycle, threads=1)
    for _ in range(5):
        sampler.step()
    chains = sampler._run.chains
    return chains.states[0], chains.record.consensus.kept(chains.states[0].model.field)


def doubt(state, kept, **changes):
    patterns = tuple(each._replace(**changes) for each in state.model.background.patterns)
    return background_variances(state.with_background(patterns=patterns), kept, as_spots(state, kept.centres))


def test_a_slow_pattern_adds_doubt_to_spots_that_rest_and_little_to_those_that_move(hazy):
    state, kept = hazy
    added = (doubt(state, kept) - doubt(state, kept, slow=None)) / kept.x_std**2
    is_long = np.bincount(kept.particle)[kept.particle] >= 10
    rests = kept.centres["states"].argmax(axis=1) == 0
    assert added.min() >= 0
    assert np.median(added[is_long & rests]) > max(0.05, 5 * np.median(added[is_long & ~rests]))


def test_haze_widens_a_blended_spots_error_by_the_same_share_as_a_lone_ones(hazy):
    state, kept = hazy
    blended = kept._replace(x_std=3 * kept.x_std, y_std=3 * kept.y_std)
    lone, wide = (doubt(state, each) - doubt(state, each, quick=None) for each in (kept, blended))
    assert lone.min() > 0
    assert wide == pytest.approx(9 * lone, rel=1e-4)


def test_spans_without_spots_change_nothing_for_the_others(hazy):
    state, kept = hazy
    is_late = kept.centres["frame"] >= 24
    late = type(kept)(*(column[is_late] for column in kept))
    added = [doubt(state, each) - doubt(state, each, slow=None) for each in (kept, late)]
    assert added[1] == pytest.approx(added[0][is_late])
