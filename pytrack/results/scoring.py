"""How close found tracks are to true ones: OSPA, and the measures of the ISBI 2012 challenge."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from pytrack.errors import InputError
from pytrack.results.pairing import Floats, best_pairs, nearby_spots

GATE = 5.0  # px: the challenge's gate, and OSPA's cut-off
COLUMNS = ["particle", "frame", "x", "y"]


def score(found: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Compare two tables of `particle, frame, x, y`, in pixels, with a gate of 5 px.

    Returns `ospa` (px; the mean over the frames that hold a spot), `alpha`, `beta`, `jsc`,
    `jsc_theta` (0 to 1; higher is better) and `rmse` (px). A measure of nothing is NaN,
    such as `rmse` when no spots match.
    """
    found, truth = _checked(found, "found"), _checked(truth, "true")
    per_frame = ospa_per_frame(found, truth)
    return {"ospa": float(per_frame.mean()) if len(per_frame) else 0.0, **_challenge_measures(found, truth)}


def ospa_per_frame(
    found: pd.DataFrame, truth: pd.DataFrame, *, cutoff: float = GATE, order: float = 1
) -> pd.Series:
    """Return the OSPA distance in pixels for each frame in which either table has a spot.

    A spot without a partner nearer than `cutoff` costs `cutoff`. The distance is the power mean
    of the costs over the larger of the two sets. It is 0 in the frames that are left out.
    """
    i, j, distance = nearby_spots(found, truth, cutoff)
    paired = best_pairs(i, j, cutoff**order - distance**order)
    counts = pd.concat([found["frame"].value_counts(), truth["frame"].value_counts()], axis=1)
    larger = counts.max(axis=1).sort_index()
    costs = pd.Series(distance[paired] ** order).groupby(found["frame"].to_numpy()[i[paired]])
    unpaired = larger.sub(costs.size(), fill_value=0)
    total = (unpaired * cutoff**order).add(costs.sum(), fill_value=0)
    return ((total / larger) ** (1 / order)).rename("ospa").rename_axis("frame")


def _challenge_measures(found: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Pair whole tracks so that their summed distance is least, then count what the pairs explain."""
    i, j, distance = nearby_spots(found, truth, GATE)
    hits = pd.DataFrame(
        {
            "found": found["particle"].to_numpy()[i],
            "true": truth["particle"].to_numpy()[j],
            "spots": 1,
            "closeness": GATE - distance,
            "squared_error": distance**2,
        }
    )
    pairs = hits.groupby(["found", "true"], as_index=False).sum()
    found_track, true_track = pairs["found"].to_numpy(), pairs["true"].to_numpy()
    found_spans, true_spans = _Spans(found), _Spans(truth)
    first, last = true_spans.first[true_track], true_spans.last[true_track]

    # An unpaired true track costs a gate per spot. A partner wins back its closeness, and costs a gate for
    # each frame by which it outlasts the true track: the challenge's scorer fills a track's gaps.
    overhang = (first - found_spans.first[found_track]).clip(0)
    overhang += (found_spans.last[found_track] - last).clip(0)
    gain = pairs["closeness"].to_numpy() - GATE * overhang
    for pair in np.flatnonzero((gain > 0) & true_spans.has_gaps[true_track]):
        frames = found_spans.frames(found_track[pair], first[pair], last[pair])
        gain[pair] -= GATE * true_spans.count_absent(true_track[pair], frames)
    chosen = best_pairs(found_track, true_track, gain)

    matched = pairs["spots"].to_numpy()[chosen].sum()
    unpaired = np.setdiff1d(found["particle"], found_track[chosen])
    false_frames = (found_spans.last - found_spans.first + 1)[unpaired].sum()
    within = sum(len(found_spans.frames(found_track[pair], first[pair], last[pair])) for pair in chosen)
    charged = within + overhang[chosen].sum() + found_spans.spots[unpaired].sum()
    return {
        "alpha": _ratio(gain[chosen].sum(), GATE * len(truth)),
        "beta": _ratio(gain[chosen].sum(), GATE * (len(truth) + false_frames)),
        "jsc": _ratio(matched, charged + len(truth) - matched),
        "jsc_theta": _ratio(len(chosen), len(unpaired) + len(true_spans.spots)),
        "rmse": math.sqrt(_ratio(pairs["squared_error"].to_numpy()[chosen].sum(), matched)),
    }


class _Spans:
    """When each track of a table exists, by its number."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._frames = table.sort_values(["particle", "frame"])["frame"].to_numpy()
        self.spots = np.bincount(table["particle"])
        self._starts = self.spots.cumsum() - self.spots
        self.first, self.last = self._frames[self._starts], self._frames[self._starts + self.spots - 1]
        self.has_gaps = self.last - self.first >= self.spots

    def frames(self, track: int, first: float, last: float) -> Floats:
        """The frames from `first` to `last` in which the track has a spot."""
        own = self._frames[self._starts[track] :][: self.spots[track]]
        return own[own.searchsorted(first) : own.searchsorted(last, "right")]

    def count_absent(self, track: int, frames: Floats) -> int:
        """In how many of these frames, all within its span, the track has no spot."""
        own = self.frames(track, self.first[track], self.last[track])
        return int(np.count_nonzero(own[own.searchsorted(frames)] != frames))


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else math.nan


def _checked(tracks: pd.DataFrame, role: str) -> pd.DataFrame:
    """Return the four columns, with particles numbered from 0."""
    remedy = "pytrack.read_tracks makes such a table from a file or from another tool's table."
    if not isinstance(tracks, pd.DataFrame) or not set(COLUMNS) <= set(tracks.columns):
        raise InputError(f"The {role} tracks must be a DataFrame with columns {', '.join(COLUMNS)}. {remedy}")
    table = pd.DataFrame(
        {name: pd.to_numeric(tracks[name], errors="coerce").astype(float).to_numpy() for name in COLUMNS[1:]}
    )
    table["particle"] = pd.factorize(tracks["particle"])[0]
    if not np.isfinite(table.to_numpy()).all() or (table["particle"] < 0).any() or (table["frame"] % 1).any():
        raise InputError(f"Each {role} spot needs a particle, a whole frame number and a position. {remedy}")
    if table.duplicated(["particle", "frame"]).any():
        raise InputError(f"A {role} track has two spots in one frame. Give each branch its own particle.")
    return table
