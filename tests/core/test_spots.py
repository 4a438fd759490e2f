import numpy as np

from pytrack._core.spots import join_spots, list_links, look_up
from pytrack.model.tracks import make_spots


def test_links_and_births_are_listed_in_order():
    earlier, later, births = list_links(np.int32([3, -1, 4, 5, -1, -1]))
    assert (earlier.tolist(), later.tolist(), births.tolist()) == ([0, 2, 3], [3, 4, 5], [0, 1, 2])


def test_joined_windows_keep_their_links_across_the_seams():
    pieces = [make_spots(2, next=[-1, 3], x=1), make_spots(), make_spots(3, next=[2, -1, -1], x=2)]
    joined = join_spots(pieces)
    assert (joined["next"].tolist(), joined["x"].tolist()) == ([-1, 3, 4, -1, -1], [1, 1, 2, 2, 2])


def test_a_place_beyond_an_image_takes_its_edge():
    image = np.arange(6, dtype=np.uint8).reshape(2, 3)
    x, y = np.float32([0.4, 0.6, 2, np.inf, -9, np.nan]), np.float32([0, 0, 1, 0, 1e30, 1])
    assert look_up(image, 0.5, x, y).tolist() == [0, 1, 5, 2, 3, 3]
