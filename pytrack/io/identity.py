"""Which movie a result came from."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pytrack.io.movie import Movie
from pytrack.io.readers import absolute
from pytrack.results.region import Region
from pytrack.results.result import Result


def tracked_path(description: Mapping[str, Any]) -> Path | None:
    """Where the movie of a summary's `input` was. Early results hold only the path as it was typed."""
    path = description.get("absolute_path") or description.get("path")
    return absolute(path) if path else None


def is_result_of(result: Result, movie: Movie, stop: threading.Event | None = None) -> bool:
    """By the pixels, whatever the file's name or format."""
    tracked, numbers = result.summary["input"], movie.frame_numbers
    if (
        tracked["shape"] != list(movie.shape)
        or range(*tracked["frames"]) != numbers
        or Region.of(tracked) != movie.region
    ):
        return False
    if not shows_frames_of(result, movie):
        return False
    stored = tracked.get("fingerprint")
    return stored is None or bool(stored == movie.fingerprint(stop, like=stored))


def shows_frames_of(result: Result, movie: Movie) -> bool:
    """A quick check, by the few frames that a result keeps. Early results have nothing more."""
    if result.snapshots is None:
        return True
    for number, image in zip(result.snapshots.frames, result.snapshots.observed, strict=True):
        at = movie.frame_numbers.index(number)
        if not np.array_equal(movie.read(at, at + 1)[0], image, equal_nan=True):
            return False
    return True
