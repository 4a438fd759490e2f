"""Whether a run has sampled for long enough."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pytrack.model.conjugate import FloatArray
from pytrack.posterior.convergence import MIN_DRAWS, effective_size, monte_carlo_error, r_hat

COUNT = "spots_weighted"
# The errors that matter to nobody: as a share, and in the quantity's units, as px²/frame for stuck beads.
WATCHED = {COUNT: (0.01, 0.5), "diffusion": (0.03, 3e-4), "speed": (0.02, 0.0)}
MAX_R_HAT = 1.1
MIN_EFFECTIVE_SIZE = 10  # the mean is then known to a third of the posterior's sd
KEPT_OVER_DROPPED = 2  # a chain that was slow to arrive is as slow to show its error
OPENING = 8  # a trace opens with the first of so many parts
MAX_LAG = 2.0  # sd by which that may lie from its last half

STEADY_TREND = 0.9  # correlation of a trace with time
LOOKING_AHEAD, MAX_TREND = 25, 0.03  # draws, and the share by which a trend may move a mean over so many


class Verdict(NamedTuple):
    r_hat: float  # the worst over the watched quantities
    ess: float
    unsettled: list[str]
    has_mixed: bool  # every one of them; else some are only known well enough

    @property
    def converged(self) -> bool:
        return not self.unsettled


def judge(traces: Mapping[str, FloatArray]) -> Verdict:
    """Converged once each watched (chain, draw) trace has mixed, or is known well enough however it mixes."""
    r_hats, sizes, mixed, unsettled = [], [], [], []
    for name in WATCHED:
        if name not in traces or not np.isfinite(draws := traces[name]).all():
            continue
        r_hats.append(r_hat(draws))
        sizes.append(effective_size(draws))
        tolerance = _tolerance(name, draws)
        is_biased = began_too_early(draws) and _opening_lag(draws) / OPENING > tolerance
        mixed.append(r_hats[-1] < MAX_R_HAT and sizes[-1] >= MIN_EFFECTIVE_SIZE and not is_biased)
        if not (mixed[-1] or monte_carlo_error(draws) <= tolerance):
            unsettled.append(name)
    return Verdict(float(np.max(r_hats)), float(np.min(sizes)), unsettled, all(mixed))


def could_settle(name: str, draws: FloatArray, times: float) -> bool:
    """Whether a watched trace would pass if it went on as it has, to so many times its length."""
    is_slow = effective_size(draws) * times < MIN_EFFECTIVE_SIZE
    return not (is_slow and monte_carlo_error(draws) > _tolerance(name, draws) * times**0.5)


def _tolerance(name: str, draws: FloatArray) -> float:
    share, negligible = WATCHED[name]
    return max(share * float(draws.mean()), negligible)


def trend(draws: FloatArray) -> float:
    """The relative change along a (chain, draw) trace, where it is steady and would soon matter. Else 0."""
    values, times = draws.mean(axis=0), np.linspace(0, 1, draws.shape[1])
    if len(values) < MIN_DRAWS or not np.ptp(values) or abs(np.corrcoef(times, values)[0, 1]) < STEADY_TREND:
        return 0.0
    change = float(np.polyfit(times, values, 1)[0] / values.mean())
    return change if abs(change) * max(LOOKING_AHEAD / len(values), 1) > MAX_TREND else 0.0


def began_too_early(draws: FloatArray) -> bool:
    """Whether a (chain, draw) trace opens far from where it has gone since."""
    return bool(_opening_lag(draws) > MAX_LAG * draws[:, draws.shape[1] // 2 :].std())


def _opening_lag(draws: FloatArray) -> float:
    length = draws.shape[1]
    return float(abs(draws[:, : -(-length // OPENING)].mean() - draws[:, length // 2 :].mean()))
