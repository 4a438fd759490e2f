"""Particle numbers that carry on from one window's tracks to the next's."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.results.pairing import best_pairs, nearby_spots

GATE = 2.0  # px between two windows' estimates of one spot: several errors of even a faint one


class Stitcher:
    """Windows overlap in frames already given out, and a track is recognised by its spots there."""

    def __init__(self) -> None:
        self._given: pd.DataFrame | None = None
        self._count = 0

    def take(self, tracks: pd.DataFrame, window: range, frames: range) -> pd.DataFrame:
        """The rows in `frames` of a window's tracks, under the stream's particle numbers."""
        rows = tracks[tracks["frame"].between(frames.start, frames.stop - 1)].reset_index(drop=True)
        given = rows[:0] if self._given is None else self._given[self._given["frame"] >= window.start]
        numbers = _inherited(tracks[tracks["frame"] < frames.start], given)
        is_new = ~rows["particle"].duplicated() & ~rows["particle"].isin(numbers)
        for particle in rows.loc[is_new, "particle"].tolist():
            numbers[particle] = self._count
            self._count += 1
        rows.loc[is_new, "link_probability"] = np.nan
        rows["particle"] = rows["particle"].map(numbers).astype(np.int64)
        self._given = pd.concat([given, rows], ignore_index=True)
        return rows.sort_values(["particle", "frame"], ignore_index=True)


def _inherited(earlier: pd.DataFrame, given: pd.DataFrame) -> dict[int, int]:
    """A track takes the number of the particle whose last given spot it holds, so no number goes to two."""
    i, j, distance = nearby_spots(earlier, given, GATE)
    chosen = best_pairs(i, j, GATE**2 - distance**2)
    i, j = i[chosen], j[chosen]
    is_last = ~given["particle"].duplicated(keep="last").to_numpy()[j]
    i, j = i[is_last], j[is_last]
    order = np.argsort(i)  # by frame within a track, so that its latest match wins
    tracks, numbers = earlier["particle"].to_numpy()[i[order]], given["particle"].to_numpy()[j[order]]
    return dict(zip(tracks.tolist(), numbers.tolist(), strict=True))
