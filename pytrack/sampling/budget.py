"""How many sweeps a movie gets before its convergence is first judged, and before the run gives up."""

from __future__ import annotations

import math

import numpy as np

from pytrack.model.state import ChainState
from pytrack.sampling.sweep import Tuning

MIN_SWEEPS = 6
ENOUGH_SWEEPS = ((3, 4, 6, 12), (500, 200, 100, 64))  # signal-to-noise ratios, and the sweeps at each
BUDGET = 1.6e6  # updates of a lone, round spot: small movies are cheap, and faint ones need the sweeps
# So many updates are always worth their time. More are where widths vary, and one spot can pass for two.
TRIFLE = (1.5e5, 6e5)
# Sweeps that the budget buys, and those for each unit of doubt. With a new draw every seven sweeps, chance
# then moves a link's probability by 0.03, or by 0.02 where sweeps are cheap.
SWEEPS_A_DOUBT = ((350, 700), (7000, 14_000))
PATIENCE = (2.5, 8)  # times the first sweeps, before giving up: in a costly movie, and in a cheap one
MOTION_PATIENCE = (2, 6)  # times that, if only the motion is unsettled: without velocities, and with them
PIXELS_AS_ONE_SPOT = 1000
# As measured, over that of a lone, round spot.
OVERLAP_COST, SHAPE_COST, ELLIPSE_COST, LEVEL_COST = 7, 1.2, 1.5, 0.2


def min_sweeps(state: ChainState, tuning: Tuning) -> int:
    """As many as the budget buys. Bright molecules leave less in doubt, and need fewer."""
    cost, (ratios, sweeps) = _sweep_cost(state, tuning), ENOUGH_SWEEPS
    enough = max(
        np.interp(tuning.signal_to_noise, ratios, sweeps),
        min(TRIFLE[state.model.levels > 1] / cost, sweeps[0]),
    )
    return int(np.clip(BUDGET / cost, MIN_SWEEPS, enough))


def affordable_sweeps(state: ChainState, tuning: Tuning) -> int:
    return int(BUDGET / _sweep_cost(state, tuning))


def sweeps_for_doubt(doubt: float, affordable: int) -> int:
    """Those that settle a table's close calls. `doubt` is the mean of p (1 - p) over its links."""
    return int(min(np.interp(affordable, *SWEEPS_A_DOUBT) * doubt, affordable))


def most_sweeps(state: ChainState, tuning: Tuning, first: int) -> int:
    return int(np.clip(BUDGET / 2 / _sweep_cost(state, tuning), *np.multiply(first, PATIENCE)))


def _sweep_cost(state: ChainState, tuning: Tuning) -> float:
    model = state.model
    each = (1 + OVERLAP_COST * tuning.overlaps) * (
        1
        + SHAPE_COST * model.has_shapes
        + ELLIPSE_COST * model.has_ellipses
        + LEVEL_COST * (model.levels - 1)
    )
    return len(state.spots) * each + math.prod(model.shape) / PIXELS_AS_ONE_SPOT
