"""Every measure of a pool of results: its tables, and the headline figures of analysis.json."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pytrack._version import VERSION
from pytrack.results.analysis import anomalous, displacements, dwell, maps, states, transport
from pytrack.results.analysis.bands import estimate, first_estimate
from pytrack.results.analysis.features import track_features
from pytrack.results.analysis.lifetimes import track_lifetimes
from pytrack.results.analysis.pool import Pool
from pytrack.results.analysis.spectrum import diffusion_spectrum

FORMAT = 1  # added keys do not raise it
HANDFUL = 10  # tracks


class Overview(NamedTuple):
    figures: dict[str, Any]
    tables: dict[str, pd.DataFrame]  # by the name of the function that gives each


def overview(pool: Pool, control: Pool | None) -> Overview:
    plain = (
        states.occupancy,
        states.state_diffusion,
        states.switching_rates,
        diffusion_spectrum,
        track_lifetimes,
        displacements.mean_squared_displacement,
        displacements.jump_lengths,
        displacements.turning_angles,
        anomalous.exponent,
        anomalous.confinement_radius,
        transport.speeds,
        transport.runs,
        maps.density_map,
        maps.diffusion_map,
        track_features,
    )
    corrected = dwell.dwell_times, dwell.dwell_survival, dwell.dwell_components, transport.run_length
    tables = {each.__name__: each(pool) for each in plain} | {
        each.__name__: each(pool, control) for each in corrected
    }
    numbers, rates = range(len(pool.kinds)), tables["switching_rates"]
    figures = {
        "format": FORMAT,
        "version": VERSION,
        "counts": {
            "results": len(pool.results),
            "tracks": len(tables["track_features"]),
            "spots": sum(len(result.tracks) for result in pool.results),
        },
        "states": [_state(pool, tables, number) for number in numbers],
        "switching": [
            [first_estimate(rates[(rates["from_state"] == a) & (rates["to_state"] == b)]) for b in numbers]
            for a in numbers
        ],
        "exponent": first_estimate(tables["exponent"]),
        "confinement_radius": first_estimate(tables["confinement_radius"]),
        "warnings": _warnings(pool, control, tables),
    }
    return Overview(figures, tables)


def _state(pool: Pool, tables: dict[str, pd.DataFrame], number: int) -> dict[str, Any]:
    sources = {"diffusion": "state_diffusion", "occupancy": "occupancy", "dwell_time": "dwell_times"}
    found: dict[str, Any] = {"kind": pool.kinds[number]}
    found |= {
        key: first_estimate(tables[name][tables[name]["state"] == number]) for key, name in sources.items()
    }
    is_directed = pool.kinds[number] == "directed"
    found["speed"] = estimate(transport.speed_replicates(pool), pool.grid.speed_unit) if is_directed else None
    found["run_length"] = first_estimate(tables["run_length"]) if is_directed else None
    return found


def _warnings(pool: Pool, control: Pool | None, tables: dict[str, pd.DataFrame]) -> list[str]:
    def tracks_in(of: Pool, state: int | None = None) -> int:
        spots = (
            each.tracks if state is None else each.tracks[each.tracks["state"] == state]
            for each in of.results
        )
        return sum(each["particle"].nunique() for each in spots)

    counts = {"Every figure": tracks_in(pool)}
    if counts["Every figure"] >= HANDFUL:
        counts |= {f"State {state}": tracks_in(pool, state) for state in range(len(pool.kinds))}
    if control:
        counts["The bleaching control"] = tracks_in(control)
    warnings = [
        f"{what} rests on only {count} track{'s' * (count != 1)}, so its intervals may be too narrow."
        for what, count in counts.items()
        if count < HANDFUL
    ]
    for key, trouble in (("converged", "did not converge"), ("model_fits", "did not fit the movie")):
        if count := sum(result.summary["diagnostics"].get(key) is False for result in pool.results):
            warnings.append(f"{count} of the {len(pool.results)} runs {trouble}. See their reports.")
    if np.isinf(tables["dwell_times"]["high"]).any():
        warnings.append("Bleaching may explain all losses from a state, so its dwell time has no upper end.")
    return warnings
