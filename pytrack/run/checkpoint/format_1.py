"""Converts a checkpoint of format 1 to the arrays of format 2. What it reads never changes.

Format 1 is a JSON tree of one-key objects. The key is a class's name, a container's, or "array", whose value
names a member of the zip. Nothing here depends on today's classes. Its model is a special case of format 2's:
a spline is a sum of cosines, a blur level is a size, and a misfit is a glare in the shape of the spots.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

UNKNOWN_CHAIN = -1
BLUR_STEP, PIXEL_VARIANCE, RIM, SPIKE = 1.18, 1 / 12, 2, 8.0  # as format 1's model had them
PATCH_SIZES, GLARE_SIGMA, TAIL_SHARE, SIZE_VARIANCE = 16, 4.0, 2 / 3, 0.03**2  # as format 2's has


def convert(header: dict[str, Any], archive: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    chains = _plain(header["chains"], archive)
    record, model = chains["record"], chains["states"][0]["model"]
    consensus, tally, levels = record["consensus"], record["tally"], len(model["optics"]["radii"])
    added = {"size_variance": SIZE_VARIANCE} if levels > 1 else {}
    if "blink_off" in chains["states"][0]["parameters"]:
        added |= {"long_blink_share": 1e-7, "long_blink_on": 0.15, "brightness_jumps": 0.0}
    traces = dict(zip(record["names"], np.moveaxis(record["rows"], 2, 0), strict=True))
    traces |= {name: np.full_like(traces["spots"], value) for name, value in added.items()}
    traces["spots_weighted"] = traces["spots"]
    centres = _shown(consensus["centres"], consensus["widest"])
    values = {
        **_under("run", chains, "rounds", "sweeps", "goal", "is_done"),
        "run/min_sweeps": chains["least_sweeps"],
        "run/chains": len(chains["states"]),
        **_floats("tuning", chains["tuning"], "density", "psf_step", "signal_to_noise", "overlaps"),
        "tuning/patch_sizes": levels,
        **_model(model, is_paper=header["identity"]["preset"] == "paper"),
        **_background(model["camera"], float(consensus["widest"])),
        **_noise(model["camera"]),
        **_floats("record", record, "duty_cycle", "localisation_variance"),
        "record/shown_duty_cycle": float(record["duty_cycle"]),
        "record/thinning": record["thinning"],
        "record/whole_draws": len(record["whole_draws"]),
        "traces/names": sorted(traces),
        "traces/values": np.stack([traces[name] for name in sorted(traces)], axis=2),
        "consensus/draws": consensus["draws"],
        **_columns("consensus/centres", centres, "stretch", "shear", "x_variance", "y_variance"),
        "consensus/centres/velocity": np.zeros((len(centres), 2), np.float32),
        "moves/names": list(tally["proposed"]),
        "moves/proposed": list(tally["proposed"].values()),
        "moves/accepted": [tally["accepted"].get(name, 0) for name in tally["proposed"]],
    }
    for index, state in enumerate(chains["states"]):
        parameters = state["parameters"] | added
        values |= _spots(
            f"chain/{index}/spots", state["spots"], parameters["psf_sigma"] * BLUR_STEP ** np.arange(levels)
        )
        values |= _floats(f"chain/{index}/parameters", parameters, *parameters)
    for index, draw in enumerate(record["whole_draws"]):
        values |= _spots(f"draw/{index}/spots", draw["spots"], draw["widths"])
        draw |= {"chain": UNKNOWN_CHAIN, "widths": draw["widths"][draw["spots"]["blur"]].astype(np.float32)}
        values |= _under(f"draw/{index}", draw, "chain", "widths", "ranks", "drift")
    return {name: _as_array(value) for name, value in values.items() if value is not None}


def _model(model: dict[str, Any], is_paper: bool) -> dict[str, Any]:
    optics, halo = model["optics"], float(model["optics"]["halo"])
    return {
        "model/states": model["states"],
        "model/has_runs": False,
        "model/levels": len(optics["radii"]),
        "model/has_ellipses": False,
        "crowding/cost": 0.0,
        "crowding/reach": 0.0,
        "field/rim": RIM,
        "brightness/noise": float(model["intensity_noise"]),
        "brightness/min_intensity": 0.0,
        "brightness/knee": math.inf,
        "brightness/max_birth_variance": math.inf,
        "psf/radii": optics["radii"],
        "psf/shares": [1 - halo, 0.0, halo, 0.0],
        "psf/core_ratio": 1.0,
        **_floats("psf", optics, "halo_ratio"),
        **_under("sensor", model["camera"], "usable"),
        **_floats("sensor", model["camera"], "pixel_range"),
        "sensor/spike": math.inf if is_paper else SPIKE,
    }


def _background(camera: dict[str, Any], haze_width: float) -> dict[str, Any]:
    patterns = [] if camera["patterns"] is None else camera["patterns"]
    values = {
        "background/scales": camera["scales"],
        "background/block_frames": camera["span"],
        "background/detail": 0,
        "background/haze_width": haze_width,
        "background/blocks": len(patterns),
        **_spots("background/spots", camera["guide"][:0], np.ones(1)),
    }
    for index, knots in enumerate(patterns):
        rows, columns = map(_spline_cosines, camera["usable"].shape, knots.shape)
        values[f"background/{index}/lasting"] = (rows @ knots @ columns.T).astype(np.float32)
    return values


def _spline_cosines(size: int, count: int) -> NDArray[np.float64]:
    """(cosine, knot): the transforms of a cubic spline's basis along one axis."""
    distance = np.abs((np.arange(size)[:, None] + 0.5) / size * (count - 3) - np.arange(count) + 1)
    basis = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    return fft.dct(basis, axis=0, norm="ortho")[: 8 * count]


def _noise(camera: dict[str, Any]) -> dict[str, Any]:
    variances, halos, halo_variances, radii = camera["guide_shapes"].T
    guide, widths = camera["guide"], np.sqrt(np.maximum(variances - PIXEL_VARIANCE, 0))
    glare = guide[: len(guide) * (camera["misfit"] > 0)].copy()
    glare["intensity"] *= camera["misfit"]
    return {
        "noise/min_variance": float(camera["least_variance"]),
        **_floats("noise", camera, "typical_variance", "gain", "darkest", "misfit", "inflation"),
        "noise/far_misfit": 0.0,
        "noise/tail": TAIL_SHARE * camera["skew"],
        **_spots("noise/guide", guide, widths),
        "noise/guide_profile/variance": variances[:1],
        "noise/guide_profile/core_variance": variances[:1],
        "noise/guide_profile/halo_variance": halo_variances[:1],
        "noise/guide_profile/shares": [[1 - halos[0], 0, halos[0], 0]],
        "noise/guide_profile/radii": [np.take(radii, range(PATCH_SIZES), mode="clip")],
        **_spots("noise/glare", glare, widths),
        "noise/glare/size": np.log(variances / GLARE_SIGMA**2).astype(np.float32)[glare["blur"]] / 2,
    }


def _spots(prefix: str, spots: NDArray[Any], level_widths: NDArray[Any]) -> dict[str, Any]:
    variances = level_widths**2 + PIXEL_VARIANCE
    sizes = np.log(variances / variances[0]).astype(np.float32) / 2
    return _columns(prefix, spots, "stretch", "shear") | {
        f"{prefix}/size": sizes[spots["blur"]],
        f"{prefix}/dormant": np.zeros(len(spots), np.uint8),
    }


def _shown(centres: NDArray[Any], widest: float) -> NDArray[Any]:
    """Format 1 kept haze among the centres, and left it out of the table."""
    is_shown = centres["width"] < widest
    new_index = np.append(np.where(is_shown, is_shown.cumsum() - 1, -1), -1)
    shown = centres[is_shown]
    shown["successors"] = new_index[shown["successors"]]
    return shown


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


def _columns(prefix: str, table: NDArray[Any], *zeros: str) -> dict[str, Any]:
    columns = {name: table[name] for name in table.dtype.names or ()}
    columns |= {name: np.zeros(len(table), np.float32) for name in zeros}
    return _under(prefix, columns, *columns)


def _as_array(value: Any) -> NDArray[Any]:
    """Python's whole numbers take 64 bits on every platform."""
    array = np.asarray(value)
    return array.astype(np.int64) if array.dtype.kind == "i" and array is not value else array
