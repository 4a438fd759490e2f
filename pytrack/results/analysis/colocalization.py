"""Tracks of two channels that move together.

In each frame, two tracks are one molecule or are not. If they are, the distance between their spots is only
the error of fitting them. If not, it wanders as both tracks do. A hidden Markov chain weighs the two.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pytrack.errors import InputError
from pytrack.results.analysis.bands import Values
from pytrack.results.analysis.registration import Registration, fit_map, mapped, register
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.pairing import nearby_spots
from pytrack.results.result import Result

COLUMNS = ["particle_a", "particle_b", "first_frame", "last_frame", "probability"]
GATE = 2.0  # px: tracks that never come so near are no pair
LABEL_OFFSET = 0.07  # px: the sd of what no affine map removes, such as the distance between two labels
SWITCHING = 0.003  # chance a frame that two tracks meet for good or part, or that a link is wrong
MIN_PROBABILITY, SURE = 0.1, 0.9
TAIL = 4  # degrees of freedom: beside a neighbour, a fit errs more than it says


def colocalize(a: Result, b: Result, beads: Sequence[Result] | None = None) -> pd.DataFrame:
    """Tracks that move together: columns particle_a, particle_b, first_frame, last_frame, probability.

    `attrs["registration"]` holds the `matrix` that takes (x, y, 1) in `a` to (x, y) in `b`, its `error` in
    pixels, and the number of `pairs` behind it. It is learned from the tracks, or from results of `beads`.
    """
    if beads is not None and (not isinstance(beads, Sequence) or len(beads) != 2):
        raise InputError("beads must be two results, one for each channel.")
    for pair in ((a, b), *([beads] if beads else [])):
        _check_match(*pair)
    registration = register(*(each.tracks for each in beads or (a, b)))
    first, second, grid = _fitted(a), _fitted(b), SamplingGrid.of(b)
    density = len(second) / (len(grid.frames) * len(grid.region.rows) * len(grid.region.columns))
    spots = _judged(first, second, registration, density)
    if not beads:  # the first map also rests on tracks that met by chance
        sure = spots[spots["together"] > SURE]
        ends = (
            sure[[f"particle_{side}", "frame"]].set_axis(["particle", "frame"], axis=1).merge(own, how="left")
            for side, own in (("a", first), ("b", second))
        )
        registration = fit_map(next(ends), next(ends), first, registration.matrix, GATE)
        spots = _judged(first, second, registration, density)
    table = _pairs(spots)
    table.attrs["registration"] = registration.as_dict()
    return table


def _judged(
    first: pd.DataFrame, second: pd.DataFrame, registration: Registration, density: float
) -> pd.DataFrame:
    spots = _side_by_side(mapped(first, registration.matrix), second)
    error = spots["variance_a"] + spots["variance_b"] + registration.error**2 + LABEL_OFFSET**2
    return spots.assign(together=_together(spots, error.to_numpy(), density, len(first)))


def _check_match(a: Result, b: Result) -> None:
    if not isinstance(a, Result) or not isinstance(b, Result):
        raise InputError("Each channel must be a result of track() or load().")
    frames = [SamplingGrid.of(each).frames for each in (a, b)]
    if frames[0] != frames[1]:
        ranges = " and ".join(f"{each.start}:{each.stop}:{each.step}" for each in frames)
        raise InputError(
            f"The results do not match: their frames are {ranges}. Track the same --frames of both."
        )
    if (pixels := a.summary["input"].get("fingerprint")) and pixels == b.summary["input"].get("fingerprint"):
        raise InputError("Both results are of the same pixels. Track each with its own --channel or --crop.")


def _fitted(result: Result) -> pd.DataFrame:
    """Positions from single frames, with each track's variance per axis of their error, and of its steps."""
    tracks = result.tracks.dropna(subset=["x_fit", "y_fit"])
    spots = tracks[["particle", "frame"]].assign(x=tracks["x_fit"], y=tracks["y_fit"])
    errors = (
        sum((tracks[f"{axis}_fit"] - tracks[axis]) ** 2 + tracks[f"{axis}_std"] ** 2 for axis in "xy") / 2
    )
    steps = spots.groupby("particle")[["frame", "x", "y"]].diff()
    wander = (steps["x"] ** 2 + steps["y"] ** 2) / (2 * steps["frame"])
    return spots.assign(variance=_by_track(errors, spots), wander=_by_track(wander, spots))


def _by_track(values: pd.Series, spots: pd.DataFrame) -> pd.Series:
    """Each track's mean, with two more values that are the whole result's."""
    tracks = values.groupby(spots["particle"])
    return (tracks.transform("sum") + 2 * np.nan_to_num(values.mean(), nan=1)) / (
        tracks.transform("count") + 2
    )


def _side_by_side(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Every frame that two tracks share, for those that ever come near; by pair and frame."""
    rows, partners, _ = nearby_spots(first, second, GATE)
    pairs = pd.DataFrame(
        {
            "particle_a": first["particle"].to_numpy()[rows],
            "particle_b": second["particle"].to_numpy()[partners],
        }
    )
    a, b = (
        each.add_suffix(suffix).rename(columns={f"frame{suffix}": "frame"})
        for each, suffix in ((first, "_a"), (second, "_b"))
    )
    spots = pairs.drop_duplicates().merge(a).merge(b)
    return spots.sort_values(["particle_a", "particle_b", "frame"], ignore_index=True)


def _student(offsets: Values, variance: Values) -> Values:
    return (1 + np.square(offsets).sum(axis=1) / (TAIL * variance)) ** (-TAIL / 2 - 1) / (
        2 * math.pi * variance
    )


def _together(spots: pd.DataFrame, error: Values, density: float, first_spots: int) -> Values:
    """The chance in each frame. The share of molecules that have both labels is learned along with it."""
    offsets = spots[["x_a", "y_a"]].to_numpy() - spots[["x_b", "y_b"]].to_numpy()
    age = spots.groupby(["particle_a", "particle_b"]).cumcount().to_numpy()
    wander = ((spots["wander_a"] + spots["wander_b"]) * spots["frame"].diff()).to_numpy()
    moved = offsets - np.roll(offsets, 1, axis=0)
    # A track's few steps may understate its wander, but never to less than the error of two frames.
    apart = np.where(age > 0, _student(moved, np.fmax(wander, 2 * error)), density)
    odds, share = _student(offsets, error) / apart, 0.5
    for _ in range(3):
        chances = _smoothed(odds, age, share)
        share = float(np.clip(chances.sum() / max(first_spots, 1), 0.01, 0.95))
    return chances


def _smoothed(odds: Values, age: np.ndarray, share: float) -> Values:
    """Forward and backward over all pairs at once, by their frames since the first."""
    order = np.argsort(age, kind="stable")
    by_age = [order[start:stop] for start, stop in pairwise(np.append(0, np.bincount(age).cumsum()))]
    predicted, chances = np.full(len(odds), share), np.zeros(len(odds))
    for step, rows in enumerate(by_age):
        if step:
            predicted[rows] = SWITCHING + (1 - 2 * SWITCHING) * chances[rows - 1]
        chances[rows] = predicted[rows] * odds[rows] / (predicted[rows] * (odds[rows] - 1) + 1)
    for rows in reversed(by_age[1:]):
        joined, parted = chances[rows] / predicted[rows], (1 - chances[rows]) / (1 - predicted[rows])
        chances[rows - 1] *= (1 - SWITCHING) * joined + SWITCHING * parted
    return chances


def _pairs(spots: pd.DataFrame) -> pd.DataFrame:
    """Each over the frames in which its chance is at least half of its best."""
    keys = COLUMNS[:2]
    best = spots.groupby(keys)["together"].transform("max")
    pairs = spots[(best > MIN_PROBABILITY) & (spots["together"] >= best / 2)].groupby(keys)
    table = pairs.agg(
        first_frame=("frame", "min"), last_frame=("frame", "max"), probability=("together", "mean")
    )
    return table.reset_index()[COLUMNS]
