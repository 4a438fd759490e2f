"""Zarr arrays and OME-Zarr images, through the `zarr` package."""

from __future__ import annotations

from math import prod
from pathlib import Path
from typing import Any

from pytrack.errors import InputError
from pytrack.io.readers.arrays import ArrayPixels, axis_letters
from pytrack.io.readers.stack import Stack, import_extra, pick_series
from pytrack.io.readers.units import micrometres, seconds

_FLAGS = {"X": "--pixel-size", "T": "--frame-interval"}


def read(path: Path, position: int | None) -> Stack:
    zarr = import_extra("zarr", "zarr")
    movies = _movies(zarr.open(str(path), mode="r"))
    if not movies:
        raise InputError("this Zarr group holds no image. Name the array or image inside it")
    node = movies[pick_series(len(movies), position)]
    stack = _array(node) if hasattr(node, "shape") else _ome_image(node)
    stack.series = len(movies)
    return stack


def _ome_notes(group: Any) -> Any:
    notes = dict(group.attrs)
    return notes.get("ome", notes)  # version 0.5 moved them under this key


def _movies(node: Any) -> list[Any]:
    if hasattr(node, "shape"):
        return [node] if len(node.shape) >= 2 else []
    if "multiscales" in _ome_notes(node):
        return [node]
    names = sorted(node.keys(), key=lambda name: (len(name), name))  # 2 before 10
    return [movie for name in names for movie in _movies(node[name])]


def _array(array: Any) -> Stack:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(
        getattr(array, "metadata", None), "dimension_names", None
    )
    return Stack(
        "Zarr", ArrayPixels(array), axis_letters(names, len(array.shape)), warnings=_lost_chunks(array)
    )


def _lost_chunks(array: Any) -> list[str]:
    """Zarr reads a missing chunk as blank, since it need not store a blank one."""
    if getattr(array, "shards", None) or not (lost := array.nchunks - array.nchunks_initialized):
        return []
    return [
        f"{lost:,} of the array's {array.nchunks:,} chunks are not stored, and count as blank. Unless they "
        "are blank, the copy is incomplete."
    ]


def _ome_image(group: Any) -> Stack:
    notes = _ome_notes(group)
    pyramid = notes["multiscales"][0]
    finest = pyramid["datasets"][0]
    pixels = ArrayPixels(array := group[finest["path"]])
    # Before version 0.4 the axes were bare names, and before 0.3 always these five.
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", "tczyx")]
    letters = axis_letters([axis["name"] for axis in axes], len(pixels.shape))
    transforms = [*finest.get("coordinateTransformations", ()), *pyramid.get("coordinateTransformations", ())]
    scales = [transform["scale"] for transform in transforms if "scale" in transform]

    warnings = _lost_chunks(array)

    def step(letter: str) -> tuple[float | None, str | None]:
        if letter not in letters or not scales:
            return None, None
        at = letters.index(letter)
        size, unit = prod(scale[at] for scale in scales), axes[at].get("unit")
        if size == 1 and unit and letter in _FLAGS:
            warnings.append(
                f"The file's step along {letter} is exactly 1 {unit}, which OME-Zarr also writes for an "
                f"unknown one, so it was not used. Give {_FLAGS[letter]}."
            )
        return None if size == 1 else size, unit

    names = [channel.get("label", "") for channel in notes.get("omero", {}).get("channels", ())]
    return Stack(
        "OME-Zarr",
        pixels,
        letters,
        pixel_size_um=(micrometres(*step("X")), micrometres(*step("Y"))),
        frame_interval_s=seconds(*step("T")),
        calibration_source="OME-Zarr metadata",
        channel_names=names if any(names) else (),
        warnings=warnings,
    )
