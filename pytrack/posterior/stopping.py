"""How long to sample, and whether that was enough."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pytrack.model.conjugate import FloatArray
from pytrack.posterior.convergence import effective_size, monte_carlo_error, r_hat
from pytrack.sampling.sweep import Tuning
from pytrack.sampling.windows import State

WATCHED = {"spots": 0.5, "diffusion": 3e-4}  # and the error that matters to nobody: px²/frame for stuck beads
MOST_R_HAT = 1.1
LEAST_EFFECTIVE_SIZE = 20
MOST_RELATIVE_ERROR = 0.01
SWEEP_RANGE = (56, 1200)  # of the least number of sweeps
ENOUGH_SWEEPS = ((4, 10), (1200, 500))  # signal-to-noise ratios, and the sweeps at each
BUDGET = 5e6  # spot updates: small movies are cheap, and faint ones need the sweeps
PIXELS_AS_ONE_SPOT = 2000  # in the cost of a sweep
PATIENCE = 3  # times the least number, before giving up


class Verdict(NamedTuple):
    converged: bool
    r_hat: float  # the worst over the watched quantities
    ess: float


def least_sweeps(state: State, tuning: Tuning) -> int:
    """As many as the budget buys. Bright molecules leave less in doubt, and need fewer."""
    cost = len(state.spots) * math.sqrt(state.model.optics.levels) * (1 + 4 * tuning.overlaps)
    cost += math.prod(state.model.shape) / PIXELS_AS_ONE_SPOT
    enough = np.interp(tuning.signal_to_noise, *ENOUGH_SWEEPS)
    return int(np.clip(BUDGET / cost, SWEEP_RANGE[0], min(enough, SWEEP_RANGE[1])))


def judge(traces: Mapping[str, FloatArray]) -> Verdict:
    """Converged once each watched (chain, draw) trace has mixed, or is known to 1% however it mixes."""
    converged, r_hats, sizes = True, [], []
    for name, negligible in WATCHED.items():
        if name not in traces or not np.isfinite(draws := traces[name]).all():
            continue
        r_hats.append(r_hat(draws))
        sizes.append(effective_size(draws))
        has_mixed = r_hats[-1] < MOST_R_HAT and sizes[-1] >= LEAST_EFFECTIVE_SIZE
        converged &= has_mixed or monte_carlo_error(draws) <= max(
            MOST_RELATIVE_ERROR * draws.mean(), negligible
        )
    return Verdict(bool(converged), float(np.max(r_hats)), float(np.min(sizes)))
