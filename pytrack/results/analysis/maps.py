"""Where in the field molecules are, and how fast they diffuse there."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pytrack.checks import check_number
from pytrack.results.analysis.bands import band, ratio
from pytrack.results.analysis.displacements import GROUP_LAGS
from pytrack.results.analysis.paths import Indices, Paths, Points, Values
from pytrack.results.analysis.pool import Pool, Results, by_group, stacked
from pytrack.results.analysis.sampling_grid import SamplingGrid

SPOTS_A_SQUARE = 60  # on average, unless the user gives the squares' side
USUAL_SQUARES, MOST_SQUARES = 24, 128  # along the longer side
MIN_STEPS = 10  # in a square, for its D


class Squares(NamedTuple):
    """They tile the field, so are only nearly square."""

    x_edges: Values
    y_edges: Values

    @classmethod
    def over(cls, grid: SamplingGrid, spots: int, side: float | None) -> Squares:
        left, right, bottom, top = grid.region.extent
        width, height = right - left, bottom - top
        usual = max(
            math.sqrt(width * height * SPOTS_A_SQUARE / (spots + 1)), max(width, height) / USUAL_SQUARES
        )
        side = check_number("side", side, max(width, height) / MOST_SQUARES) or usual
        counts = [max(round(length / side), 1) + 1 for length in (width, height)]
        return cls(np.linspace(left, right, counts[0]), np.linspace(top, bottom, counts[1]))

    @property
    def total(self) -> int:
        return (len(self.x_edges) - 1) * (len(self.y_edges) - 1)

    def index_of(self, places: Points) -> Indices:
        row = np.searchsorted(self.y_edges[1:-1], places.imag)
        return row * (len(self.x_edges) - 1) + np.searchsorted(self.x_edges[1:-1], places.real)

    def table(self, replicates: Values, unit: str) -> pd.DataFrame:
        (left, top), (right, bottom) = (
            (each.ravel() for each in np.meshgrid(self.x_edges[part], self.y_edges[part]))
            for part in (np.s_[:-1], np.s_[1:])
        )
        edges = {"left": left, "right": right, "top": top, "bottom": bottom}
        return band(replicates, dict.fromkeys(edges, "px") | {"mean": unit}, **edges)


def density_map(result: Results, side: float | None = None) -> pd.DataFrame:
    """Molecules per area in a frame: columns left, right, top, bottom, mean, low, high.

    The squares have a `side` in px. Each result of a list has its own map, under its number in `result`.
    """

    def one_map(pool: Pool, squares: Squares) -> pd.DataFrame:
        def tally(paths: Paths) -> Values:
            groups = paths.groups(len(paths.track))
            return by_group(groups, slice(None), squares.index_of(paths.position), squares.total, None)

        area = np.ptp(squares.x_edges) * np.ptp(squares.y_edges) / squares.total * pool.grid.pixel**2
        density = pool.totals(tally, squares.total) / (area * pool.ticks)
        return squares.table(density if density.any() else density * np.nan, f"1/{pool.grid.length_unit}²")

    return _maps(result, side, one_map)


def diffusion_map(result: Results, side: float | None = None) -> pd.DataFrame:
    """D of the steps that start in each square of `density_map`, if it has ten or more."""

    def one_map(pool: Pool, squares: Squares) -> pd.DataFrame:
        def tally(paths: Paths) -> Values:
            earlier, later = paths.fitted_pairs(1)
            diffusion = paths.squares(earlier, later) * paths.grid.to_diffusion
            square = squares.index_of(paths.position[earlier])
            return by_group(paths.groups(GROUP_LAGS), earlier, square, squares.total, None, diffusion)

        steps, sums = pool.totals(tally, 2, squares.total).swapaxes(0, 1)
        diffusion = ratio(sums, steps * (steps.mean(axis=0) >= MIN_STEPS)).clip(0)
        return squares.table(diffusion, pool.grid.diffusion_unit)

    return _maps(result, side, one_map)


def _maps(
    result: Results, side: float | None, one_map: Callable[[Pool, Squares], pd.DataFrame]
) -> pd.DataFrame:
    pools = Pool.of(result).apart()
    tables = [one_map(each, Squares.over(each.grid, len(each.results[0].tracks), side)) for each in pools]
    return stacked(tables, result)
