"""Warm-up: whether molecules move far enough within an exposure for their spots to be streaks.

Most streaks are short, so the usual spot looks round, and the few long ones pass for close pairs. But a
streak lies along its molecule's way, which a pair has no reason to.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack.model.conjugate import FloatArray
from pytrack.model.neighbours import stacked
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots

# Spot widths: how far a molecule is sought in the frames on either side, and its lead over the next nearest.
REACH, LEAD = 6.0, 2.0
MIN_CHORDS = 30
MIN_SMEAR = 0.2  # variance of the elongations over that of their errors: with less, round spots do as well
MIN_AGREEMENT = 2.0  # sd: little will do, since the duty cycle already speaks for streaks
BROWNIAN_SCATTER = 1 / math.sqrt(90)  # sd of the stretch, for a path whose step in one exposure is one width
MAX_SCORE, MAX_CHORD = 3.0, 2.0  # sd, and medians of the squared chord: an outlier counts for no more


def is_smeared(chain: ChainState, spots: Spots, measured: FloatArray, duty_cycle: float) -> bool:
    """Whether the steps should smear these spots enough to matter, and their free ellipses bear that out."""
    if not duty_cycle or len(spots) < MIN_CHORDS:
        return False
    width = math.sqrt(chain.profile["variance"]) * math.exp(np.median(spots["size"]))
    chords = _chords(chain, spots, width) / width
    measured, squares = measured[np.isfinite(chords)], chords[np.isfinite(chords)] ** 2
    if len(squares) < MIN_CHORDS:
        return False
    # A squared chord is exponential. It spans two steps, less what the exposures average away.
    step_variance = np.quantile(np.abs(squares), 0.75) / math.log(4) / (2 * (2 - duty_cycle / 3))
    errors = np.sqrt(measured[:, 1, 1:].mean(axis=1))
    if (BROWNIAN_SCATTER * duty_cycle * step_variance / np.median(errors)) ** 2 < MIN_SMEAR:
        return False
    elongations = measured[:, 0, 1:] - np.median(measured[:, 0, 1:], axis=0)
    scores = _clipped(elongations @ [1, 1j] / errors, MAX_SCORE)
    ways = _clipped(squares, MAX_CHORD * float(np.median(np.abs(squares))))
    agreements = (scores * ways.conj()).real
    return bool(agreements.sum() > MIN_AGREEMENT * np.linalg.norm(agreements))


def _chords(chain: ChainState, spots: Spots, width: float) -> NDArray[np.complex128]:
    """x + iy from each molecule's place in the frame before to that in the next. NaN where one is unclear."""
    lit, reach = chain.spots[chain.spots["lit"] > 0], REACH * width
    tree = KDTree(stacked(lit["x"], lit["y"], lit["frame"], reach), balanced_tree=False)
    places = np.append(lit["x"] + 1j * lit["y"], np.nan)

    def place(shift: int) -> NDArray[np.complex128]:
        points = stacked(spots["x"], spots["y"], spots["frame"] + shift, reach)
        distances, rows = tree.query(points, 2, distance_upper_bound=reach)
        return np.where(distances[:, 1] > distances[:, 0] + LEAD * width, places[rows[:, 0]], np.nan)

    return place(1) - place(-1)


def _clipped(values: NDArray[np.complex128], most: float) -> NDArray[np.complex128]:
    return np.minimum(np.abs(values), most) * np.exp(1j * np.angle(values))
