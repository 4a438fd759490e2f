"""The draws of links against their exact law, summed over every way to link three spots to three.

Both frames are frozen, so that states and velocities stay. Geweke's test covers those.
"""

from itertools import permutations

import numpy as np
import pytest
from scipy.special import softmax

from pytrack._core.links import update_links
from pytrack._core.window import Window
from pytrack.model.tracks import make_spots
from tests.exactness import oracle
from tests.exactness.geweke import FIRST_SEED, LIMIT
from tests.exactness.scenes import KINDS, SMALL, make_model, make_parameters

LINKINGS = sorted(set(permutations([3, 4, 5, -1, -1, -1], 3)))
DRAWS = 8000


@pytest.mark.parametrize("birth_rate", [0.01, 20], ids=["by swaps", "by cuts and joins"])
@pytest.mark.parametrize("kind", KINDS)
def test_one_draw_of_the_links_keeps_their_exact_law(kind, birth_rate):
    model, rng = make_model(kind, SMALL), np.random.default_rng(0)
    parameters = make_parameters(model) | {"birth_rate": birth_rate}
    x, y, vx, vy = rng.normal([6, 5, 0, 0], [0.5, 0.5, 0.3, 0.3], (6, 4)).T
    spots = make_spots(6, frame=[1, 1, 1, 2, 2, 2], x=x, y=y, state=model.states - 1)
    spots["vx"], spots["vy"] = np.array([vx, vy]) * model.motion.has_velocities
    model.brightness.set_intensity(spots, rng.uniform(7, 13, 6))
    options = np.tile(spots, (len(LINKINGS), 1))
    options["next"][:, :3] = LINKINGS
    exact = softmax([oracle.log_prior(model, parameters, option) for option in options])

    prior, counts, changed = model.prior(parameters), np.zeros(len(LINKINGS)), 0
    for seed, start in enumerate(rng.choice(len(LINKINGS), DRAWS, p=exact), FIRST_SEED):
        window = Window(None, prior, options[start], 0, 2, 2)
        update_links(window, seed)
        end = LINKINGS.index(tuple(window.spots()["next"][:3]))
        counts[end] += 1
        changed += end != start
    assert changed > DRAWS / 10
    assert (abs(counts - DRAWS * exact) < LIMIT * np.sqrt(DRAWS * exact) + LIMIT).all()


def test_a_swap_that_lies_beyond_the_motions_reach_is_mended():
    model = make_model("microscope", SMALL)
    parameters = make_parameters(model) | {
        "step_variance": np.array([0.01, 0.02]),
        "drift": np.zeros((SMALL[0], 2)),
    }
    spots = make_spots(4, frame=[1, 1, 2, 2], x=[4, 7, 4, 7], y=5, next=[3, 2, -1, -1])
    model.brightness.set_intensity(spots, np.full(4, 10.0))
    window = Window(None, model.prior(parameters | {"birth_rate": 0.01}), spots, 0, 2, 2)
    for seed in range(60):
        update_links(window, seed)
    assert window.spots()["next"][:2].tolist() == [2, 3]
