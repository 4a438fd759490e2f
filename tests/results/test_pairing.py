import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from pytrack.results import pairing


@pytest.mark.parametrize(
    ("shape", "share"), [((70, 50), 0.01), ((70, 50), 0.03), ((70, 50), 0.3), ((2400, 2000), 0.003)]
)
def test_the_chosen_pairs_gain_as_much_as_a_full_assignment(shape, share):
    """The last shape is past what the dense solver is given."""
    rng = np.random.default_rng(0)
    gains = rng.normal(1, 1, shape) * (rng.random(shape) < share)
    left, right = np.nonzero(gains)

    chosen = pairing.best_pairs(left, right, gains[left, right])

    assert len(set(left[chosen])) == len(set(right[chosen])) == len(chosen)
    best = gains.clip(0)[linear_sum_assignment(gains.clip(0), maximize=True)].sum()
    assert gains[left[chosen], right[chosen]].sum() == pytest.approx(best)
