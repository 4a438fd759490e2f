"""The affine map from one channel's pixels to another's, learned from the spots that both show."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, special

from pytrack.errors import InputError
from pytrack.results.pairing import nearby_spots

Floats = NDArray[np.float64]

# px. A small field has few tracks, which need the sharp vote; in a large one a slight turn blurs it.
VOTE_BINS, MAX_BINS = (2.0, 0.6, 0.2), 1500
VOTING_FRAMES, MAX_VOTES = 50, 3_000_000
GATES = np.array([6, 4, 3, 2, 2, 1.5, 1.5])  # px, of successive rounds of matching
MIN_PAIRS = 3
MAX_CHANCE = 0.01  # that unrelated tracks would agree on some shift as well
LINEAR_SD = 0.05  # of the prior on turning and scaling, which holds the map where pairs are few
MIN_SCATTER = 0.01  # px
TAIL = 4  # degrees of freedom of Student's t, for the pairs that chance brought together


class Registration(NamedTuple):
    matrix: Floats  # (2, 3): takes the first channel's (x, y, 1) to the second's (x, y)
    error: float  # px: the map's standard error in one coordinate, at the first channel's spots
    pairs: int  # of tracks, that it rests on

    def as_dict(self) -> dict[str, Any]:
        return self._asdict() | {"matrix": self.matrix.tolist()}


def mapped(spots: pd.DataFrame, matrix: Floats) -> pd.DataFrame:
    x, y = matrix[:, :2] @ spots[["x", "y"]].to_numpy(float).T + matrix[:, 2:]
    return spots.assign(x=x, y=y)


def register(first: pd.DataFrame, second: pd.DataFrame) -> Registration:
    """Of two tables of tracks. They may lie any distance apart, but be turned by only a few degrees."""
    shifts, weights = _votes(first, second)
    sizes = [
        size for size in VOTE_BINS if size == VOTE_BINS[0] or np.ptp(shifts, axis=0).max() < size * MAX_BINS
    ]
    # A molecule that is seen as several tracks has several votes, so a coarse bin can mislead.
    found = []
    for size in sizes:
        chance, shift = _peak(shifts, weights, size)
        if chance * weights.sum() <= MAX_CHANCE:
            with suppress(InputError):
                found.append(_from_shift(first, second, shift, size))
    if not found:
        raise _too_few()
    return min(found, key=lambda each: each.error)


def _from_shift(first: pd.DataFrame, second: pd.DataFrame, shift: Floats, size: float) -> Registration:
    """Which is known to a bin of this size."""
    matrix = np.column_stack([np.eye(2), shift])
    for gate in np.minimum(GATES, 1 + 2.5 * size):
        rows, partners, distances = nearby_spots(mapped(first, matrix), second, gate)
        order = np.argsort(distances, kind="stable")
        nearest = [order[np.unique(each[order], return_index=True)[1]] for each in (rows, partners)]
        mutual = np.intersect1d(nearest[0], nearest[1])
        registration = fit_map(first.iloc[rows[mutual]], second.iloc[partners[mutual]], first, matrix, gate)
        matrix = registration.matrix
    return registration


def _too_few() -> InputError:
    return InputError(
        "Too few tracks are seen in both channels to register them. Track a movie of beads in each, and give "
        "those results as --beads."
    )


def _votes(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Floats, Floats]:
    """The shifts between the spots of a frame, and their weights. Each pair of tracks has one vote in all."""
    frames = np.intersect1d(first["frame"], second["frame"])
    if not len(frames):
        raise _too_few()
    each_frame = len(first) * len(second) / len(frames) ** 2
    frames = frames[:: math.ceil(len(frames) / max(min(VOTING_FRAMES, MAX_VOTES / each_frame), 1))]
    a, b = (each.loc[each["frame"].isin(frames), ["particle", "frame", "x", "y"]] for each in (first, second))
    votes = a.merge(b, on="frame", suffixes=("", "_b"))
    shifts = votes[["x_b", "y_b"]].to_numpy() - votes[["x", "y"]].to_numpy()
    return shifts, 1 / votes.groupby(["particle", "particle_b"])["x"].transform("size").to_numpy()


def _peak(shifts: Floats, weights: Floats, size: float) -> tuple[float, Floats]:
    """The chance that unrelated tracks agree as well on the best shift, and that shift."""
    edges = [np.arange(each.min() - 2 * size, each.max() + 3 * size, size) for each in shifts.T]
    counts = 9 * ndimage.uniform_filter(np.histogramdd(shifts, edges, weights=weights)[0], 3, mode="constant")
    around = np.maximum(ndimage.uniform_filter(counts, 25, mode="constant"), 1e-9)
    chances = special.gammainc(np.maximum(counts - 1, 1e-9), around)  # every shift that is tried has one vote
    best = np.unravel_index(chances.argmin(), counts.shape)
    centre = np.array([edge[index] + size / 2 for edge, index in zip(edges, best, strict=True)])
    return float(chances[best]), centre


def _track_pairs(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The mean places of each two tracks while they are near. One pair's spots share most of their error."""
    spots = first[["particle", "x", "y"]].assign(
        **{f"{name}_b": second[name].to_numpy() for name in ("particle", "x", "y")}, frames=1
    )
    means = dict.fromkeys(("x", "y", "x_b", "y_b"), "mean")
    return spots.groupby(["particle", "particle_b"]).agg(means | {"frames": "sum"})


def fit_map(
    first: pd.DataFrame, second: pd.DataFrame, spots: pd.DataFrame, start: Floats, gate: float
) -> Registration:
    """From spots that match row by row, by Bayesian regression under Student's t. Its error is at `spots`."""
    pairs = _track_pairs(first, second)
    if len(pairs) < MIN_PAIRS:
        raise _too_few()
    centre = pairs[["x", "y"]].mean().to_numpy()
    design, places = (
        np.column_stack([each[["x", "y"]].to_numpy(float) - centre, np.ones(len(each))])
        for each in (pairs, spots)
    )
    shifts = pairs[["x_b", "y_b"]].to_numpy() - pairs[["x", "y"]].to_numpy()
    misses = pairs[["x_b", "y_b"]].to_numpy() - mapped(pairs, start)[["x", "y"]].to_numpy()
    # Tracks that meet by chance soon part.
    lasting, variance = (pairs["frames"] / (pairs["frames"] + 5)).to_numpy(), (gate / 3) ** 2
    for _ in range(8):
        squares = np.square(misses).sum(axis=1)
        weights = lasting * (TAIL + 2) / (TAIL + squares * lasting / variance)
        covariance = np.linalg.inv(
            design.T * weights @ design / variance + np.diag([LINEAR_SD**-2] * 2 + [0])
        )
        solution = covariance @ (design.T * weights @ shifts) / variance
        misses = shifts - design @ solution
        variance = max(weights @ np.square(misses).sum(axis=1) / (2 * max(len(pairs) - 3, 1)), MIN_SCATTER**2)
    linear = solution[:2].T
    matrix = np.column_stack([np.eye(2) + linear, solution[2] - linear @ centre])
    error = math.sqrt(np.mean(np.sum(places @ covariance * places, axis=1)))
    return Registration(matrix, error, int(np.count_nonzero(weights > lasting / 2)))
