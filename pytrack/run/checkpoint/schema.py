"""Format 2: the name of every array in a checkpoint, and what it holds.

The names in quotes are the format. Classes and fields may be renamed freely; to change a stored name or its
meaning, raise the format and convert the old one, as format_1.py does. A table is stored column by column,
so the core's structs may change too. What the settings decide, such as the choice of parts, is not stored.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytrack._core.centres import CENTRE
from pytrack._core.likelihood import MAX_PATCH_RADIUS, PROFILE
from pytrack._core.spots import SPOT
from pytrack.model.imaging.background import Background, Detail, Patterns
from pytrack.model.imaging.psf import PATCH_SIZES
from pytrack.model.model import Crowding, Model
from pytrack.model.prior.motion import MAX_STATES, BrownianMotion, RunsAndDiffusion
from pytrack.model.state import ChainState
from pytrack.model.tracks import Spots
from pytrack.posterior.consensus import Consensus
from pytrack.posterior.record import Record, WholeDraw
from pytrack.run.offline import Chains, Warming
from pytrack.sampling.sweep import Tally, Tuning
from pytrack.warmup.stage import WarmUpState

MAX_RIM = 1000  # px

Arrays = dict[str, Any]
Stored = Mapping[str, NDArray[Any]]


class Entry(NamedTuple):
    """One stored array, and the attribute that it stands for."""

    attribute: str
    dtype: str = "f8"
    ndim: int = 0
    is_optional: bool = False  # left out where the attribute is None


Group = dict[str, Entry]

RUN: Group = {
    "rounds": Entry("rounds", "i8"),
    "sweeps": Entry("sweeps", "i8"),
    "min_sweeps": Entry("min_sweeps", "i8"),
    "goal": Entry("goal", "i8"),
    "is_done": Entry("is_done", "?"),
}
WARM_UP: Group = {
    "rounds": Entry("rounds", "i8"),
    "fitted_light": Entry("fitted_light"),
    "psf_uncertainty": Entry("psf_uncertainty"),
    "min_misfit": Entry("min_misfit"),
    "first_sigma": Entry("first_sigma"),
    "has_faint_spots": Entry("has_faint_spots", "?"),
    "learns_camera": Entry("learns_camera", "?"),
    "learns_lasting": Entry("learns_lasting", "?"),
    "learns_profile": Entry("learns_profile", "?"),
}
TUNING: Group = {
    "density": Entry("density"),
    "psf_step": Entry("psf_step"),
    "signal_to_noise": Entry("signal_to_noise"),
    "overlaps": Entry("overlaps"),
    "patch_sizes": Entry("patch_sizes", "i8"),
}
MODEL: Group = {"levels": Entry("levels", "i8"), "has_ellipses": Entry("has_ellipses", "?")}
CROWDING: Group = {"cost": Entry("cost"), "reach": Entry("reach")}
FIELD: Group = {"rim": Entry("rim", "i8")}
BRIGHTNESS: Group = {
    "noise": Entry("noise"),
    "min_intensity": Entry("min_intensity"),
    "knee": Entry("knee"),
    "max_birth_variance": Entry("max_birth_variance"),
}
PSF: Group = {
    "radii": Entry("radii", "i8", 1),
    "shares": Entry("shares", ndim=1),
    "core_ratio": Entry("core_ratio"),
    "halo_ratio": Entry("halo_ratio"),
}
BACKGROUND: Group = {
    "scales": Entry("scales", ndim=1),
    "block_frames": Entry("block_frames", "i8"),
    "detail": Entry("detail", "i8"),
    "haze_width": Entry("haze_width"),
}
PATTERNS: Group = {
    "lasting": Entry("lasting", "f4", 2),
    "slow": Entry("slow", "f4", 3, is_optional=True),
    "quick": Entry("quick", "f4", 3, is_optional=True),
    "rows": Entry("rows", "f4", 2, is_optional=True),
    "columns": Entry("columns", "f4", 2, is_optional=True),
}
NOISE: Group = {
    "min_variance": Entry("min_variance"),
    "typical_variance": Entry("typical_variance"),
    "gain": Entry("gain"),
    "darkest": Entry("darkest"),
    "misfit": Entry("misfit"),
    "far_misfit": Entry("far_misfit"),
    "tail": Entry("tail"),
    "inflation": Entry("inflation"),
}
SENSOR: Group = {
    "usable": Entry("usable", "?", 2),
    "pixel_range": Entry("pixel_range", ndim=1),
    "spike": Entry("spike"),
}
RECORD: Group = {
    "duty_cycle": Entry("duty_cycle"),
    "shown_duty_cycle": Entry("shown_duty_cycle"),
    "localisation_variance": Entry("localisation_variance"),
    "thinning": Entry("thinning", "i8"),
}
CONSENSUS: Group = {"draws": Entry("draws", "i8")}
WHOLE_DRAW: Group = {
    "chain": Entry("chain", "i8"),
    "widths": Entry("widths", "f4", 1),
    "ranks": Entry("ranks", "i4", 1),
    "drift": Entry("drift", ndim=2, is_optional=True),
}

# Tables. Here an attribute is a field of the core's struct.
SPOTS: Group = {
    "frame": Entry("frame", "i4", 1),
    "next": Entry("next", "i4", 1),
    "x": Entry("x", "f4", 1),
    "y": Entry("y", "f4", 1),
    "vx": Entry("vx", "f4", 1),
    "vy": Entry("vy", "f4", 1),
    "brightness": Entry("brightness", "f4", 1),
    "intensity": Entry("intensity", "f4", 1),
    "size": Entry("size", "f4", 1),
    "stretch": Entry("stretch", "f4", 1),
    "shear": Entry("shear", "f4", 1),
    "state": Entry("state", "u1", 1),
    "blur": Entry("blur", "u1", 1),
    "lit": Entry("lit", "u1", 1),
    "dormant": Entry("dormant", "u1", 1),
}
PROFILES: Group = {
    "variance": Entry("variance", ndim=1),
    "core_variance": Entry("core_variance", ndim=1),
    "halo_variance": Entry("halo_variance", ndim=1),
    "shares": Entry("shares", ndim=2),
    "radii": Entry("radii", ndim=2),
}
CENTRES: Group = {
    "frame": Entry("frame", "i4", 1),
    "count": Entry("count", "i4", 1),
    "x": Entry("x", "f4", 1),
    "y": Entry("y", "f4", 1),
    "x_squares": Entry("x_squares", "f4", 1),
    "y_squares": Entry("y_squares", "f4", 1),
    "x_variance": Entry("x_variance", "f4", 1),
    "y_variance": Entry("y_variance", "f4", 1),
    "last_x": Entry("last_x", "f4", 1),
    "last_y": Entry("last_y", "f4", 1),
    "jump_squares": Entry("jump_squares", "f4", 1),
    "intensity": Entry("intensity", "f4", 1),
    "width": Entry("width", "f4", 1),
    "stretch": Entry("stretch", "f4", 1),
    "shear": Entry("shear", "f4", 1),
    "velocity": Entry("velocity", "f4", 2),
    "states": Entry("states", "i4", 2),
    "successors": Entry("successors", "i4", 2),
    "links": Entry("links", "i4", 2),
}


def to_arrays(run: Chains | Warming) -> Arrays:
    return _write_chains(run) if isinstance(run, Chains) else _write_warming(run)


def _write_warming(warming: Warming) -> Arrays:
    state = warming.state
    return {
        **_write("warm_up", WARM_UP, state),
        **_write_model(state.chain.model),
        **_write_state("chain/0", state.chain),
        "warm_up/step": np.str_(warming.step),
        "warm_up/is_settled": np.bool_(state.settled is state.chain),
    }


def _write_state(prefix: str, state: ChainState) -> Arrays:
    parameters = {
        f"{prefix}/parameters/{name}": np.asarray(value, float) for name, value in state.parameters.items()
    }
    return _write(f"{prefix}/spots", SPOTS, state.spots) | parameters


def _write_chains(chains: Chains) -> Arrays:
    """The chains share one model. Parameters and traces go under their public names."""
    model, record, tally = chains.states[0].model, chains.record, chains.record.tally
    arrays = {
        **_write("run", RUN, chains),
        **_write("tuning", TUNING, chains.tuning),
        **_write_model(model),
        **_write("record", RECORD, record),
        **_write("consensus", CONSENSUS, record.consensus),
        **_write("consensus/centres", CENTRES, record.consensus.centres[: record.consensus.count]),
        "run/chains": np.int64(len(chains.states)),
        "record/whole_draws": np.int64(len(record.whole_draws)),
        "traces/names": np.array(record.names, str),
        "traces/values": np.array(record.rows, float),  # (round, chain, name)
        "moves/names": np.array(list(tally.proposed), str),
        "moves/proposed": np.array(list(tally.proposed.values()), np.int64),
        "moves/accepted": np.array([tally.accepted[name] for name in tally.proposed], np.int64),
    }
    for index, state in enumerate(chains.states):
        arrays |= _write_state(f"chain/{index}", state)
    for index, draw in enumerate(record.whole_draws):
        arrays |= _write(f"draw/{index}", WHOLE_DRAW, draw) | _write(f"draw/{index}/spots", SPOTS, draw.spots)
    return arrays


def from_arrays(stored: Stored, outline: Model, steps: Collection[str]) -> Chains | Warming:
    """Raises on an array that is missing, or that the core could not safely be given."""
    model = _read_model(stored, outline)
    if "warm_up/step" in stored:
        chain, step = _read_state(stored, "chain/0", model), str(stored["warm_up/step"])
        _require(step in steps, "steps")
        settled = chain if stored["warm_up/is_settled"] else None
        return Warming(step, WarmUpState(chain, {}, settled=settled, **_read(stored, "warm_up", WARM_UP)))
    states = [_read_state(stored, f"chain/{index}", model) for index in range(stored["run/chains"])]
    tuning = Tuning(**_read(stored, "tuning", TUNING))
    return Chains(states, tuning, _read_record(stored, model), **_read(stored, "run", RUN))


def _write_model(model: Model) -> Arrays:
    background, noise = model.background, model.noise
    arrays = {
        **_write("model", MODEL, model),
        **_write("crowding", CROWDING, model.crowding),
        **_write("field", FIELD, model.field),
        **_write("brightness", BRIGHTNESS, model.brightness),
        **_write("psf", PSF, model.psf),
        **_write("background", BACKGROUND, background),
        **_write("background/spots", SPOTS, background.spots),
        **_write("noise", NOISE, noise),
        **_write("noise/guide", SPOTS, noise.guide),
        **_write("noise/guide_profile", PROFILES, noise.guide_profile[None]),
        **_write("noise/glare", SPOTS, noise.glare),
        **_write("sensor", SENSOR, model.sensor),
        "model/states": np.int64(model.states),
        "model/has_runs": np.bool_(isinstance(model.motion, RunsAndDiffusion)),
        "background/blocks": np.int64(len(background.patterns)),
    }
    for index, patterns in enumerate(background.patterns):
        arrays |= _write(f"background/{index}", PATTERNS, patterns)
    return arrays


def _read_model(stored: Stored, outline: Model) -> Model:
    psf, sensor, states = (
        _read(stored, "psf", PSF),
        _read(stored, "sensor", SENSOR),
        int(stored["model/states"]),
    )
    motion = outline.motion if states == outline.states else BrownianMotion(states)
    model = replace(
        outline,
        crowding=Crowding(**_read(stored, "crowding", CROWDING)),
        field=replace(outline.field, **_read(stored, "field", FIELD)),
        brightness=replace(outline.brightness, **_read(stored, "brightness", BRIGHTNESS)),
        psf=replace(outline.psf, **_with_tuples(psf, "radii", "shares")),
        sensor=replace(outline.sensor, **_with_tuples(sensor, "pixel_range")),
        motion=RunsAndDiffusion(states) if stored["model/has_runs"] else motion,
        **_read(stored, "model", MODEL),
    )
    _require(0 < model.levels <= outline.with_every_shape().levels and 0 < states <= MAX_STATES, "labels")
    _require(
        0 < len(psf["radii"]) <= PATCH_SIZES and len(psf["shares"]) == len(outline.psf.shares), "patches"
    )
    _require(_within(psf["radii"], 0, MAX_PATCH_RADIUS + 1), "patches")
    _require(sensor["usable"].shape == outline.shape[1:] and 0 <= model.field.rim < MAX_RIM, "sizes")
    [guide_profile] = _read_table(stored, "noise/guide_profile", PROFILES, PROFILE)
    noise = replace(
        outline.noise,
        guide=_read_spots(stored, "noise/guide", model.frames),
        guide_profile=np.array(guide_profile),
        glare=_read_spots(stored, "noise/glare", model.frames),
        **_read(stored, "noise", NOISE),
    )
    return replace(model, noise=noise, background=_read_background(stored, outline))


def _read_background(stored: Stored, outline: Model) -> Background:
    values, blocks = _read(stored, "background", BACKGROUND), int(stored["background/blocks"])
    _require(len(values["scales"]) == outline.frames and values["block_frames"] > 0, "frames")
    _require(blocks in (0, math.ceil(outline.frames / values["block_frames"])), "blocks")
    values["detail"] = Detail(values["detail"])
    return replace(
        outline.background,
        patterns=tuple(Patterns(**_read(stored, f"background/{index}", PATTERNS)) for index in range(blocks)),
        spots=_read_spots(stored, "background/spots", outline.frames),
        **values,
    )


def _read_state(stored: Stored, prefix: str, model: Model) -> ChainState:
    parameters = {}
    for name in (*model.initial(), "background", "noise_variance", "psf_sigma"):
        value = stored[f"{prefix}/parameters/{name}"]
        _require(value.shape == model.shape_of(name), name)
        parameters[name] = value if value.ndim else float(value)
    return ChainState(model, parameters, _read_draw(stored, f"{prefix}/spots", model))


def _read_record(stored: Stored, model: Model) -> Record:
    centres = _read_table(stored, "consensus/centres", CENTRES, CENTRE)
    _require(
        _within(centres["frame"], 0, model.frames) and _within(centres["successors"], -1, len(centres)),
        "centres",
    )
    moves = stored["moves/names"].tolist()
    accepted, proposed = (
        Counter(dict(zip(moves, stored[name].tolist(), strict=True)))
        for name in ("moves/accepted", "moves/proposed")
    )
    return Record(
        names=stored["traces/names"].tolist(),
        rows=list(stored["traces/values"]),
        consensus=Consensus(count=len(centres), centres=centres, **_read(stored, "consensus", CONSENSUS)),
        whole_draws=[
            WholeDraw(
                spots=_read_draw(stored, f"draw/{index}/spots", model),
                **_read(stored, f"draw/{index}", WHOLE_DRAW),
            )
            for index in range(stored["record/whole_draws"])
        ],
        tally=Tally(accepted, proposed),
        **_read(stored, "record", RECORD),
    )


def _read_draw(stored: Stored, prefix: str, model: Model) -> Spots:
    spots = _read_spots(stored, prefix, model.frames)
    _require(_within(spots["state"], 0, model.states) and _within(spots["blur"], 0, model.levels), "labels")
    return spots


def _read_spots(stored: Stored, prefix: str, frames: int) -> Spots:
    spots = _read_table(stored, prefix, SPOTS, SPOT)
    frame, linked = spots["frame"], np.flatnonzero(spots["next"] >= 0)
    successors = spots["next"][linked]
    _require(_within(frame, 0, frames) and bool((np.diff(frame) >= 0).all()), "frames")
    _require(
        np.array_equal(frame[successors], frame[linked] + 1) and _within(np.bincount(successors), 0, 2),
        "links",
    )
    return spots


def _write(prefix: str, group: Group, owner: Any) -> Arrays:
    """Of an object's attributes, or of a table's columns, which are not copied."""
    arrays = {}
    for name, entry in group.items():
        value = owner[entry.attribute] if isinstance(owner, np.ndarray) else getattr(owner, entry.attribute)
        if value is not None:
            arrays[f"{prefix}/{name}"] = np.asarray(value, entry.dtype)
    return arrays


def _read(stored: Stored, prefix: str, group: Group) -> dict[str, Any]:
    """By attribute."""
    values: dict[str, Any] = {}
    for name, entry in group.items():
        if entry.is_optional and f"{prefix}/{name}" not in stored:
            values[entry.attribute] = None
            continue
        array = stored[f"{prefix}/{name}"].astype(entry.dtype, casting="equiv", copy=False)
        _require(array.ndim == entry.ndim, name)
        values[entry.attribute] = array if array.ndim else array.item()
    return values


def _read_table(stored: Stored, prefix: str, group: Group, dtype: np.dtype[np.void]) -> NDArray[Any]:
    columns = _read(stored, prefix, group)
    [rows] = {len(column) for column in columns.values()}
    table = np.zeros(rows, dtype)
    for name, column in columns.items():
        table[name] = column
    return table


def _with_tuples(values: dict[str, Any], *names: str) -> dict[str, Any]:
    return values | {name: tuple(values[name].tolist()) for name in names}


def _within(values: NDArray[Any], start: int, stop: int) -> bool:
    return bool(((values >= start) & (values < stop)).all())


def _require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"The stored {what} do not fit the model.")
