"""Plots over space: maps of the field, and a kymograph."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from pytrack.errors import InputError
from pytrack.io import kymograph as kymographs
from pytrack.report.style import axes_or_current, colour, labelled, say_empty
from pytrack.results.analysis import maps
from pytrack.results.analysis.pool import Pool, Results
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result


def density_map(result: Results, ax: Axes | None = None, *, side: float | None = None) -> Axes:
    """Molecules per area over the field of one result."""
    return _map(maps.density_map, result, ax, side, "density")


def diffusion_map(result: Results, ax: Axes | None = None, *, side: float | None = None) -> Axes:
    """D over the field of one result. Squares with too few steps are blank."""
    return _map(maps.diffusion_map, result, ax, side, "D")


def _map(
    measure: Callable[[Pool, float | None], pd.DataFrame],
    result: Results,
    ax: Axes | None,
    side: float | None,
    quantity: str,
) -> Axes:
    ax, pool = axes_or_current(ax), Pool.of(result)
    if len(pool.cells) > 1:
        raise InputError("A map shows one cell. Draw each result on axes of its own.")
    if (table := measure(pool, side)).empty:
        return say_empty(ax, "No square has enough spots")
    corners = table[["left", "top", "right", "top", "right", "bottom", "left", "bottom"]].to_numpy()
    squares = PolyCollection(
        list(corners.reshape(-1, 4, 2)), array=table["mean"].to_numpy(), cmap="viridis", edgecolors="face"
    )
    squares.set_clim(0, None)
    extent = pool.grid.region.extent
    ax.add_collection(squares)
    ax.set(xlim=extent[:2], ylim=extent[2:], aspect=1, xlabel="x (px)", ylabel="y (px)")
    ax.figure.colorbar(squares, ax=ax, label=labelled(quantity, table.attrs["units"]["mean"]))
    return ax


def kymograph(
    result: Result,
    ax: Axes | None = None,
    *,
    movie: Any,
    particle: int | None = None,
    channel: int | str | None = None,
) -> Axes:
    """The movie along one track's path, by default the longest's, with time running down."""
    ax = axes_or_current(ax)
    if result.tracks.empty:
        return say_empty(ax, "No tracks")
    table, grid = kymographs.kymograph(result, movie, particle, channel), SamplingGrid.of(result)
    to_time = grid.interval / grid.frames.step
    distances, times = table.columns.to_numpy() * grid.pixel, table.index.to_numpy() * to_time
    ax.pcolormesh(distances, times, table.to_numpy(), cmap="gray", shading="nearest", rasterized=True)
    frames, along = np.array(list(table.attrs["track"].items())).T
    ax.plot(along * grid.pixel, frames * to_time, color=colour(1), lw=0.7)
    ax.invert_yaxis()
    ax.set(
        xlabel=labelled("distance along the track", grid.length_unit), ylabel=labelled("time", grid.time_unit)
    )
    return ax
