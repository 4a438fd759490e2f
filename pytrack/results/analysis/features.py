"""One row of plain figures for each track, by which tracks can be chosen."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.results.analysis.pool import Results, listed, stacked
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

AVERAGED = ("x", "y", "intensity", "width", "elongation", "probability")


def track_features(result: Results) -> pd.DataFrame:
    """A row for each track, in pixels and the file's frames, whose columns `Result.select` can use.

    They are particle, length, first_frame, last_frame, the means of x, y, intensity, width, elongation and
    probability, and state, step and displacement. A list of results adds their number, `result`.
    """
    return stacked([_features(one) for one in listed(result)], result)


def _features(result: Result) -> pd.DataFrame:
    spots = result.tracks.assign(elongation=result.tracks.get("elongation", 1.0))
    tracks = spots.groupby("particle")
    table = tracks["frame"].agg(length="size", first_frame="min", last_frame="max")
    table = table.join(tracks[list(AVERAGED)].mean())
    states = spots.value_counts(["particle", "state"]).reset_index().drop_duplicates("particle")
    table["state"] = states.set_index("particle")["state"]
    steps = tracks[["frame", "x", "y"]].diff()
    squares = (steps["x"] ** 2 + steps["y"] ** 2).where(steps["frame"] == SamplingGrid.of(result).frames.step)
    table["step"] = np.sqrt(squares.groupby(spots["particle"]).mean())
    table["displacement"] = np.hypot(*(tracks[axis].last() - tracks[axis].first() for axis in "xy"))
    table = table.reset_index()
    table.attrs["units"] = dict.fromkeys(("x", "y", "width", "step", "displacement"), "px")
    return table
