"""Zeiss's CZI, through their `pylibCZIrw` package."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pytrack.io.readers.planes import Planes
from pytrack.io.readers.stack import Stack, check_frame_size, import_extra, missing_image, pick_series
from pytrack.io.readers.units import micrometres, seconds


def read(path: Path, position: int | None) -> Stack:
    czi = import_extra("pylibCZIrw.czi", "czi")
    with ExitStack() as cleanup:
        file = cleanup.enter_context(czi.open_czi(str(path)))
        scenes = sorted(file.scenes_bounding_rectangle.items()) or [(None, file.total_bounding_rectangle)]
        scene, region = scenes[pick_series(len(scenes), position)]
        check_frame_size(region.h, region.w)
        sizes = {axis: stop for axis, (_, stop) in file.total_bounding_box.items() if axis not in "XY"}
        grid, stored = tuple(sizes.values()), _stored_planes(file, list(sizes), scene)
        # The library gives each axis's length and not its start, which in a part of a recording is not 0.
        starts = np.min(list(stored), axis=0)

        def load(number: int) -> np.ndarray:
            index = tuple((starts + np.unravel_index(number, grid)).tolist())
            if index not in stored:  # the library would give zeros
                raise missing_image(number, grid)
            place = dict(zip(sizes, index, strict=True))
            kind = file.get_channel_pixel_type(place["C"])
            return file.read(roi=region, plane=place, scene=scene, pixel_type=kind)[..., ::-1]  # from BGR

        first = load(0)
        axes = "".join(axis if axis in "TZC" else "Q" for axis in sizes) + "YXS"
        stack = Stack("CZI", Planes(grid, first.shape, first.dtype, load), axes, series=len(scenes))
        if file.raw_metadata:
            _add_metadata(stack, ElementTree.fromstring(file.raw_metadata))
        stack.close = cleanup.pop_all().close
        return stack


def _stored_planes(file: Any, axes: list[str], scene: int | None) -> set[tuple[int, ...]]:
    planes = set()

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        if scene is None or place.get("S", scene) == scene:
            planes.add(tuple(place.get(axis, 0) for axis in axes))
        return True

    file.enumerate_subblocks(note)
    return planes


def _add_metadata(stack: Stack, notes: ElementTree.Element) -> None:
    def size(axis: str) -> float | None:
        return micrometres(notes.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), "m")

    image = "Metadata/Information/Image"
    stack.calibration_source = "CZI metadata"
    stack.pixel_size_um = size("X"), size("Y")
    stack.frame_interval_s = seconds(
        notes.findtext(f"{image}/Dimensions/T/Positions/Interval/Increment"), "s"
    )
    if offsets := notes.findtext(f"{image}/Dimensions/T/Positions/List/Offsets", "").split():
        times = dict(enumerate(map(float, offsets)))
        stack.timestamps = lambda places: [times.get(at.get("T", -1), np.nan) for at in places]
    names = [one.get("Name", "") for one in notes.findall(f"{image}/Dimensions/Channels/Channel")]
    stack.channel_names = names if any(names) else ()
    stack.bit_depth = int(notes.findtext(f"{image}/ComponentBitCount") or 0) or None
