"""A diffusion coefficient for each consensus track."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv

from pytrack.results.analysis.bands import INTERVAL, ratio
from pytrack.results.analysis.matching import RowFinder
from pytrack.results.analysis.pool import Cell, Pool, Results, stacked


def track_diffusion(result: Results, min_steps: int = 3) -> pd.DataFrame:
    """D of each track in `result.tracks`, corrected for blur: columns particle, steps, mean, low, high.

    Each draw's steps between consecutive frames count for the track that they lie on, and `steps` is their
    average number. The drawn steps of faint spots lean towards their state's D, and so do these values.
    A list of results adds their number, `result`.
    """
    return stacked([_of_one(cell, min_steps) for cell in Pool.of(result).cells], result)


def _of_one(cell: Cell, min_steps: int) -> pd.DataFrame:
    grid = cell.grid
    particles, squares, counts = _steps_on_tracks(cell)
    steps = counts.sum(axis=0) / max(len(counts), 1)
    kept = (steps.round() >= max(min_steps, 1)) & squares.any(axis=0)
    squares, counts, steps = squares[:, kept], counts[:, kept], steps[kept]

    per_step = ratio(squares.sum(axis=0), counts.sum(axis=0))
    between_draws = ratio(((squares / per_step - counts) ** 2).sum(axis=0), counts.sum(axis=0) * steps)
    # n independent steps in two dimensions give a gamma law of shape n. Blur correlates neighbouring
    # steps and the draws disagree, and both lower that shape.
    correlation = grid.exposure / (6 - 2 * grid.exposure)
    shape = 1 / ((1 + 2 * correlation**2) / steps + between_draws)
    mean = grid.diffusion(per_step) * grid.pixel**2 / grid.interval
    high, low = (mean * shape / gammaincinv(shape, level) for level in INTERVAL)
    table = pd.DataFrame(
        {"particle": particles[kept], "steps": steps, "mean": mean, "low": low, "high": high}
    )
    table.attrs["units"] = {"mean": grid.diffusion_unit}
    return table


def _steps_on_tracks(cell: Cell) -> tuple[NDArray, NDArray, NDArray]:
    """The particles, and per (draw, particle) the sum of squared steps and their number."""
    spots = cell.result.tracks
    particles, owner = np.unique(spots["particle"].to_numpy(np.int64), return_inverse=True)
    nobody = len(particles)
    owner = np.append(owner, nobody)  # a query without a match points past the last spot
    finder = RowFinder(spots)
    squares, counts = np.zeros((2, len(cell.draws), len(particles)))
    for draw, paths in enumerate(cell.draws):
        track = owner[finder.rows(paths.spots)]
        earlier, later = paths.pairs(1)
        track = np.where(track[earlier] == track[later], track[earlier], nobody)
        squares[draw] = np.bincount(track, paths.distances(earlier, later) ** 2, nobody + 1)[:nobody]
        counts[draw] = np.bincount(track, minlength=nobody + 1)[:nobody]
    return particles, squares, counts
