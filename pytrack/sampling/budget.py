"""How many sweeps a movie gets before its convergence is first judged."""

from __future__ import annotations

import math

import numpy as np

from pytrack.model.state import ChainState
from pytrack.sampling.sweep import Tuning

MIN_SWEEPS = 12
ENOUGH_SWEEPS = ((3, 6, 12), (600, 240, 160))  # signal-to-noise ratios, and the sweeps at each
BUDGET = 2.5e6  # spot updates: small movies are cheap, and faint ones need the sweeps
PIXELS_AS_ONE_SPOT = 2000  # in the cost of a sweep


def min_sweeps(state: ChainState, tuning: Tuning) -> int:
    """As many as the budget buys. Bright molecules leave less in doubt, and need fewer."""
    cost = len(state.spots) * math.sqrt(state.model.levels) * (1 + 4 * tuning.overlaps)
    cost += math.prod(state.model.shape) / PIXELS_AS_ONE_SPOT
    return int(np.clip(BUDGET / cost, MIN_SWEEPS, np.interp(tuning.signal_to_noise, *ENOUGH_SWEEPS)))
