"""A result as napari's layers of tracks and points, in the file's frames and pixels."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pytrack.report.style import colour
from pytrack.results.result import Result

LayerData = tuple[Any, dict[str, Any], str]

COLOURINGS = ("state", "probability")
FEATURES = ("particle", "state", "probability", "link_probability", "intensity", "width")
RING_WIDTHS = 6  # a ring's diameter, in spot widths
TAIL_FRAMES = 30


def spot_layers(result: Result, name: str, colouring: str = "state", **placement: Any) -> list[LayerData]:
    """None for a result with no tracks, since napari's layers cannot be empty and have features."""
    spots = result.tracks
    if spots.empty:
        return []
    features = spots[list(FEATURES)].fillna({"link_probability": 1.0})
    tracks = {"features": features, "tail_length": TAIL_FRAMES, "color_by": "track_id"}
    points = {
        "features": features,
        "size": RING_WIDTHS * spots["width"].to_numpy(),
        "face_color": "transparent",
        "border_width": 0.08,
        "out_of_slice_display": False,
    }
    points["border_color"] = ring_colours(features, colouring)
    return [
        (
            spots[["particle", "frame", "y", "x"]].to_numpy(float),
            tracks | placement | {"name": f"{name} tracks"},
            "tracks",
        ),
        (
            spots[["frame", "y", "x"]].to_numpy(float),
            points | placement | {"name": f"{name} spots", "metadata": {"pytrack": result}},
            "points",
        ),
    ]


def ring_colours(features: pd.DataFrame, colouring: str) -> Any:
    """States have the report's colours. Probability runs from red at a half to green at one."""
    from matplotlib import colormaps, colors

    if colouring == "probability":
        return colormaps["RdYlGn"](2 * features["probability"].to_numpy(float) - 1)
    palette = colors.to_rgba_array([colour(state) for state in range(features["state"].max() + 1)])
    return palette[features["state"].to_numpy()]
