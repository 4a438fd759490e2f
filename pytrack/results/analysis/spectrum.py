"""How the steps are spread over diffusion coefficients, with no choice of states."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.results.analysis.bands import band, ratio
from pytrack.results.analysis.displacements import GROUP_LAGS
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import Pool, Results, by_group

PIECE = 8  # steps that are taken to share one D
GRID = np.geomspace(1e-3, 100, 31)  # px² a tracked frame
SHOWN = np.geomspace(1e-4, 1e3, 57)  # the same, for the edges of the bins of what a piece shows
ITERATIONS = 60


def diffusion_spectrum(result: Results) -> pd.DataFrame:
    """The share of steps at each of a grid of D: columns diffusion, mean, low, high.

    It is the mixture that best explains pieces of eight steps, allowing for their scatter and for the noise
    of their fits. Any D well under that noise looks the same, so the share there is spread evenly.
    """
    pool = Pool.of(result)
    unit, noises = pool.grid.pixel**2 / pool.grid.interval, []

    def tally(paths: Paths) -> Values:
        (earlier, later), scale = paths.fitted_pairs(1), paths.grid.to_diffusion / unit
        track = paths.track[earlier]
        is_first = (np.arange(len(track)) - np.searchsorted(track, track)) % PIECE == 0
        piece = np.cumsum(is_first) - 1
        steps = np.bincount(piece)
        shown = scale * np.bincount(piece, np.abs(paths.fitted_steps(earlier, later)) ** 2) / steps
        noises.append([scale * paths.noise(earlier, later).sum(), len(earlier)])
        column = (steps - 1) * (len(SHOWN) - 1) + np.searchsorted(SHOWN[1:-1], shown)
        return by_group(
            paths.groups(GROUP_LAGS * PIECE), earlier[is_first], column, PIECE * (len(SHOWN) - 1), None
        )

    pieces = pool.totals(tally, PIECE * (len(SHOWN) - 1))
    noise = np.nan_to_num(ratio(*np.sum(noises or [[0, 0]], axis=0)))
    used = pieces.any(axis=0)
    steps = np.repeat(np.arange(1, PIECE + 1), len(SHOWN) - 1)[used, None]
    relative = np.tile(np.sqrt(SHOWN[:-1] * SHOWN[1:]), PIECE)[used, None] / (GRID + noise)
    log_likelihood = steps * (np.log(relative) - relative)  # n steps in the plane give a gamma law of shape n
    likelihood = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True, initial=-np.inf))
    weights, shares = pieces[:, used] * steps.T, np.ones((len(pieces), len(GRID)))
    for _ in range(ITERATIONS):
        expected = np.einsum("rd,pd->rp", shares, likelihood) + 1e-300
        shares *= np.einsum("rp,pd->rd", weights / expected, likelihood)
    units = {"diffusion": pool.grid.diffusion_unit, "mean": ""}
    return band(ratio(shares, shares.sum(axis=1, keepdims=True)), units, diffusion=GRID * unit)
