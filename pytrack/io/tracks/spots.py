"""Spots as a source states them, and their way to one checked table in pixels and frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pytrack.errors import InputError
from pytrack.io.readers import units

PIXELS = ("", "px", "pix", "pixel", "pixels")
FRAMES = ("frame", "frames")
FRAME_TOLERANCE = 0.25  # frames: rounded timestamps stay within this, and a wrong interval soon does not
LARGEST_WHOLE = 2**53  # a float holds every whole number below this


@dataclass
class Spots:
    """A table of `particle, time, x, y`, whose index tells the user where each row came from.

    A length unit of None is one that the source's tool would have used but did not write down. A time
    unit of None is for whole numbers, which may be seconds or frames.
    """

    table: pd.DataFrame
    x_unit: str | None = "pixel"
    y_unit: str | None = "pixel"
    time_unit: str | None = "frame"


def as_tracks(spots: Spots, pixel_size: float | None, frame_interval: float | None) -> pd.DataFrame:
    table = spots.table
    if table.empty:
        spots = Spots(table)  # nothing to convert, so no calibration to ask for
    tracks = pd.DataFrame(
        {
            "particle": table["particle"].to_numpy(np.int64),
            "frame": _frames(table["time"], spots.time_unit, frame_interval),
            "x": table["x"].to_numpy(float) * _pixels_per(spots.x_unit, pixel_size),
            "y": table["y"].to_numpy(float) * _pixels_per(spots.y_unit, pixel_size),
        },
        index=table.index,
    )
    tracks = tracks.drop_duplicates()
    refuse_rows(
        tracks["frame"],
        tracks.duplicated(["particle", "frame"]),
        "gives a track a second spot in frame {}. Give each branch or movie its own track numbers; "
        "for TrackMate's split tracks, use its XML file.",
    )
    return tracks.sort_values(["particle", "frame"]).reset_index(drop=True)


def refuse_rows(values: pd.Series, wrong: pd.Series, complaint: str) -> None:
    """Raise for the first wrong row, with its place, and its value in the complaint's braces."""
    if wrong.any():
        first = int(np.argmax(wrong.to_numpy()))
        value = str(values.iloc[first])[:40]
        raise InputError(f"{values.index.name} {values.index[first]} {complaint.format(value)}")


def _pixels_per(unit: str | None, pixel_size: float | None) -> float:
    if unit is None:
        if pixel_size in (None, 1):
            return 1.0
        raise InputError(
            "it does not say whether POSITION_X and POSITION_Y are in pixels or micrometres. "
            "Add (px) or (um) to both names, or use TrackMate's XML file."
        )
    if unit.strip().casefold() in PIXELS:
        return 1.0
    micrometres = _known(units.micrometres(1, unit), unit)
    if pixel_size is None:
        raise InputError(f"its positions are in {unit}. Give the pixel size in µm (--pixel-size).")
    return micrometres / pixel_size


def _frames(times: pd.Series, unit: str | None, frame_interval: float | None) -> np.ndarray:
    if unit is None and frame_interval and frame_interval < 1 and 1 in np.diff(np.unique(times)):
        raise InputError(
            "its times are whole numbers, and may be frames. Name their column frame or time (s)."
        )
    unit = unit or "s"
    if unit in FRAMES:
        frames = times
        refuse_rows(times, times % 1 != 0, "has frame {}. Frames must be whole numbers.")
    else:
        seconds = _known(units.seconds(1, unit), unit)
        if frame_interval is None:
            raise InputError(
                f"it has times in {unit} and no frame column. Give the frame interval (--frame-interval)."
            )
        frames = times * seconds / frame_interval
        refuse_rows(
            times,
            (frames - frames.round()).abs() > FRAME_TOLERANCE,
            f"has time {{}}, which falls between frames {frame_interval:g} s apart. "
            "Check the frame interval, or add a frame column.",
        )
    frames = frames.round()
    refuse_rows(frames, ~frames.between(0, LARGEST_WHOLE), "has frame {}. Frames count up from 0.")
    return frames.to_numpy(np.int64)


def _known(size: float | None, unit: str) -> float:
    if size is None:
        raise InputError(
            f"its unit {unit!r} is unknown. Use px, um or nm for lengths, and s or ms for times."
        )
    return size
