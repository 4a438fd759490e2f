"""How long tracks last, allowing for those whose end was not seen."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack.results.analysis.bands import Bootstrap, Values, band, ratio
from pytrack.results.analysis.paths import Indices, Paths, drawn_paths
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

EDGE_STEPS = 2.0  # root-mean-square steps: from further inside, 0.2% of steps cross the edge
MAX_EDGE_SHARE = 0.25  # of the field on each side, so that a small field keeps an interior
MAX_TIMES = 2000  # rows: every frame at first, then ever fewer, however long the movie


def track_lifetimes(result: Result) -> pd.DataFrame:
    """Share of tracks still there a time after they were first seen: columns time, mean, low, high.

    This is the Kaplan-Meier estimate. A blink does not end a track, and an end in the last frame or beside
    the field's edge is censored, not a loss. Bleaching does count as a loss.
    """
    grid = SamplingGrid.of(result)
    bootstrap = Bootstrap(len(result.draws))
    ages = np.unique(np.geomspace(1, len(grid.frames) + 1, MAX_TIMES).round().astype(np.intp)) - 1
    curves = [_survival(paths, grid, bootstrap, ages) for paths in drawn_paths(result, grid)]
    ages = ages[: max((curve.shape[1] for curve in curves), default=0)]
    # A draw whose tracks are shorter than another's keeps its last value, so that the mean never rises.
    curves = [np.pad(curve, ((0, 0), (0, len(ages) - curve.shape[1])), mode="edge") for curve in curves]
    return band(curves, {"time": grid.time_unit, "mean": ""}, time=ages * grid.interval)


def _survival(paths: Paths, grid: SamplingGrid, bootstrap: Bootstrap, wanted_ages: Indices) -> Values:
    """(replicate, age), for as long as any track's fate is known."""
    age = paths.tick - paths.tick[np.searchsorted(paths.track, paths.track)]
    last = np.flatnonzero(np.diff(paths.track, append=-1))
    # Survivors at the edge are set aside along with the losses there, or survival would seem too high.
    unwatched = (paths.tick == len(grid.frames) - 1) | _near_edge(paths, grid)
    unwatched_track, unwatched_age = paths.track[unwatched], age[unwatched]
    ages = age.max() + 1
    longest_was_seen_to_end = (~unwatched[last] & (age[last] == ages - 1)).any()
    wanted_ages = wanted_ages[wanted_ages < ages + longest_was_seen_to_end]
    curves = []
    for weight in bootstrap.weights(len(last)):
        reached = np.cumsum(np.bincount(age[last], weight, ages)[::-1])[::-1]
        lost = np.bincount(age[last], weight * ~unwatched[last], ages)
        at_risk = reached - np.bincount(unwatched_age, weight[unwatched_track], ages)
        hazard = np.nan_to_num(ratio(lost, at_risk)).clip(0, 1)
        curves.append(np.cumprod(np.concatenate([[1], 1 - hazard]))[wanted_ages])
    return np.array(curves)


def _near_edge(paths: Paths, grid: SamplingGrid) -> NDArray[np.bool_]:
    earlier, later = paths.pairs(1)
    steps = np.abs(paths.position[later] - paths.position[earlier])
    margin = EDGE_STEPS * np.sqrt(np.sum(steps**2) / max(len(steps), 1))
    near = np.zeros(len(paths.tick), bool)
    for coordinate, side in (
        (paths.position.real, grid.region.columns),
        (paths.position.imag, grid.region.rows),
    ):
        size = len(side)
        near |= np.abs(coordinate - side.start - (size - 1) / 2) > size / 2 - min(
            margin, MAX_EDGE_SHARE * size
        )
    return near
