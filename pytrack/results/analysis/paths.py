"""One whole draw as arrays of positions in time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Paths:
    """A row per lit spot, sorted by track and time."""

    spots: pd.DataFrame
    track: Indices  # from 0, without holes
    tick: NDArray[np.int64]
    position: NDArray[np.complex128]  # x + iy, px
    drift: NDArray[np.complex128]  # the part of the position that is common to all tracks

    def pairs(self, lag: int) -> tuple[Indices, Indices]:
        """Rows of one track that lie exactly `lag` ticks apart, whatever gaps are between them."""
        key = self.track * (self.tick.max() + lag + 1) + self.tick
        later = np.minimum(np.searchsorted(key, key + lag), len(key) - 1)
        earlier = np.flatnonzero(key[later] == key + lag)
        return earlier, later[earlier]

    def distances(self, earlier: Indices, later: Indices) -> NDArray[np.float64]:
        """How far the molecule itself moved between the rows, in px."""
        drifted = self.drift[later] - self.drift[earlier]
        return np.abs(self.position[later] - self.position[earlier] - drifted)


def drawn_paths(result: Result, grid: SamplingGrid) -> Iterator[Paths]:
    """Each whole draw that has spots, read one at a time."""
    for index in range(len(result.draws)):
        spots = result.draws.tracks(index)
        if spots.empty:
            continue
        particle = spots["particle"].to_numpy()
        same_track = particle[1:] == particle[:-1]
        track = np.concatenate([[0], np.cumsum(~same_track)])
        position = _points(spots, "x", "y")
        drift = _points(spots, "x_drift", "y_drift") if "x_drift" in spots else np.zeros_like(position)
        yield Paths(spots, track, grid.ticks(spots), position, drift)


def _points(spots: pd.DataFrame, x: str, y: str) -> NDArray[np.complex128]:
    return spots[x].to_numpy(np.float64) + 1j * spots[y].to_numpy(np.float64)
