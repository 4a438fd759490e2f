"""Where molecules can be: the field of view or its mask, and a rim through which they come and go."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pytrack._core.prior import NEAR_EDGE_DEPTH, ZONES
from pytrack._core.spots import look_up

MIN_RIM = 2  # px


@dataclass(frozen=True)
class Field:
    inside: NDArray[np.bool_]
    rim: int = MIN_RIM  # px: a spot this far outside still lights the field

    @property
    def margin(self) -> int:
        """px of the zone map beyond each edge of the frame."""
        return self.rim + 1

    @cached_property
    def zones(self) -> NDArray[np.uint8]:
        """The zone of each pixel, with a margin around the frame."""
        inside = np.pad(self.inside, self.margin)
        zones = np.full(inside.shape, ZONES["beyond"], np.uint8)
        zones[dilate(inside, self.rim)] = ZONES["rim"]
        zones[inside] = ZONES["near_edge"]
        zones[~dilate(~inside, NEAR_EDGE_DEPTH)] = ZONES["interior"]
        return zones

    @cached_property
    def area(self) -> int:
        return int(self.inside.sum())

    @cached_property
    def rim_area(self) -> int:
        return int((self.zones == ZONES["rim"]).sum())

    def contains(self, x: NDArray[np.float32], y: NDArray[np.float32]) -> NDArray[np.bool_]:
        return look_up(self.zones, self.margin + 0.5, x, y) < ZONES["rim"]

    def to_border(self, x: NDArray[np.float32], y: NDArray[np.float32]) -> NDArray[np.float32]:
        """px inwards from the centres of the frame's outermost pixels, whatever the mask."""
        height, width = self.inside.shape
        return np.min([x, y, width - 1 - x, height - 1 - y], axis=0)

    def scatter(self, rng: np.random.Generator, count: int, *, on_rim: bool) -> NDArray[np.float64]:
        """Uniform (x, y) over the field, or over its rim."""
        pixels = np.argwhere(self.zones == ZONES["rim"] if on_rim else self.zones < ZONES["rim"])
        return (
            pixels[rng.integers(len(pixels), size=count), ::-1]
            - self.margin
            + rng.uniform(-0.5, 0.5, (count, 2))
        )


def dilate(mask: NDArray[np.bool_], pixels: int) -> NDArray[np.bool_]:
    """By a square, over the last two axes."""
    grown = mask.copy()
    for view in (grown, grown.swapaxes(-1, -2)):
        for _ in range(pixels):
            before = view.copy("K")
            view[..., 1:] |= before[..., :-1]
            view[..., :-1] |= before[..., 1:]
    return grown
