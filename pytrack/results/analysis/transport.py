"""Runs: how fast and how far they go, and the pauses between them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.model.prior.motion import inner_steps
from pytrack.results.analysis.bands import band, inverse_band, ratio
from pytrack.results.analysis.displacements import GROUP_LAGS, require_count
from pytrack.results.analysis.dwell import leaving_rates
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import REPLICATES, Pool, Results, by_group, listed, stacked
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

RUN_GROUP = 10 * GROUP_LAGS  # rows: a run keeps its speed for a while


def speeds(result: Results, bins: int = 20) -> pd.DataFrame:
    """Probability density of the speed over the steps of runs: columns left, right, mean, low, high."""
    pool, bins = Pool.of(result), require_count("bins", bins)
    fastest = (_speeds(paths).max() for cell in pool.cells for paths in cell.draws)
    edges, unit = np.linspace(0, max(fastest, default=0) or 1, bins + 1), pool.grid.speed_unit

    def tally(paths: Paths) -> Values:
        rows = np.flatnonzero(speed := _speeds(paths))
        return by_group(paths.groups(RUN_GROUP), rows, np.searchsorted(edges[1:-1], speed[rows]), bins, None)

    counts = pool.totals(tally, bins)
    density = ratio(counts, counts.sum(axis=1, keepdims=True)) / np.diff(edges)
    return band(density, {"left": unit, "right": unit, "mean": ""}, left=edges[:-1], right=edges[1:])


def speed_replicates(pool: Pool, *, with_ends: bool = False) -> Values:
    def tally(paths: Paths) -> Values:
        (earlier, later), speed = paths.pairs(1), _speeds(paths)
        inner = inner_steps(speed > 0, earlier, later)
        rows = earlier[speed[earlier] > 0 if with_ends or not inner.any() else inner]
        return by_group(paths.groups(RUN_GROUP), rows, 0, 1, speed[rows], None)

    return ratio(*pool.totals(tally, 2).T)


def run_length(result: Results, control: Results | None = None) -> pd.DataFrame:
    """The mean distance until a run pauses or vanishes: one row of mean, low, high, or none with no runs.

    Runs whose end was not seen count for their part, and the bleaching of a `control` is taken off.
    """
    pool = Pool.of(result)
    rates = (
        leaving_rates(pool, control)[:, -1:] if "directed" in pool.kinds else np.full((REPLICATES, 1), np.nan)
    )
    speed = speed_replicates(pool, with_ends=True)  # since the time in a run counts them too
    return inverse_band(rates, speed[:, None], {"mean": pool.grid.length_unit})


def runs(result: Results) -> pd.DataFrame:
    """A row for each run in the table of tracks, with the time from its end to the track's next run.

    The columns are particle, first_frame, last_frame, length, speed and pause, and `result` for a list.
    """
    return stacked([_runs_of(one) for one in listed(result)], result)


def _runs_of(result: Result) -> pd.DataFrame:
    grid, spots = SamplingGrid.of(result), result.tracks
    speed = np.hypot(spots["vx"], spots["vy"]) if "vx" in spots else pd.Series(0.0, spots.index)
    speed *= grid.frames.step * grid.pixel / grid.interval
    is_running = speed > 0
    ends = spots.groupby("particle")["frame"].shift(-1).fillna(spots["frame"]).astype(np.int64)
    stay = ((is_running != is_running.shift()) | (spots["particle"].diff() != 0)).cumsum()
    time = (ends - spots["frame"]) * grid.interval / grid.frames.step
    steps = spots[["particle", "frame"]].assign(end=ends, length=speed * time, time=time)[
        is_running & (time > 0)
    ]
    table = steps.groupby(stay).agg(
        particle=("particle", "first"),
        first_frame=("frame", "min"),
        last_frame=("end", "max"),
        length=("length", "sum"),
        speed=("time", "sum"),
    )
    table["speed"] = table["length"] / table["speed"]
    rest = table.groupby("particle")["first_frame"].shift(-1) - table["last_frame"]
    table = table.assign(pause=rest * grid.interval / grid.frames.step).reset_index(drop=True)
    table.attrs["units"] = {"length": grid.length_unit, "speed": grid.speed_unit, "pause": grid.time_unit}
    return table


def _speeds(paths: Paths) -> Values:
    return np.abs(paths.points("vx", "vy")) * paths.grid.frames.step * paths.grid.pixel / paths.grid.interval
