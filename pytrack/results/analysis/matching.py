"""Which row of the consensus table each drawn spot stands for."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytrack.model.neighbours import stacked

MATCH_RADIUS = 2.0  # px between a drawn spot and its consensus: several errors of even a faint spot


class RowFinder:
    def __init__(self, tracks: pd.DataFrame) -> None:
        self._tree = KDTree(_points(tracks), balanced_tree=False)

    def rows(self, spots: pd.DataFrame) -> NDArray[np.intp]:
        """The nearest in the same frame, or one past the last row where none is near."""
        return self._tree.query(_points(spots), distance_upper_bound=MATCH_RADIUS)[1]


def _points(spots: pd.DataFrame) -> NDArray[np.float64]:
    return stacked(spots["x"], spots["y"], spots["frame"], MATCH_RADIUS)
