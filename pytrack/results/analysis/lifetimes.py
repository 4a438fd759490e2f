"""How long tracks last, allowing for those whose end was not seen."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pytrack.results.analysis.bands import band, ratio
from pytrack.results.analysis.paths import Indices, Paths, Values
from pytrack.results.analysis.pool import Pool, Results, by_group

MAX_TIMES = 300  # rows: every frame at first, then ever fewer, however long the movie


def track_lifetimes(result: Results) -> pd.DataFrame:
    """Share of tracks still there a time after they were first seen: columns time, mean, low, high.

    This is the Kaplan-Meier estimate. A blink does not end a track, and an end in the last frame or beside
    the field's edge is censored, not a loss. Bleaching does count as a loss.
    """
    pool = Pool.of(result)
    ages = age_grid(pool)

    def tally(paths: Paths) -> Values:
        return tally_spells(paths, np.flatnonzero(np.diff(paths.track, append=-1)), paths.unwatched(), ages)

    curve = survival(pool.totals(tally, 2, len(ages) - 1), ages)
    return band(curve, {"time": pool.grid.time_unit, "mean": ""}, time=ages * pool.grid.interval)


def age_grid(pool: Pool) -> Indices:
    """The edges of bins, in tracked frames."""
    spans = (np.ptp(paths.tick) for cell in pool.cells for paths in cell.draws)
    ages = np.unique(np.geomspace(1, pool.ticks + 1, MAX_TIMES).round().astype(np.intp)) - 1
    return ages[: np.searchsorted(ages, max(spans, default=0) + 1) + 1]


def tally_spells(
    paths: Paths, last: Indices, unwatched: np.ndarray, ages: Indices, is_wanted: np.ndarray | None = None
) -> Values:
    """(group, [frames at risk, losses], bin of age) of the spells that end at the rows `last`.

    Survivors at the edge are set aside along with the losses there, or survival would seem too high.
    """
    first, bins = np.append(0, last[:-1] + 1), len(ages) - 1
    spell = np.repeat(np.arange(len(last)), last + 1 - first)
    groups, age = paths.groups(len(spell))[first], paths.tick - paths.tick[first][spell]
    wanted = np.arange(len(last)) if is_wanted is None else np.flatnonzero(is_wanted)
    column = np.searchsorted(ages, age, side="right") - 1
    ends = last[wanted]
    ending, begun, lost = by_group(
        groups, wanted, column[ends], bins, None, age[ends] + 1.0 - ages[column[ends]], 1.0 * ~unwatched[ends]
    ).swapaxes(0, 1)
    outlasting = ending.sum(axis=1, keepdims=True) - ending.cumsum(axis=1)
    aside = np.flatnonzero(unwatched if is_wanted is None else unwatched & is_wanted[spell])
    set_aside = by_group(groups, spell[aside], column[aside], bins, None)[:, 0]
    return np.stack([outlasting * np.diff(ages) + begun - set_aside, lost], axis=1)


def survival(totals: Values, ages: Indices) -> Values:
    """(replicate, age), for as long as any spell's fate is known."""
    hazard = ratio(totals[:, 1], totals[:, 0]).clip(0, 1)
    curve = np.cumprod(np.nan_to_num(1 - hazard, nan=1) ** np.diff(ages), axis=1)
    known = np.flatnonzero(np.isfinite(hazard).any(axis=0))
    curve[:, known.max(initial=-1) + 1 :] = np.nan
    return np.column_stack([np.full(len(curve), 1.0 if len(known) else np.nan), curve])
