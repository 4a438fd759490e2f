"""A movie's light along one track's path, frame by frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from pytrack.errors import InputError
from pytrack.io.photometry import tracked_frames
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

SPACING = 2  # spot widths between the path's corners, so that a pause adds no length
OVERHANG, MARGIN_FRAMES = 6, 5  # spot widths beyond each end of the path, and frames about the track


def kymograph(
    result: Result, movie: Any, particle: int | None = None, channel: int | str | None = None
) -> pd.DataFrame:
    """Counts along a track's path: a row for each frame, and a column for each pixel of distance along it.

    The track is the longest unless one is named. `attrs["track"]` maps its frames to its distances.
    """
    if result.tracks.empty:
        raise InputError("This result has no track to follow.")
    particle = result.tracks["particle"].mode()[0] if particle is None else particle
    if (spots := result.tracks[result.tracks["particle"] == particle]).empty:
        raise InputError(f"This result has no particle {particle}.")
    places, width = spots["x"].to_numpy() + 1j * spots["y"].to_numpy(), float(spots["width"].median())
    distances, path = _path(places, width)
    heading = np.gradient(path)
    across = path + 1j * heading / np.maximum(np.abs(heading), 1e-9) * width * np.array([[-0.7], [0], [0.7]])
    frames = SamplingGrid.of(result).frames
    first, last = (frames.index(frame) for frame in spots["frame"].iloc[[0, -1]])
    shown = frames[max(first - MARGIN_FRAMES, 0) : last + MARGIN_FRAMES + 1]
    with tracked_frames(
        result, movie, result.summary["input"].get("channel") if channel is None else channel
    ) as read:
        rows = [
            ndimage.map_coordinates(read(frame), (across.imag, across.real), order=1, cval=np.nan).mean(
                axis=0
            )
            for frame in shown
        ]
    table = pd.DataFrame(rows, pd.Index(shown, name="frame"), pd.Index(distances, name="distance"))
    along = [float(distances[np.abs(path - place).argmin()]) for place in places]
    table.attrs = {
        "units": {"distance": "px"},
        "track": dict(zip(spots["frame"].tolist(), along, strict=True)),
    }
    return table


def _path(places: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Points a pixel apart, and their distances from the track's start."""
    corners = [places[0]]
    for place in places:
        if abs(place - corners[-1]) > SPACING * width:
            corners.append(place)
    line = np.array(corners if len(corners) > 1 else [places[0], places[0] + 1])
    before, after = (step / abs(step) * OVERHANG * width for step in (line[0] - line[1], line[-1] - line[-2]))
    line = np.concatenate([[line[0] + before], line, [line[-1] + after]])
    lengths = np.append(0, np.abs(np.diff(line)).cumsum()) - OVERHANG * width
    distances = np.arange(np.ceil(lengths[0]), lengths[-1])
    return distances, np.interp(distances, lengths, line)
