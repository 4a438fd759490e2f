"""Whether a run has sampled for long enough."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pytrack.model.conjugate import FloatArray
from pytrack.posterior.convergence import effective_size, monte_carlo_error, r_hat

# With the error that matters to nobody: px²/frame for stuck beads.
WATCHED = {"spots_weighted": 0.5, "diffusion": 3e-4, "speed": 0.0}
MAX_R_HAT = 1.1
MIN_EFFECTIVE_SIZE = 10  # the mean is then known to a third of the posterior's sd
MAX_RELATIVE_ERROR = 0.01
PATIENCE = 6  # times the budget's sweeps, before giving up
KEPT_OVER_DROPPED = 2  # a chain that was slow to arrive is as slow to show its error
OPENING, MAX_LAG = (
    8,
    2.0,
)  # the first of so many parts of a trace, and how many sd it may lie from the last half


class Verdict(NamedTuple):
    r_hat: float  # the worst over the watched quantities
    ess: float
    unsettled: list[str]
    has_mixed: bool  # every one of them; else some are only known well enough

    @property
    def converged(self) -> bool:
        return not self.unsettled


def judge(traces: Mapping[str, FloatArray]) -> Verdict:
    """Converged once each watched (chain, draw) trace has mixed, or is known to 1% however it mixes."""
    r_hats, sizes, mixed, unsettled = [], [], [], []
    for name, negligible in WATCHED.items():
        if name not in traces or not np.isfinite(draws := traces[name]).all():
            continue
        r_hats.append(r_hat(draws))
        sizes.append(effective_size(draws))
        mixed.append(r_hats[-1] < MAX_R_HAT and sizes[-1] >= MIN_EFFECTIVE_SIZE)
        if not (mixed[-1] or monte_carlo_error(draws) <= max(MAX_RELATIVE_ERROR * draws.mean(), negligible)):
            unsettled.append(name)
    return Verdict(float(np.max(r_hats)), float(np.min(sizes)), unsettled, all(mixed))


def began_too_early(draws: FloatArray) -> bool:
    """Whether a (chain, draw) trace opens far from where it has gone since."""
    length = draws.shape[1]
    opening, rest = draws[:, : -(-length // OPENING)], draws[:, length // 2 :]
    return bool(abs(opening.mean() - rest.mean()) > MAX_LAG * rest.std())
