"""A draw's spots, seen as the births and links that the Gibbs steps count."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytrack._core.spots import SPOT, list_links, rows_between
from pytrack.model.prior.field import Field

Spots = NDArray[Any]  # of dtype SPOT, sorted by frame; `next` indexes the same array


def make_spots(count: int = 0, **columns: Any) -> Spots:
    """Lit spots without links, unless the columns say otherwise."""
    spots = np.zeros(count, SPOT)
    for name, values in {"next": -1, "lit": 1, **columns}.items():
        spots[name] = values
    return spots


def copy_spots(spots: Spots) -> Spots:
    """NumPy copies field by field, which takes several times as long."""
    return np.ascontiguousarray(spots).view(np.uint8).copy().view(SPOT)


def select(spots: Spots, rows: NDArray[np.intp]) -> Spots:
    """These rows in this order, with links renumbered, and cut where their far end is left out."""
    new_index = np.full(len(spots) + 1, -1, np.int32)
    new_index[rows] = np.arange(len(rows))
    kept = spots.take(rows)
    kept["next"] = new_index[kept["next"]]
    return kept


def frame_slice(spots: Spots, start: int, stop: int) -> slice:
    return rows_between(spots["frame"], start, stop)


class Tracks:
    def __init__(self, spots: Spots, field: Field, frames: int) -> None:
        self.spots, self.field, self.frames = spots, field, frames
        self._columns: dict[str, NDArray[Any]] = {}
        self.is_linked = self["next"] >= 0
        self.earlier, self.later, self.births = list_links(self["next"])

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self._columns:
            self._columns[column] = np.ascontiguousarray(self.spots[column])
        return self._columns[column]

    def at_birth(self, column: str) -> NDArray[Any]:
        return self[column].take(self.births)

    def before(self, column: str) -> NDArray[Any]:
        """At the earlier end of each link."""
        return self[column].take(self.earlier)

    def after(self, column: str) -> NDArray[Any]:
        return self[column].take(self.later)

    @cached_property
    def in_field(self) -> NDArray[np.bool_]:
        return self.field.contains(self["x"], self["y"])

    @cached_property
    def is_seen(self) -> NDArray[np.bool_]:
        return self.in_field & self["lit"].astype(bool)

    @cached_property
    def is_observed_step(self) -> NDArray[np.bool_]:
        return self.is_seen.take(self.earlier) & self.is_seen.take(self.later)

    @cached_property
    def displacements(self) -> NDArray[np.float32]:
        """(axis, link)."""
        return np.stack([self.after(axis) - self.before(axis) for axis in "xy"])
