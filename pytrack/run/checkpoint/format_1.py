"""Converts a checkpoint of format 1 to the arrays of format 2. Both are released, so this never changes.

Format 1 is a JSON tree of one-key objects. The key is a class's name, a container's, or "array", whose value
names a member of the zip. Nothing here depends on today's classes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNKNOWN_CHAIN = -1


def convert(header: dict[str, Any], archive: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    chains = _plain(header["chains"], archive)
    record, model = chains["record"], chains["states"][0]["model"]
    camera, optics, consensus, tally = model["camera"], model["optics"], record["consensus"], record["tally"]
    core_variance, halo, halo_variance, radius = camera["guide_shapes"].T
    values = {
        **_under("run", chains, "rounds", "sweeps", "goal", "is_done"),
        "run/min_sweeps": chains["least_sweeps"],
        "run/chains": len(chains["states"]),
        **_floats("tuning", chains["tuning"], "density", "psf_step", "signal_to_noise", "overlaps"),
        "model/states": model["states"],
        **_floats("model", model, "intensity_noise"),
        "psf/radii": optics["radii"],
        **_floats("psf", optics, "halo", "halo_ratio"),
        **_under("background", camera, "scales", "patterns"),
        "background/block_frames": camera["span"],
        "noise/min_variance": float(camera["least_variance"]),
        **_floats(
            "noise", camera, "typical_variance", "gain", "darkest", "misfit", "skew", "inflation", "clutter"
        ),
        **_columns("noise/guide", camera["guide"]),
        "noise/guide_profiles/core_variance": core_variance,
        "noise/guide_profiles/halo": halo,
        "noise/guide_profiles/halo_variance": halo_variance,
        "noise/guide_profiles/radius": radius.astype(np.int32),
        **_under("sensor", camera, "usable"),
        **_floats("sensor", camera, "pixel_range"),
        **_floats("record", record, "duty_cycle", "localisation_variance"),
        "record/thinning": record["thinning"],
        "record/whole_draws": len(record["whole_draws"]),
        "traces/names": record["names"],
        "traces/values": record["rows"],
        "consensus/draws": consensus["draws"],
        "consensus/max_width": float(consensus["widest"]),
        **_columns("consensus/centres", consensus["centres"]),
        "moves/names": list(tally["proposed"]),
        "moves/proposed": list(tally["proposed"].values()),
        "moves/accepted": [tally["accepted"].get(name, 0) for name in tally["proposed"]],
    }
    for index, state in enumerate(chains["states"]):
        values |= _columns(f"chain/{index}/spots", state["spots"])
        values |= _floats(f"chain/{index}/parameters", state["parameters"], *state["parameters"])
    for index, draw in enumerate(record["whole_draws"]):
        values |= _columns(f"draw/{index}/spots", draw["spots"])
        values |= _under(
            f"draw/{index}", draw | {"chain": UNKNOWN_CHAIN}, "chain", "widths", "ranks", "drift"
        )
    return {name: _as_array(value) for name, value in values.items() if value is not None}


def _plain(tree: Any, archive: Mapping[str, NDArray[Any]]) -> Any:
    """With dicts for classes, and the arrays in their places."""
    if not isinstance(tree, dict):
        return tree
    [(kind, content)] = tree.items()
    if kind == "array":
        return archive[content]
    if kind in ("list", "tuple"):
        return [_plain(each, archive) for each in content]
    return {key: _plain(each, archive) for key, each in content.items()}


def _under(prefix: str, members: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {f"{prefix}/{name}": members[name] for name in names}


def _floats(prefix: str, members: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """JSON has 0 for a value that was never set to 0.0."""
    return {name: np.asarray(value, float) for name, value in _under(prefix, members, *names).items()}


def _columns(prefix: str, table: NDArray[Any]) -> dict[str, Any]:
    return {f"{prefix}/{name}": table[name] for name in table.dtype.names or ()}


def _as_array(value: Any) -> NDArray[Any]:
    """Python's whole numbers take 64 bits on every platform."""
    array = np.asarray(value)
    return array.astype(np.int64) if array.dtype.kind == "i" and array is not value else array
