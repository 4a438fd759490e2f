"""Write TrackMate's full XML."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Mapping
from io import TextIOBase
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pytrack._version import VERSION
from pytrack.io.identity import tracked_path
from pytrack.io.tracks.xml_writer import XmlWriter
from pytrack.results.region import Region

if TYPE_CHECKING:
    from pytrack.results.result import Result

TRACKMATE_VERSION = "6.0.3"  # the layout that we follow, which later releases open too

# TrackMate 7 reports an error without these, and has no default for one that is left out.
DISPLAY_SETTINGS = {
    "name": "pytrack",
    "spotVisible": True, "spotShowName": False, "spotDisplayedAsRoi": True, "spotDisplayRadius": 1.0,
    "spotColorByType": "TRACKS", "spotColorByFeature": "TRACK_INDEX", "spotMin": 0.0, "spotMax": 10.0,
    "trackVisible": True, "trackDisplayMode": "FULL", "fadeTracks": True, "fadeTrackRange": 30,
    "trackColorByType": "TRACKS", "trackColorByFeature": "TRACK_INDEX", "trackMin": 0.0, "trackMax": 10.0,
    "spotUniformColor": "204, 51, 204, 255", "trackUniformColor": "204, 204, 51, 255",
    "undefinedValueColor": "0, 0, 0, 255", "missingValueColor": "89, 89, 89, 255",
    "highlightColor": "51, 230, 51, 255", "colormap": "Jet", "useAntialiasing": True,
    "limitZDrawingDepth": False, "drawingZDepth": 10.0, "lineThickness": 1.0, "selectionLineThickness": 4.0,
}  # fmt: skip

# Each feature's name, dimension, and whether it is whole. TrackMate's reader needs all of these declared.
FEATURES = {
    "SpotFeatures": {
        "QUALITY": ("Quality", "QUALITY", False),
        "POSITION_X": ("X", "POSITION", False),
        "POSITION_Y": ("Y", "POSITION", False),
        "POSITION_Z": ("Z", "POSITION", False),
        "POSITION_T": ("T", "TIME", False),
        "FRAME": ("Frame", "NONE", True),
        "RADIUS": ("Radius", "LENGTH", False),
        "VISIBILITY": ("Visibility", "NONE", True),
        "PYTRACK_PARTICLE": ("Particle", "NONE", True),
        "PYTRACK_X_STD": ("X std", "LENGTH", False),
        "PYTRACK_Y_STD": ("Y std", "LENGTH", False),
        "PYTRACK_INTENSITY": ("Intensity", "INTENSITY", False),
        "PYTRACK_STATE": ("Motion state", "NONE", True),
    },
    "EdgeFeatures": {
        "SPOT_SOURCE_ID": ("Source spot ID", "NONE", True),
        "SPOT_TARGET_ID": ("Target spot ID", "NONE", True),
        "LINK_COST": ("Link cost", "NONE", False),
    },
    "TrackFeatures": {
        "TRACK_INDEX": ("Track index", "NONE", True),
        "TRACK_ID": ("Track ID", "NONE", True),
        "NUMBER_SPOTS": ("Number of spots in track", "NONE", True),
    },
}


def write_trackmate(result: Result, file: TextIOBase) -> None:
    calibration = result.summary["calibration"]
    pixel_size, frame_interval = calibration["pixel_size_um"], calibration["frame_interval_s"]
    units = {
        "spatialunits": "micron" if pixel_size else "pixel",
        "timeunits": "sec" if frame_interval else "frame",
    }
    scales = float(pixel_size or 1), float(frame_interval or 1)
    xml = XmlWriter(file)
    with xml.parent("TrackMate", {"version": TRACKMATE_VERSION}):
        xml.leaf("Log", text="\n".join([f"Tracked by pytrack {VERSION}.", *fiji_advice(result.summary)]))
        with xml.parent("Model", units):
            _declare_features(xml)
            _write_spots(xml, result.tracks, *scales)
            _write_links(xml, result.tracks)
        _write_settings(xml, result.summary["input"], *scales)
        with xml.parent("GUIState", {"state": "ConfigureViews"}):
            xml.leaf("View", {"key": "HYPERSTACKDISPLAYER"})
        xml.leaf("DisplaySettings", text=json.dumps(DISPLAY_SETTINGS))


def fiji_advice(summary: Mapping[str, Any]) -> list[str]:
    """What the user must do for the spots to lie on the movie. TrackMate goes by the image that it opens."""
    movie, calibration = summary["input"], summary["calibration"]
    advice = []
    # ImageJ takes the images of a plain TIFF for slices, whatever its description calls them.
    if movie.get("time_axis") != "T" or movie.get("format") == "TIFF":
        advice.append(
            "If Fiji shows the movie's frames as slices (Z), swap the numbers of slices and frames in "
            "Image > Properties."
        )
    if calibration["pixel_size_um"] not in (None, movie.get("pixel_size_um")):
        advice.append(
            f"The file does not state this pixel size, so set {calibration['pixel_size_um']:g} micron in "
            "Fiji's Image > Properties."
        )
    return advice


def _declare_features(xml: XmlWriter) -> None:
    with xml.parent("FeatureDeclarations"):
        for group, features in FEATURES.items():
            with xml.parent(group):
                for key, (name, dimension, whole) in features.items():
                    names = {"feature": key, "name": name, "shortname": name}
                    xml.leaf("Feature", {**names, "dimension": dimension, "isint": whole})


def _write_spots(xml: XmlWriter, tracks: pd.DataFrame, pixel_size: float, frame_interval: float) -> None:
    spots = pd.DataFrame(
        {
            "ID": np.arange(len(tracks)),
            "QUALITY": tracks["probability"],
            "POSITION_X": tracks["x"] * pixel_size,
            "POSITION_Y": tracks["y"] * pixel_size,
            "POSITION_Z": 0.0,
            "POSITION_T": tracks["frame"] * frame_interval,
            "FRAME": tracks["frame"],
            "RADIUS": tracks["width"] * math.sqrt(2) * pixel_size,  # as TrackMate's detector relates them
            "VISIBILITY": 1,
            "PYTRACK_PARTICLE": tracks["particle"],
            "PYTRACK_X_STD": tracks["x_std"] * pixel_size,
            "PYTRACK_Y_STD": tracks["y_std"] * pixel_size,
            "PYTRACK_INTENSITY": tracks["intensity"],
            "PYTRACK_STATE": tracks["state"],
        }
    )
    names = list(spots)
    rows = spots.sort_values("FRAME", kind="stable").itertuples(index=False, name=None)
    records = (dict(zip(names, row, strict=True)) for row in rows)
    with xml.parent("AllSpots", {"nspots": len(spots)}):
        for frame, in_frame in itertools.groupby(records, itemgetter("FRAME")):
            with xml.parent("SpotsInFrame", {"frame": frame}):
                for spot in in_frame:
                    xml.leaf("Spot", {"name": f"ID{spot['ID']}", **spot})


def _write_links(xml: XmlWriter, tracks: pd.DataFrame) -> None:
    """TrackMate's tracks are made of edges, so a track of one spot stays a lone spot."""
    linked = {
        particle: rows for particle, rows in tracks.groupby("particle").indices.items() if len(rows) > 1
    }
    costs = 1 - tracks["link_probability"].to_numpy(float)
    with xml.parent("AllTracks"):
        for index, (particle, rows) in enumerate(linked.items()):
            numbers = {"TRACK_ID": particle, "TRACK_INDEX": index, "NUMBER_SPOTS": len(rows)}
            with xml.parent("Track", {"name": f"Track_{particle}", **numbers}):
                for source, target in itertools.pairwise(rows):
                    xml.leaf(
                        "Edge",
                        {"SPOT_SOURCE_ID": source, "SPOT_TARGET_ID": target, "LINK_COST": costs[target]},
                    )
    with xml.parent("FilteredTracks"):
        for particle in linked:
            xml.leaf("TrackID", {"TRACK_ID": particle})


def _write_settings(
    xml: XmlWriter, movie: Mapping[str, Any], pixel_size: float, frame_interval: float
) -> None:
    """Point TrackMate at the movie. Its reader also needs each of the other elements to be there."""
    rows, columns = Region.of(movie).slices
    first, stop, _ = movie["frames"]
    path = tracked_path(movie)
    image = {
        "filename": path.name if path else "",
        "folder": str(path.parent) if path else "",
        "width": columns.stop,
        "height": rows.stop,
        "nslices": 1,
        "nframes": stop,
        "pixelwidth": pixel_size,
        "pixelheight": pixel_size,
        "voxeldepth": 1.0,
        "timeinterval": frame_interval,
    }
    starts = {"xstart": columns.start, "ystart": rows.start, "zstart": 0, "tstart": first}
    ends = {"xend": columns.stop - 1, "yend": rows.stop - 1, "zend": 0, "tend": stop - 1}
    with xml.parent("Settings"):
        xml.leaf("ImageData", image)
        xml.leaf("BasicSettings", starts | ends)
        xml.leaf("DetectorSettings", {"DETECTOR_NAME": "MANUAL_DETECTOR", "RADIUS": 2 * pixel_size})
        xml.leaf("InitialSpotFilter", {"feature": "QUALITY", "value": 0.0, "isabove": True})
        xml.leaf("SpotFilterCollection")
        xml.leaf("TrackerSettings", {"TRACKER_NAME": "MANUAL_TRACKER"})
        xml.leaf("TrackFilterCollection")
        with xml.parent("AnalyzerCollection"):
            for analyzers in ("SpotAnalyzers", "EdgeAnalyzers", "TrackAnalyzers"):
                xml.leaf(analyzers)
