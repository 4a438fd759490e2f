"""One whole draw as arrays of positions in time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pytrack.results.analysis.matching import RowFinder
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

Indices = NDArray[np.intp]
Points = NDArray[np.complex128]  # x + iy, px
Values = NDArray[np.float64]

EDGE_STEPS = 2.0  # root-mean-square steps: from further inside, 0.2% of steps cross the edge
MAX_EDGE_SHARE = 0.25  # of the field on each side, so that a small field keeps an interior
MIN_GROUPS = 30  # fewer independent groups make a bootstrap's band too narrow
MAX_GROUPS = 256  # more would only cost time


@dataclass(frozen=True)
class Paths:
    """A row per lit spot, sorted by track and time."""

    spots: pd.DataFrame
    grid: SamplingGrid
    find_fits: Callable[[pd.DataFrame], Points]

    @cached_property
    def track(self) -> Indices:
        """From 0, without holes."""
        return np.concatenate([[0], np.cumsum(np.diff(self.spots["particle"].to_numpy()) != 0)])

    @cached_property
    def tick(self) -> NDArray[np.int64]:
        return self.grid.ticks(self.spots)

    @property
    def state(self) -> Indices:
        return self.spots["state"].to_numpy(np.intp)

    @cached_property
    def position(self) -> Points:
        return self.points("x", "y")

    @cached_property
    def own_position(self) -> Points:
        """Less the part that is common to all tracks."""
        return self.position - self.points("x_drift", "y_drift")

    @cached_property
    def error(self) -> Points:
        """Of the position that one frame's pixels give. NaN for a spot that the table lacks."""
        return self.find_fits(self.spots) - self.position

    def points(self, x: str, y: str) -> Points:
        if x not in self.spots:
            return np.zeros(len(self.spots), complex)
        return self.spots[x].to_numpy(np.float64) + 1j * self.spots[y].to_numpy(np.float64)

    def pairs(self, lag: int) -> tuple[Indices, Indices]:
        """Rows of one track that lie exactly `lag` ticks apart, whatever gaps are between them."""
        key = self.track * (self.tick.max() + lag + 1) + self.tick
        later = np.minimum(np.searchsorted(key, key + lag), len(key) - 1)
        earlier = np.flatnonzero(key[later] == key + lag)
        return earlier, later[earlier]

    def fitted_pairs(self, lag: int) -> tuple[Indices, Indices]:
        earlier, later = self.pairs(lag)
        is_fitted = np.isfinite(self.error[earlier] + self.error[later])
        return earlier[is_fitted], later[is_fitted]

    def distances(self, earlier: Indices, later: Indices) -> Values:
        """How far the molecule itself moved between the rows in this draw, in px."""
        return np.abs(self.own_position[later] - self.own_position[earlier])

    def fitted_steps(self, earlier: Indices, later: Indices) -> Points:
        """Between single-frame fits, which owe nothing to the motion model."""
        return self.own_position[later] + self.error[later] - self.own_position[earlier] - self.error[earlier]

    def noise(self, earlier: Indices, later: Indices) -> Values:
        """What the errors of the fits add to the squares of those steps."""
        return np.abs(self.error[earlier]) ** 2 + np.abs(self.error[later]) ** 2

    def squares(self, earlier: Indices, later: Indices) -> Values:
        """Unbiased estimates of the squared distances, which may be negative."""
        return np.abs(self.fitted_steps(earlier, later)) ** 2 - self.noise(earlier, later)

    def groups(self, shortest: int) -> Indices:
        """Each row's group for a bootstrap: its track, or among few tracks a stretch of `shortest` rows."""
        rows = len(self.track)
        place_in_track = np.arange(rows) - np.searchsorted(self.track, self.track)
        return (np.cumsum(place_in_track % max(rows // MIN_GROUPS, shortest) == 0) - 1) % MAX_GROUPS

    def unwatched(self, last_ticks: int = 1) -> NDArray[np.bool_]:
        """Rows after which a loss says nothing: at the movie's end, or beside the field's edge."""
        earlier, later = self.pairs(1)
        steps = np.abs(self.position[later] - self.position[earlier])
        margin = EDGE_STEPS * np.sqrt(np.sum(steps**2) / max(len(steps), 1))
        unwatched, region = self.tick >= len(self.grid.frames) - last_ticks, self.grid.region
        for coordinate, side in ((self.position.real, region.columns), (self.position.imag, region.rows)):
            interior = len(side) / 2 - min(margin, MAX_EDGE_SHARE * len(side))
            unwatched |= np.abs(coordinate - side.start - (len(side) - 1) / 2) > interior
        return unwatched


def drawn_paths(result: Result, grid: SamplingGrid) -> Iterator[Paths]:
    """Each whole draw that has spots, read one at a time."""
    finder = cache(partial(RowFinder, result.tracks))

    def find_fits(spots: pd.DataFrame) -> Points:
        if "x_fit" not in result.tracks:  # a table that was not made from pixels
            return spots["x"].to_numpy(np.float64) + 1j * spots["y"].to_numpy(np.float64)
        fits = result.tracks["x_fit"].to_numpy() + 1j * result.tracks["y_fit"].to_numpy()
        return np.append(fits, np.nan)[finder().rows(spots)]

    for index in range(len(result.draws)):
        if not (spots := result.draws.tracks(index)).empty:
            yield Paths(spots, grid, find_fits)
