"""Some of a result's tracks, as a result of their own."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from pytrack.errors import InputError
from pytrack.results.analysis.bands import estimate, ratio
from pytrack.results.analysis.displacements import GROUP_LAGS
from pytrack.results.analysis.features import track_features
from pytrack.results.analysis.matching import RowFinder
from pytrack.results.analysis.paths import Paths, Values
from pytrack.results.analysis.pool import Pool, by_group
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.analysis.transport import speed_replicates
from pytrack.results.draws import Draws
from pytrack.results.result import Result


def select(result: Result, which: str | Iterable[int]) -> Result:
    particles = satisfying(result, which) if isinstance(which, str) else _listed(result, which)
    is_kept = result.tracks["particle"].isin(particles).to_numpy()
    if not is_kept.any():
        raise InputError(f"No track is left by the selection {which!r}.")
    finder, tracks = RowFinder(result.tracks), result.tracks[is_kept].reset_index(drop=True)
    fates = np.append(is_kept, np.nan)
    drawn = [
        _narrowed(spots, fates[finder.rows(spots)])
        for spots in map(result.draws.tracks, range(len(result.draws)))
    ]
    counts = {"tracks": len(particles), "spots": len(tracks)}
    summary = result.summary | {"counts": result.summary["counts"] | counts}
    summary["selection"] = [*summary.get("selection", []), which if isinstance(which, str) else particles]
    parameters = _motion_draws(Result(tracks, summary, Draws({}, drawn)))
    return Result(
        tracks, summary | _estimates(result, parameters), Draws(parameters, drawn), result.snapshots
    )


def satisfying(result: Result, expression: str) -> list[int]:
    features = track_features(result)
    try:
        holds: Any = features.eval(expression, engine="python", local_dict={}, global_dict={})
    except Exception as error:  # pandas passes on whatever the expression raises
        problem = str(error).rstrip(".")
    else:
        if isinstance(holds, pd.Series) and holds.dtype == bool:
            return features["particle"][holds].tolist()
        problem = "it is not true or false for each track"
    raise InputError(
        f"Cannot select tracks by {expression!r}: {problem}. Write a condition such as "
        f"'length >= 5 and intensity < 900', from the columns {', '.join(features)}."
    )


def _listed(result: Result, which: Iterable[int]) -> list[int]:
    particles = np.asarray(list(which) if isinstance(which, Iterable) else [which])
    if particles.size and particles.dtype.kind not in "iu":
        raise InputError("Select tracks by an expression, or by a list of particle numbers.")
    if len(unknown := np.setdiff1d(particles, result.tracks["particle"])):
        raise InputError(f"This result has no particle {unknown[0]}.")
    return np.unique(particles).tolist()


def _narrowed(spots: pd.DataFrame, fates: Values) -> pd.DataFrame:
    """A drawn spot that the table lacks goes the way of its neighbours on the drawn track."""
    by_track = pd.Series(fates).groupby(spots["particle"].to_numpy())
    return spots[(by_track.ffill().fillna(by_track.bfill()) == 1).to_numpy()].reset_index(drop=True)


def _motion_draws(selection: Result) -> dict[str, Values]:
    """Under the names of a run's own draws, from a bootstrap of each draw's tracks."""
    pool, states = Pool.of(selection), len(selection.summary["states"])
    if not states:
        return {}

    def tally(paths: Paths) -> Values:
        (earlier, later), state = paths.pairs(1), paths.state
        carried = paths.points("vx", "vy")[earlier] * paths.grid.frames.step
        squares = np.abs(paths.own_position[later] - paths.own_position[earlier] - carried) ** 2
        cells = state[earlier] * states + state[later]
        return by_group(paths.groups(GROUP_LAGS), earlier, cells, states**2, None, squares)

    grid, (switches, squares) = pool.grid, pool.totals(tally, 2, states, states).swapaxes(0, 1)
    if not switches.any():
        return {}
    steps = switches.sum(axis=2)
    diffusion = grid.diffusion(ratio(squares.sum(axis=2), steps))
    fractions = ratio(steps, steps.sum(axis=1, keepdims=True))
    draws = {"diffusion": (fractions * np.where(steps > 0, diffusion, 0)).sum(axis=1)}
    for state in range(states):
        draws |= {f"diffusion_{state}": diffusion[:, state], f"fraction_{state}": fractions[:, state]}
    for state, other in permutations(range(states), 2):
        draws[f"switch_{state}_{other}"] = np.nan_to_num(ratio(switches[:, state, other], steps[:, state]))
    if "directed" in pool.kinds:
        draws["speed"] = speed_replicates(pool) * grid.interval / grid.pixel
    return draws


def _estimates(whole: Result, draws: dict[str, Values]) -> dict[str, Any]:
    """A state that the selection lacks keeps the whole result's D."""
    grid = SamplingGrid.of(whole)

    def scaled(name: str, scale: float = 1, unit: str = "") -> dict[str, Any] | None:
        return estimate(scale * draws.get(name, np.zeros(0)), unit)

    to_diffusion = grid.pixel**2 / grid.interval, grid.diffusion_unit
    if not (overall := scaled("diffusion", *to_diffusion)):
        return {"diffusion": None, "states": []}
    states = [
        state
        | {
            "diffusion": scaled(f"diffusion_{k}", *to_diffusion) or state["diffusion"],
            "fraction": scaled(f"fraction_{k}"),
        }
        for k, state in enumerate(whole.summary["states"])
    ]
    if speed := scaled("speed", grid.pixel / grid.interval, grid.speed_unit):
        states[-1]["speed"] = speed
    return {"diffusion": overall, "states": states}
