"""Parameters that the user holds fixed: their names, ranges and shapes."""

from __future__ import annotations

import math
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pytrack.errors import InputError
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.imaging.psf import BLUR_LEVELS, Blur
from pytrack.sampling.windows import State

# Those that warm-up learns and sampling leaves frozen.
CALIBRATED = ("halo", "halo_ratio", "gain", "misfit")
SHARES = ("birth_state", "switching", "birth_blur", "blur_switching")
RANGES = {
    **dict.fromkeys((*SHARES, "survival", "blink_off", "blink_on", "brightness_memory"), (0.0, 1.0)),
    **dict.fromkeys(("initial_count", "birth_rate", "entry_rate"), (0.0, 1e9)),
    **dict.fromkeys(("birth_brightness_variance", "brightness_step_variance"), (1e-9, 25.0)),  # of a log
    "halo": (0.0, 0.9),
    "halo_ratio": (1.0, 10.0),
    "misfit": (0.0, 10.0),
}
# How far the other values may lie from a pixel, or from the movie's noise. Arithmetic overflows well beyond.
REACH = 1e6


def check_names(state: State, held: Parameters) -> None:
    """Refuse values that this model lacks or cannot hold. `state` is the first one, which knows the noise."""
    known = dict(state.parameters)
    if not state.model.is_paper:
        known |= Blur(BLUR_LEVELS).initial() | dict.fromkeys(CALIBRATED, 0.0)
    ranges = RANGES | _ranges_in_counts(state)
    for name, value in held.items():
        if name not in known:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, known, 1))
            names = ", ".join(sorted(known))
            raise InputError(f"This model has no parameter {name!r}.{hint} It has: {names}.")
        low, high = ranges.get(name, (REACH**-2, REACH**2) if "variance" in name else (-REACH, REACH))
        values = _shaped(name, value, np.shape(known[name]))
        if len(outside := values[(values < low) | (values > high)]):
            raise InputError(f"fixed[{name!r}] must be from {low:.3g} to {high:.3g}, not {outside[0]:g}.")
        if name in SHARES and not np.allclose(values.sum(axis=-1), 1):
            raise InputError(f"fixed[{name!r}] holds probabilities, whose rows must sum to 1.")


def _ranges_in_counts(state: State) -> dict[str, tuple[float, float]]:
    variance, level = state.model.camera.typical_variance, float(np.mean(state.parameters["background"]))
    noise = math.sqrt(variance)
    return {
        "background": (level - REACH * noise, level + REACH * noise),
        "noise_variance": (variance / REACH, variance * REACH),
        "gain": (0.0, noise * math.sqrt(REACH)),
        "birth_intensity": (0.0, noise * REACH),
        **dict.fromkeys(
            ("birth_intensity_variance", "intensity_step_variance"),
            (variance / REACH**2, variance * REACH**2),
        ),
        **dict.fromkeys(
            ("birth_brightness", "brightness_mean"), (math.log(noise / REACH), math.log(noise * REACH))
        ),
    }


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    try:
        return np.broadcast_to(value, shape).astype(float)
    except ValueError:
        wanted = f"have shape {shape}" if shape else "be one number"
        raise InputError(f"fixed[{name!r}] must {wanted}, but has shape {np.shape(value)}.") from None


def hold(state: State, held: Parameters) -> State:
    """The state with the held values in place."""
    parameters = dict(state.parameters)
    for name in held.keys() & parameters.keys():
        value = _shaped(name, held[name], np.shape(parameters[name]))
        parameters[name] = value if value.ndim else float(value)
    model = state.model
    if optics := {name: held[name] for name in ("halo", "halo_ratio") if name in held}:
        model = replace(model, optics=replace(model.optics, **optics))
    if "misfit" in held:
        model = replace(model, camera=replace(model.camera, misfit=held["misfit"]))
    if "gain" in held:
        gain = held["gain"] / float(np.mean(parameters["noise_variance"]))
        model = replace(model, camera=replace(model.camera, gain=gain))
    return State(model, parameters, state.spots)
