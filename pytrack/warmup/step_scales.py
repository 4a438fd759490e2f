"""How far molecules step, read off the distances between spots that are not linked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack._core.spots import number_tracks
from pytrack.model.conjugate import FloatArray
from pytrack.model.neighbours import stacked
from pytrack.model.tracks import Spots, Tracks, frame_slice

VARIANCE_GRID = np.geomspace(0.01, 250, 23)  # px²
MAX_SPOTS_COMPARED = 150  # a frame
MAX_ENDS = 2000
# Frames from an end to starts that tell how many lie near it by chance. Odd ones suit a video that shows
# each picture twice, where tracks only start in every other frame.
CHANCE_LAGS = (0, -5, 7)
FLICKER = 0.4  # generous sd of log intensity from frame to frame
MIN_SURPRISE = 4  # sd
MIN_RATIO = 2  # of a new population's variance to the fastest known


class Population(NamedTuple):
    variance: float  # px², of its steps
    steps: float


def first_step_variance(spots: Spots, frames: int, area: float) -> float:
    """Each spot's successor is Gaussian about it, or missing; its other neighbours are uniform."""
    evidence = []
    for frame in np.unique(np.linspace(0, frames - 2, 40).astype(int)):
        here, there = (spots[frame_slice(spots, t, t + 1)] for t in (frame, frame + 1))
        here = here[:: len(here) // MAX_SPOTS_COMPARED + 1]
        if len(here) and len(there):
            squares = (here["x"][:, None] - there["x"]) ** 2 + (here["y"][:, None] - there["y"]) ** 2
            nearest = np.sort(squares, axis=1)[:, :4, None]
            exponents = np.minimum(nearest / (2 * VARIANCE_GRID), 100)  # an underflow is slow
            density = np.exp(-exponents).sum(axis=1) / (2 * np.pi * VARIANCE_GRID)
            evidence.append(density * area / len(there))
    if not evidence:
        return 0.5
    odds = np.concatenate(evidence)
    scores = np.max(
        [np.log(1 - linked + linked * odds).sum(axis=0) for linked in (0.2, 0.5, 0.8, 0.95)], axis=0
    )
    return float(VARIANCE_GRID[scores.argmax()]) if scores.max() > 3 else 0.5


def unlinked_population(tracks: Tracks, fastest: float) -> Population | None:
    """One that is too fast for the present links: tracks start near where like ones have just ended.

    Starts in other frames say how many would by chance, however unevenly the molecules are spread.
    """
    is_end, is_start = tracks.is_seen & (tracks["frame"] < tracks.frames - 1), tracks.is_seen.copy()
    is_end[tracks.earlier[tracks.is_observed_step]] = False
    is_start[tracks.later[tracks.is_observed_step]] = False
    every_end, starts = np.flatnonzero(is_end), np.flatnonzero(is_start & (tracks["frame"] > 0))
    ends = every_end[:: len(every_end) // MAX_ENDS + 1]
    variances = VARIANCE_GRID[MIN_RATIO * fastest < VARIANCE_GRID]
    if not (len(ends) and len(starts) and len(variances)):
        return None
    reach, track = 3 * variances[-1] ** 0.5, number_tracks(tracks["next"])
    brightness = np.log(np.abs(tracks["intensity"]) + 1e-30)

    def tree(rows: NDArray[np.intp], lag: int = 0) -> KDTree:
        return KDTree(stacked(tracks["x"][rows], tracks["y"][rows], tracks["frame"][rows] + lag, reach))

    def closeness(lag: int) -> tuple[NDArray[np.intp], FloatArray]:
        pairs = tree(ends, lag).sparse_distance_matrix(start_tree, reach, output_type="ndarray")
        pairs = pairs[track[ends[pairs["i"]]] != track[starts[pairs["j"]]]]
        changes = (brightness[ends[pairs["i"]]] - brightness[starts[pairs["j"]]])[:, None] / FLICKER
        return pairs["i"], np.exp(-(np.outer(pairs["v"] ** 2, 1 / variances) + changes**2) / 2)

    start_tree, after = tree(starts), tracks["frame"][ends] + 1
    # Many may start in one frame, as after a flash, so each frame's count is taken as given.
    counts = np.bincount(tracks["frame"][starts], minlength=tracks.frames + max(CHANCE_LAGS))
    by_chance = counts[np.maximum(after[:, None] - 1 + CHANCE_LAGS, 0)].sum(axis=1)
    weights = counts[after] / np.maximum(by_chance, 1)
    end, values = closeness(1)
    excess, noise = (by_chance > 0)[end] @ values, np.ones(len(variances))
    for end, values in map(closeness, CHANCE_LAGS):
        excess -= weights[end] @ values
        noise += (weights * (1 + weights))[end] @ values**2
    best = int(np.argmax(excess / np.sqrt(noise)))
    if excess[best] < MIN_SURPRISE * np.sqrt(noise[best]):
        return None
    return Population(float(variances[best]), float(2 * excess[best] * len(every_end) / len(ends)))
