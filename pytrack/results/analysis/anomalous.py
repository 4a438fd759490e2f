"""Motion that is no free diffusion: the exponent of the displacement, and the radius of a corral."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.results.analysis.bands import INTERVAL, band, ratio
from pytrack.results.analysis.displacements import FEWEST_GROUPS, GROUP_LAGS, displacement_replicates
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import REPLICATES, Pool, Results, by_group

EXPONENT_LAGS = 10
PLATEAU_LAGS, STRETCH = (1, 2, 4, 6, 8, 12, 16, 32), 4
MAX_GROWTH = 1.6  # of the squared displacement as the lag is stretched; an exponent of 0.5 gives 2


def exponent(result: Results) -> pd.DataFrame:
    """The slope of the log mean squared displacement over log lags 1 to 10: one row of mean, low, high.

    There is no row if the molecules may not move at all.
    """
    squares = displacement_replicates(Pool.of(result), EXPONENT_LAGS)
    squares = squares[:, : np.argmin(np.append(np.isfinite(squares).all(axis=0), False))]
    moves = (squares > 0).all(axis=1)
    if squares.shape[1] < 2 or moves.mean() < INTERVAL[1]:
        return band(np.empty((0, 1)), {"mean": ""})
    slopes = np.polyfit(np.log(np.arange(1, squares.shape[1] + 1)), np.log(squares[moves]).T, 1)[0]
    return band(slopes[:, None], {"mean": ""})


def confinement_radius(result: Results) -> pd.DataFrame:
    """The radius of a disc that holds each molecule: one row of mean, low, high, or none if there is no sign.

    The sign is a lag that can be made four times as long with the same molecules getting hardly further.
    """
    pool = Pool.of(result)
    radii, first = np.full(REPLICATES, np.nan), displacement_replicates(pool, 1)[:, 0]
    for lag in (each for each in PLATEAU_LAGS if STRETCH * each < pool.ticks):
        (counts, sooner, later), groups = _stretching(pool, lag)
        if groups < FEWEST_GROUPS or not (counts > 0).all():
            break
        growth, far = ratio(later, sooner), later / counts
        if np.mean(growth < MAX_GROWTH) > INTERVAL[1] and np.mean(far > np.abs(first)) > INTERVAL[1]:
            radii = np.sqrt(np.maximum(far, 0))  # of two points anywhere in a disc
            break
    return band(radii[:, None], {"mean": pool.grid.length_unit})


def _stretching(pool: Pool, lag: int) -> tuple[Values, float]:
    """Sums over the spots that are seen after the lag and its stretch, and about how many groups have any."""
    support = []

    def tally(paths: Paths) -> Values:
        (starts, middles), (origins, ends) = paths.fitted_pairs(lag), paths.fitted_pairs(STRETCH * lag)
        rows, near, far = np.intersect1d(starts, origins, assume_unique=True, return_indices=True)
        squares = (paths.squares(rows, each) * paths.grid.pixel**2 for each in (middles[near], ends[far]))
        sums = by_group(paths.groups(STRETCH * GROUP_LAGS * lag), rows, 0, 1, None, *squares)
        support.append(np.count_nonzero(sums[:, 0]))
        return sums

    return pool.totals(tally, 3).T, float(sum(support)) / max(len(support), 1) * len(pool.cells)
