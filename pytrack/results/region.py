"""Where the tracked pixels lie among the file's, after `crop` and `bin`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pytrack.results.columns import Columns

_POSITIONS = {"x": 1, "y": 0, "x_fit": 1, "y_fit": 0}  # by axis
_LENGTHS = ("x_std", "y_std", "width", "vx", "vy", "x_drift", "y_drift")


@dataclass(frozen=True)
class Region:
    rows: range  # of the file, a whole number of bins
    columns: range
    bin: int = 1

    @classmethod
    def of(cls, description: Mapping[str, Any]) -> Region:
        """From a summary's `input`. Early results have no crop or bin."""
        _, height, width = description["shape"]
        rows, columns = description.get("crop") or ((0, height), (0, width))
        return cls(range(*rows), range(*columns), description.get("bin") or 1)

    @property
    def shape(self) -> tuple[int, int]:
        """In tracked pixels."""
        return len(self.rows) // self.bin, len(self.columns) // self.bin

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.rows.start, self.rows.stop), slice(self.columns.start, self.columns.stop)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edge, in the file's pixels."""
        return self.columns.start - 0.5, self.columns.stop - 0.5, self.rows.stop - 0.5, self.rows.start - 0.5

    def in_file(self, position: Any, axis: int) -> Any:
        return self._first_centre(axis) + self.bin * position

    def tracked(self, position: Any, axis: int) -> Any:
        return (position - self._first_centre(axis)) / self.bin

    def table_in_file(self, spots: Columns) -> Columns:
        if (self.rows.start, self.columns.start, self.bin) == (0, 0, 1):
            return spots
        moved = {name: self.in_file(spots[name], axis) for name, axis in _POSITIONS.items() if name in spots}
        return spots | moved | {name: self.bin * spots[name] for name in _LENGTHS if name in spots}

    def binned(self, images: Any) -> Any:
        """Sums over the last two axes, of images that are already cropped."""
        height, width = self.shape
        return images.reshape(*images.shape[:-2], height, self.bin, width, self.bin).sum(axis=(-3, -1))

    def _first_centre(self, axis: int) -> float:
        return (self.rows, self.columns)[axis].start + (self.bin - 1) / 2
