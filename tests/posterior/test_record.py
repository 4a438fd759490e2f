from collections import Counter

import numpy as np
import pytest

from pytrack.posterior.record import Record
from pytrack.sampling.rounds import Draw
from pytrack.sampling.sweep import Tally
from pytrack.sampling.workers import Workers
from tests.exactness.scenes import SMALL, draw_scene


@pytest.mark.parametrize("chains", [2, 3, 4, 6, 7, 12])
def test_every_chain_has_its_share_of_the_whole_draws_however_long_the_run(chains):
    states = [draw_scene("microscope", SMALL, chain).state for chain in range(chains)]
    draws, record = [Draw(state, state.tracks, 0.0, Tally(), []) for state in states], Record(0, 0)
    for rounds in range(1, 130):
        record.add(Workers(1), draws)
        counts = Counter(id(draw.spots) for draw in record.whole_draws)
        shares = [counts[id(state.spots)] for state in states]
        assert rounds < chains or (min(shares) > 0 and np.ptp(shares) <= 2), (rounds, shares)
