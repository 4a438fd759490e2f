"""Opens a result's folder in napari, with its movie if that is still where it was tracked."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pytrack.errors import InputError
from pytrack.io.identity import shows_frames_of, tracked_path
from pytrack.io.movie import Movie, open_movie
from pytrack.report.image_plots import grey_scale
from pytrack.results import store
from pytrack.results.region import Region
from pytrack.results.result import Result, load
from pytrack.viewer.layers import LayerData, spot_layers


def reader_for(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return read if isinstance(path, str) and store.is_finished(_folder_of(path)) else None


def read(path: str) -> list[LayerData]:
    folder = _folder_of(path)
    result, name = load(folder), folder.resolve().name
    try:
        images = [_image_layer(_movie_of(result), name)]
    except InputError as error:
        warnings.warn(f"The tracks of {name} are shown without their movie. {error}", stacklevel=1)
        images = []
    return images + spot_layers(result, name) or [(None,)]  # type: ignore[list-item]  # napari's "no layers"


def _folder_of(path: str) -> Path:
    return Path(path).parent if Path(path).is_file() else Path(path)


def _movie_of(result: Result) -> Movie:
    tracked = result.summary["input"]
    if (path := tracked_path(tracked)) is None:
        raise InputError("It was an array, and no file.")
    picked = {name: tracked.get(name) for name in ("channel", "position", "plane", "project", "bin")}
    movie = open_movie(
        path,
        axes=result.summary["settings"].get("axes"),
        frames=range(*tracked["frames"]),
        crop=Region.of(tracked).slices,
        **picked,
    )
    if list(movie.shape) != tracked["shape"] or not shows_frames_of(result, movie):
        movie.close()
        raise InputError(f"{path} has changed since it was tracked.")
    return movie


def _image_layer(movie: Movie, name: str) -> LayerData:
    """Frames are read as they are shown."""
    import dask.array

    (frames, height, width), region, lock = movie.shape, movie.region, threading.Lock()

    def read_frame(block_id: tuple[int, ...]) -> Any:
        with lock:
            return movie.read(block_id[0], block_id[0] + 1)

    pixels = dask.array.map_blocks(
        read_frame, chunks=((1,) * frames, (height,), (width,)), meta=np.empty((0, 0, 0), np.float32)
    )
    shades = grey_scale(movie.read(0, 1))
    options = {
        "name": name,
        "rgb": False,
        "contrast_limits": (shades.vmin, shades.vmax),
        "gamma": shades.gamma,
        "scale": (movie.frame_numbers.step, region.bin, region.bin),
        "translate": (movie.frame_numbers.start, region.in_file(0, 0), region.in_file(0, 1)),
    }
    return pixels, options, "image"
