"""Spots that lie on top of each other more often than molecules would by chance."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack.model.neighbours import stacked

CLOSE = 2.0  # widths of the brighter spot
AROUND = (3.5, 7.0)  # the same: the ring whose neighbours say how many close ones to expect
DIM = 0.65  # of the usual intensity
SEEM_DIM = 0.04  # of the molecules that meet, since the pixels hardly say how a pair shares its light
WIDTH_STEP, ENOUGH_ALIKE = (
    0.25,
    30,
)  # of log width, in a class of spots; and the spots that show its intensity
SAMPLED_SPOTS = 30_000


class ClosePairs(NamedTuple):
    fainter: NDArray[np.intp]  # the rows of each pair's fainter spot
    expected: float  # if molecules took no notice of each other
    duration: float  # frames for which the same two tracks are such a pair
    spots: int

    @property
    def excess(self) -> float:
        """Beyond what chance allows, as a share of the spots."""
        scatter = math.sqrt(self.duration * (self.expected + self.duration))
        return (len(self.fainter) - 1.2 * self.expected - 2 * scatter) / max(self.spots, 1)


def close_pairs(spots: Any, track: NDArray[Any], widths: NDArray[Any], dim_only: bool) -> ClosePairs:
    """Of the first spots in a table with `frame`, `x`, `y` and `intensity`, sorted by frame."""
    frame, x, y, intensity = (
        np.asarray(spots[name][:SAMPLED_SPOTS], float) for name in ("frame", "x", "y", "intensity")
    )
    if len(frame) < 2:
        return ClosePairs(np.zeros(0, np.intp), 0.0, 1.0, len(frame))
    widths = np.minimum(widths[: len(frame)], np.percentile(widths, 95))
    reach = AROUND[1] * float(widths.max())
    tree = KDTree(stacked(x, y, frame, reach), balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(reach, output_type="ndarray")
    fainter, brighter = np.take_along_axis(pairs, intensity[pairs].argsort(axis=1), axis=1).T
    distance = np.hypot(x[fainter] - x[brighter], y[fainter] - y[brighter]) / widths[brighter]
    # Half of a split spot is dim, whereas two molecules that meet are as bright as any.
    usual = _usual_intensities(intensity, widths, fainter[distance < CLOSE])
    is_dim = (intensity[fainter] < DIM * usual[fainter]) | (not dim_only)
    is_around = (distance > AROUND[0]) & (distance < AROUND[1])
    around = float(np.where(is_dim, 1, SEEM_DIM) @ is_around)
    fainter, brighter, distance = fainter[is_dim], brighter[is_dim], distance[is_dim]
    expected, is_close = around * CLOSE**2 / (AROUND[1] ** 2 - AROUND[0] ** 2), distance < CLOSE
    _, lengths = np.unique(
        np.sort([track[fainter], track[brighter]], axis=0)[:, is_close], axis=1, return_counts=True
    )
    return ClosePairs(
        fainter[is_close], expected, float(lengths @ lengths / max(lengths.sum(), 1)), len(frame)
    )


def _usual_intensities(
    intensity: NDArray[Any], widths: NDArray[Any], riders: NDArray[np.intp]
) -> NDArray[Any]:
    """The median, or that of free spots about as wide if it is less: a small particle is dim, but whole."""
    usual = np.full(len(intensity), np.median(intensity))
    classes = np.rint(np.log(widths / np.median(widths)) / WIDTH_STEP)
    is_free = np.bincount(riders, minlength=len(intensity)) == 0
    for members in (classes == each for each in np.unique(classes)):
        if len(free := intensity[members & is_free]) >= ENOUGH_ALIKE:
            usual[members] = np.minimum(usual[members], np.median(free))
    return usual
