"""The frames and spots that the page's player shows, within a fixed budget."""

from __future__ import annotations

import base64
import io
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from pytrack.io.movie import Movie
from pytrack.report.image_plots import grey_scale
from pytrack.report.style import state_names
from pytrack.results.analysis.pool import kinds_of
from pytrack.results.result import Result

MAX_PIXELS = 4_000_000  # over all frames shown: under 5 MB of the page, even as pure noise
COLUMNS = ("particle", "x", "y", "state", "probability", "width", "intensity", "link_probability")
MAX_FRAMES = 240
MAX_SPOTS = 40_000  # 2 MB of the page
LONGEST_SIDE = 640  # px: larger frames are binned
GREY_LEVELS = 64  # as many as the eye tells apart in noise, and they pack losslessly where JPEG would ring
CLIPS = 3  # of a long movie: its start, middle and end
SHORTEST_CLIP = 10  # frames, to follow a track by eye
CONTRAST_PIXELS = 500_000  # sampled to set black and white


def player_data(result: Result, movie: Movie) -> dict[str, Any]:
    """What player.js needs. Each frame's spots are rows of `COLUMNS`."""
    total, height, width = movie.shape
    binning = -(-max(height, width) // LONGEST_SIDE)
    spots = result.tracks
    crowd = int(spots["frame"].value_counts().max()) if len(spots) else 1
    pixels = -(-height // binning) * -(-width // binning)
    shown = _clips(total, max(min(MAX_FRAMES, MAX_PIXELS // pixels, MAX_SPOTS // crowd), 1))
    images = np.stack([_binned(movie.read(index, index + 1)[0], binning) for index in shown])
    numbers = [movie.frame_numbers[index] for index in shown]

    spots = spots[spots["frame"].isin(numbers)].head(MAX_SPOTS)
    spots = spots.reindex(columns=["frame", *COLUMNS])
    spots = spots.fillna(dict.fromkeys(COLUMNS, 1) | {"state": 0}).round(2)
    spots["intensity"] = [float(f"{each:.3g}") for each in spots["intensity"]]
    rows: dict[int, list] = {number: [] for number in numbers}
    for frame, *spot in spots.itertuples(index=False):
        rows[frame].append(spot)
    return {
        "left": movie.region.columns.start,
        "top": movie.region.rows.start,
        "width": len(movie.region.columns),
        "height": len(movie.region.rows),
        "binning": binning * movie.region.bin,
        "places": [
            {key: place[key] for key in ("x", "y", "radius")}
            for place in result.summary["diagnostics"].get("places", [])
        ],
        "total": total,
        "step": movie.frame_numbers.step,
        "interval": result.summary["calibration"]["frame_interval_s"],
        "states": state_names(kinds_of(result.summary)),
        "frames": numbers,
        "spots": list(rows.values()),
        "images": [_png(image) for image in _grey(images, bool(result.summary["settings"].get("invert")))],
    }


def _clips(total: int, budget: int) -> list[int]:
    """Runs of consecutive frames: skipping frames would make the motion impossible to follow."""
    if total <= budget or budget < CLIPS * SHORTEST_CLIP:
        return list(range(min(total, budget)))
    length = budget // CLIPS
    starts = ((total - length) * clip // (CLIPS - 1) for clip in range(CLIPS))
    return [start + offset for start in starts for offset in range(length)]


def _binned(frame: NDArray[np.float32], binning: int) -> NDArray[np.float32]:
    if binning == 1:
        return frame
    frame = np.pad(frame, [(0, -size % binning) for size in frame.shape], mode="edge")
    return frame.reshape(len(frame) // binning, binning, -1, binning).mean(axis=(1, 3))


def _grey(images: NDArray[np.float32], dark_spots: bool) -> NDArray[np.uint8]:
    sample = images.ravel()
    if sample.size > CONTRAST_PIXELS:
        sample = np.random.default_rng(0).choice(sample, CONTRAST_PIXELS)
    sign = -1 if dark_spots else 1
    scale = grey_scale(sign * sample)
    signal = np.ma.getdata(scale(np.nan_to_num(sign * images, nan=scale.vmin or 0)))
    brightness = 1 - signal if dark_spots else signal
    shades = np.linspace(0, 255, GREY_LEVELS).astype(np.uint8)
    return shades[np.rint(brightness * (GREY_LEVELS - 1)).astype(np.uint8)]


def _png(image: NDArray[np.uint8]) -> str:
    buffer = io.BytesIO()
    # Huffman coding alone: noise has no repeats to search for.
    Image.fromarray(image).save(buffer, "PNG", compress_type=zlib.Z_HUFFMAN_ONLY)
    return base64.b64encode(buffer.getvalue()).decode()
