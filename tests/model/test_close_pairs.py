"""Which spots count as riders on a brighter one."""

import numpy as np

from pytrack.model.close_pairs import close_pairs
from pytrack.model.tracks import make_spots

FRAMES = 40


def riders(*molecules):
    """Of still molecules, each given as (x, intensity, width)."""
    x, intensity, widths = np.tile(molecules, (FRAMES, 1)).T
    frame, track = np.divmod(np.arange(len(x)), len(molecules))
    spots = make_spots(len(x), frame=frame, x=x, y=0, intensity=intensity)
    return close_pairs(spots, track, widths, dim_only=True).fainter


LARGE = [(0, 1000, 2), (100, 1000, 2), (200, 1000, 2)]


def test_a_dim_spot_on_a_bright_one_is_a_rider():
    assert len(riders(*LARGE, (2, 200, 2))) == FRAMES


def test_a_molecule_that_is_as_bright_as_any_is_not():
    assert len(riders(*LARGE, (2, 900, 2))) == 0


def test_a_small_particle_that_is_as_bright_as_the_other_small_ones_is_not():
    assert len(riders(*LARGE, (2, 200, 1), (300, 200, 1))) == 0
    assert len(riders(*LARGE, (2, 60, 1), (300, 200, 1))) == FRAMES


def test_in_a_crowd_a_few_of_the_molecules_that_meet_may_seem_dim():
    rng, count = np.random.default_rng(1), 6000
    x, y = rng.uniform(0, 70, (2, count))
    spots = make_spots(count, frame=np.arange(count) // 100, x=x, y=y, intensity=rng.normal(1000, 30, count))
    track, widths = np.arange(count), np.full(count, 1.3)
    meeting = close_pairs(spots, track, widths, dim_only=False).fainter
    spots["intensity"][meeting[::30]] = 500
    assert close_pairs(spots, track, widths, dim_only=True).excess < 0
    spots["intensity"][meeting[::4]] = 500
    assert close_pairs(spots, track, widths, dim_only=True).excess > 0
