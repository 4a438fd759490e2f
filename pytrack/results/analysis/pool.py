"""One or more results, whose measures get replicates with three sources of doubt.

The draws carry what the pixels leave open. A Bayesian bootstrap of each draw's tracks adds having seen only
so many molecules, and one of the results the spread between cells.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from pytrack.errors import InputError
from pytrack.results.analysis.paths import Indices, Paths, Values, drawn_paths
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.draws import Draws
from pytrack.results.result import Result

REPLICATES = 400  # ten beyond each end of the interval
MAX_SPOTS = 2_000_000  # in the draws that are read: with so many, they nearly agree
SAME_INTERVAL = 0.02  # measured intervals differ a little from movie to movie


class Cell(NamedTuple):
    result: Result
    grid: SamplingGrid
    draws: list[Paths]


class Pool:
    """Seeded, so that the same results always have the same bands."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells, self.results = cells, [cell.result for cell in cells]
        self.grid, self.ticks = cells[0].grid, max(len(cell.grid.frames) for cell in cells)

    @classmethod
    def of(cls, given: Results) -> Pool:
        if isinstance(given, Pool):
            return given
        results = listed(given)
        grids = [SamplingGrid.of(result) for result in results]
        _check_alike(grids)
        draws = map(drawn_paths, thinned(results, MAX_SPOTS), grids)
        return cls(list(map(Cell, results, grids, map(list, draws))))

    def apart(self) -> list[Pool]:
        return [Pool([cell]) for cell in self.cells]

    @property
    def kinds(self) -> tuple[str, ...]:
        """Of the motion states. A result with no step has none, and goes with any."""
        found = {kinds_of(result.summary) for result in self.results} - {()}
        if len(found) > 1:
            words = " and ".join(f"({', '.join(kinds)})" for kinds in sorted(found))
            raise InputError(
                f"The results have different motion states: {words}. "
                "Track them all with the same --states, or analyze them apart."
            )
        return next(iter(found), ())

    def totals(self, tally: Callable[[Paths], Values], *shape: int, seed: int = 0) -> Values:
        """(replicate, *shape) sums over all cells. `tally` gives one draw's (group, *shape) sums."""
        rng, total = np.random.default_rng(seed), np.zeros((REPLICATES, math.prod(shape)))
        cells = [cell for cell in self.cells if cell.draws]
        for cell, cell_weights in zip(cells, _cell_weights(len(cells), rng), strict=True):
            for rows, paths in zip(
                np.array_split(np.arange(REPLICATES), len(cell.draws)), cell.draws, strict=True
            ):
                sums = tally(paths)
                weights = rng.standard_exponential((len(rows), len(sums))) * cell_weights[rows, None]
                # Not by BLAS, whose threads stall for seconds on a busy machine.
                total[rows] += np.einsum("rg,gc->rc", weights, sums.reshape(len(sums), total.shape[1]))
        return total.reshape(REPLICATES, *shape)


Results = Result | Sequence[Result] | Pool


def listed(results: Any) -> list[Result]:
    if isinstance(results, Pool):
        return results.results
    found = list(results) if isinstance(results, list | tuple) else [results]
    for one in found or [results]:
        if not isinstance(one, Result):
            what = f"a {type(one).__name__}" if found else "an empty list"
            raise InputError(f"Cannot analyze {what}. Pass a result of track() or load(), or a list of them.")
    return found


def kinds_of(summary: Mapping[str, Any]) -> tuple[str, ...]:
    """Early results name no kind."""
    return tuple(state.get("kind", "diffusive") for state in summary["states"])


def thinned(results: Sequence[Result], most_spots: int, least: int = 1) -> list[Result]:
    """With as many of their draws, evenly spread, as hold about so many spots in all."""
    most = max(most_spots // max(sum(len(result.tracks) for result in results), 1), least)
    thin = []
    for result in results:
        if len(result.draws) > most:
            picks = np.linspace(len(result.draws) - 1, 0, most).round().astype(int)[::-1]
            draws = Draws(result.draws.parameters, [result.draws.tracks(index) for index in picks])
            result = copy.copy(result)
            result.draws = draws
        thin.append(result)
    return thin


def by_group(
    groups: Indices, rows: Indices | slice, columns: Any, width: int, *values: Values | None
) -> Values:
    """(group, value, column) sums over some rows. A value of None counts them."""
    cells, size = groups[rows] * width + columns, (groups.max() + 1) * width
    return np.stack(
        [np.bincount(cells, each, size).reshape(groups.max() + 1, width) for each in values], axis=1
    ).astype(float)


def _cell_weights(cells: int, rng: np.random.Generator) -> Values:
    """They spread more than a bootstrap's, as Student's t is wider than a Gaussian."""
    if cells < 2:
        return np.ones((cells, REPLICATES))
    widening = cells / (cells - 1) * (special.stdtrit(cells - 1, 0.975) / special.ndtri(0.975)) ** 2
    shape = max((1 / widening * (cells + 1) - 1) / cells, 0.3)
    weights = rng.gamma(shape, size=(cells, REPLICATES)) + 1e-9
    return weights / weights.mean(axis=0)


def _check_alike(grids: list[SamplingGrid]) -> None:
    for grid in grids:
        if grid.diffusion_unit != grids[0].diffusion_unit:
            raise InputError(
                "Some of the results are calibrated and some are not. "
                "Track them all with --pixel-size and --frame-interval, or analyze them apart."
            )
        if not math.isclose(grid.interval, grids[0].interval, rel_tol=SAME_INTERVAL):
            raise InputError(
                f"The results have different times between frames: {grids[0].interval:g} and "
                f"{grid.interval:g} {grid.time_unit}. Analyze them apart."
            )


def stacked(tables: list[pd.DataFrame], given: Results) -> pd.DataFrame:
    """One for each result. Those of a list are numbered, from 0."""
    if isinstance(given, Result):
        return tables[0]
    table = pd.concat(tables, keys=range(len(tables)), names=["result", None]).reset_index("result")
    table.attrs = tables[0].attrs
    return table.reset_index(drop=True)
