"""How far molecules move: on average over each lag, and one step at a time."""

from __future__ import annotations

from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pytrack.errors import InputError
from pytrack.results.analysis.bands import band, ratio
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import Pool, Results, by_group

GROUP_LAGS = 4  # a stretch of track this many lags long is nearly independent of the next
FEWEST_GROUPS = 5  # at a lag: the band around the last few long tracks would shrink, not grow
JUMP_RANGE_QUANTILE = 0.999  # a few wild links must not squeeze the histogram into one bin
MIN_TURN_STEP = 2  # times the rms that noise gives a step: shorter ones seem to turn back


def mean_squared_displacement(result: Results, max_lag: int = 10) -> pd.DataFrame:
    """Mean squared displacement over all tracks: columns lag, mean, low, high.

    It is that of single-frame fits along the drawn tracks, less their noise. Lags run from one to `max_lag`
    tracked frames. What motion blur takes is added back, so free diffusion gives the line 4·D·lag.
    """
    require_count("max_lag", max_lag)
    pool = Pool.of(result)
    replicates, grid = displacement_replicates(pool, max_lag), pool.grid
    lags = np.arange(1, replicates.shape[1] + 1) * grid.interval
    return band(replicates, {"lag": grid.time_unit, "mean": f"{grid.length_unit}²"}, lag=lags)


def displacement_replicates(pool: Pool, max_lag: int) -> Values:
    lags, support = range(1, min(max_lag, pool.ticks) + 1), []

    def tally(paths: Paths) -> Values:
        groups, columns, blur = paths.groups(GROUP_LAGS * len(lags)), [], paths.grid.exposure
        for lag in lags:
            earlier, later = paths.fitted_pairs(lag)
            squares = paths.squares(earlier, later) * paths.grid.pixel**2
            columns.append(by_group(groups, earlier, 0, 1, None, squares, squares * blur / (3 - blur)))
        sums = np.concatenate(columns, axis=2)
        support.append(np.count_nonzero(sums[:, 0], axis=0))
        return sums

    counts, squares, lost_to_blur = pool.totals(tally, 3, len(lags)).swapaxes(0, 1)
    replicates = ratio(squares, counts) + np.nan_to_num(ratio(lost_to_blur, counts)[:, :1])
    groups_seen = np.mean(support or [np.zeros(len(lags))], axis=0) * len(pool.cells)
    replicates[:, groups_seen < min(FEWEST_GROUPS, groups_seen[0])] = np.nan
    return replicates


def jump_lengths(result: Results, bins: int | ArrayLike = 30) -> pd.DataFrame:
    """Probability density of the distance between consecutive frames: columns left, right, mean, low, high.

    `bins` is a count, or rising edges in the result's length unit. Jumps across a gap are left out. Lengths
    are as the camera records them, so shortened by motion blur.
    """
    pool = Pool.of(result)
    edges, unit = _edges(bins, pool), pool.grid.length_unit

    def tally(paths: Paths) -> Values:
        # The first and last column hold the jumps outside the edges, which still count in the total.
        earlier, later = paths.pairs(1)
        column = np.searchsorted(edges, paths.distances(earlier, later) * paths.grid.pixel, side="right")
        return by_group(paths.groups(GROUP_LAGS), earlier, column, len(edges) + 1, None)

    counts = pool.totals(tally, len(edges) + 1)
    density = ratio(counts[:, 1:-1], counts.sum(axis=1, keepdims=True)) / np.diff(edges)
    return band(density, {"left": unit, "right": unit, "mean": f"1/{unit}"}, left=edges[:-1], right=edges[1:])


def turning_angles(result: Results, bins: int = 12) -> pd.DataFrame:
    """Frequency of the angle between successive steps: columns left, right, mean, low, high.

    It is 1 if all are alike. 0° is straight on, and 180° back.
    Only steps well above the noise of their fits count.
    """
    edges = np.linspace(0, 180, require_count("bins", bins) + 1)

    def tally(paths: Paths) -> Values:
        earlier, later = paths.fitted_pairs(1)
        steps, noise = paths.fitted_steps(earlier, later), paths.noise(earlier, later)
        is_long = np.abs(steps) ** 2 > MIN_TURN_STEP**2 * noise.sum() / max(len(noise), 1)
        turns = np.flatnonzero((earlier[1:] == later[:-1]) & is_long[1:] & is_long[:-1])
        angles = np.abs(np.angle(steps[turns + 1] * steps[turns].conj(), deg=True))
        column = np.searchsorted(edges[1:-1], angles)
        return by_group(paths.groups(GROUP_LAGS), earlier[turns], column, bins, None)

    counts = Pool.of(result).totals(tally, bins)
    density = bins * ratio(counts, counts.sum(axis=1, keepdims=True))
    return band(density, {"left": "°", "right": "°", "mean": ""}, left=edges[:-1], right=edges[1:])


def _edges(bins: int | ArrayLike, pool: Pool) -> NDArray[np.float64]:
    if np.ndim(bins):
        edges = np.asarray(bins, np.float64)
        if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise InputError("bins must be a count, or at least two edges in rising order.")
        return edges
    count, firsts = require_count("bins", bins), [paths for cell in pool.cells for paths in cell.draws[:1]]
    jumps = np.concatenate([[], *(each.distances(*each.pairs(1)) * each.grid.pixel for each in firsts)])
    longest = np.quantile(jumps, JUMP_RANGE_QUANTILE) if len(jumps) else 0
    return np.linspace(0, longest or pool.grid.pixel, count + 1)


def require_count(name: str, value: object) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)
