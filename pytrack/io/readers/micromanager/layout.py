"""From an index of images, each with its place along a few axes, to the grid that they fill."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from math import prod
from typing import Generic, TypeVar

import numpy as np

from pytrack.io.readers.stack import check_image_count

Image = TypeVar("Image")


class Layout(Generic[Image]):
    """Axes of length one are left out. Time ends with the last whole frame of the wanted position."""

    def __init__(self, axes: str, images: Mapping[tuple[int, ...], Image], position: int | None) -> None:
        self._images = images
        self._spans = [range(min(column), max(column) + 1) for column in zip(*images, strict=True)]
        check_image_count(prod(map(len, self._spans)))
        places = list(images)
        if "P" in axes and len(self._spans[at := axes.index("P")]) > 1:
            self._spans[at] = range(self._spans[at].stop)  # positions keep their numbers
            places = [place for place in places if place[at] == position] or places
        self.frames = range(1)
        if "T" in axes:
            counts = Counter(place[axes.index("T")] for place in places)
            last = max(counts)
            is_cut_short = counts[last] < counts[last - 1]
            self.frames = self._spans[axes.index("T")] = range(min(counts), last + 1 - is_cut_short)
        self._kept = [at for at, span in enumerate(self._spans) if len(span) > 1]
        self.axes = "".join(axes[at] for at in self._kept)
        self.grid = tuple(len(self._spans[at]) for at in self._kept)

    def at(self, place: Mapping[str, int]) -> Image | None:
        return self._image(tuple(place.get(axis, 0) for axis in self.axes))

    def numbered(self, number: int) -> Image | None:
        """By its row-major number."""
        return self._image(tuple(map(int, np.unravel_index(number, self.grid))) if self.grid else ())

    def _image(self, index: tuple[int, ...]) -> Image | None:
        steps = dict(zip(self._kept, index, strict=True))
        return self._images.get(tuple(span.start + steps.get(at, 0) for at, span in enumerate(self._spans)))
