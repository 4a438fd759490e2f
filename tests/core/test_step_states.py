from itertools import pairwise, product

import numpy as np
import pytest

from pytrack._core.step_states import smooth_states

STEPS, PIECES = 4, 5


@pytest.mark.parametrize(("size", "states"), [(1, 1), (2, 2), (4, 2)])
def test_the_passes_sum_over_every_path(size, states):
    rng = np.random.default_rng(size)
    start, switching = rng.dirichlet(np.ones(size)), rng.random((size, size))
    switching[0, -1] = 0
    by_chance, (entering, staying) = 0.1 * switching, rng.random((2, STEPS, size, PIECES))
    expected, total = np.zeros((STEPS, states, states, PIECES)), 0
    for path in product(range(size), repeat=STEPS + 1):
        steps = list(enumerate(pairwise(path)))
        linked = np.array(
            [staying[t, k] if j == k else switching[j, k] * entering[t, k] for t, (j, k) in steps]
        )
        either = linked + [[by_chance[j, k]] for _, (j, k) in steps]
        weight = start[path[0]] * either.prod(axis=0)
        total += weight
        for t, (j, k) in steps:
            expected[t, min(j, states - 1), min(k, states - 1)] += weight * linked[t] / (either[t] + 1e-300)
    pairs, totals = smooth_states(start, switching, by_chance, entering, staying, states)
    np.testing.assert_allclose(totals.prod(axis=0), total)
    np.testing.assert_allclose(pairs, expected / total)
