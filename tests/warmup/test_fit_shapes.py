import numpy as np

from pytrack.warmup.fit_shapes import choose_shapes

ERROR = 0.08


def measured(pair_share, spread=0.0, count=1000):
    """Free ellipses of round spots, some of which are close pairs."""
    rng = np.random.default_rng(0)
    estimates = rng.normal(0, ERROR, (count, 3))
    estimates[:, 1:] += rng.normal(size=(count, 2)) * np.where(
        rng.random((count, 1)) < pair_share, 0.5, spread
    )
    return np.stack([estimates, np.full_like(estimates, ERROR**2)], axis=1)


def test_the_pairs_of_a_crowd_do_not_make_its_spots_ellipses():
    assert not choose_shapes(measured(0.3), 1000, 0.7).ellipses
    assert choose_shapes(measured(0.3), 1000, 1).ellipses
    assert choose_shapes(measured(0.3, spread=0.12), 1000, 0.7).ellipses


def test_a_few_clear_spots_among_many_faint_ones_decide_nothing():
    few = measured(0, spread=0.4, count=30)
    assert choose_shapes(few, 60, 1).ellipses
    assert not choose_shapes(few, 1000, 1).ellipses
