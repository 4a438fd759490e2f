"""Parameters that the user fixes: checked against what the parts declare, and put in place."""

from __future__ import annotations

import math
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from pytrack.errors import InputError
from pytrack.model.conjugate import FloatArray, Parameters
from pytrack.model.model import Model
from pytrack.model.parameter import Counts
from pytrack.model.state import ChainState


def check_fixed(model: Model, fixed: Parameters) -> None:
    """Their names and shapes. The model is the whole movie's, and its outline will do."""
    model = model.with_every_shape()
    for name, value in fixed.items():
        if name not in model.declared:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, model.declared, 1))
            names = ", ".join(sorted(model.declared))
            raise InputError(f"This model has no parameter {name!r}.{hint} It has: {names}.")
        values = _shaped(name, value, model.shape_of(name))
        if model.declared[name].sums_to_one and not np.allclose(values.sum(axis=-1), 1):
            raise InputError(f"fixed[{name!r}] holds probabilities, whose rows must sum to 1.")


def check_bounds(state: ChainState, fixed: Parameters) -> None:
    """The state is warm-up's first, which knows the scale of the counts."""
    declared = state.model.with_every_shape().declared
    level, noise = np.mean(state.parameters["background"]), math.sqrt(state.model.noise.typical_variance)
    for name, value in fixed.items():
        (low, high), values = declared[name].limits(Counts(float(level), noise)), np.ravel(value)
        if len(outside := values[(values < low) | (values > high)]):
            raise InputError(f"fixed[{name!r}] must be from {low:.3g} to {high:.3g}, not {outside[0]:g}.")


def with_fixed(state: ChainState, fixed: Parameters) -> ChainState:
    model, parameters = state.model, dict(state.parameters)
    for name in fixed.keys() & parameters.keys():
        value = _shaped(name, fixed[name], model.shape_of(name))
        parameters[name] = value if value.ndim else float(value)
    model = replace(model, psf=model.psf.with_fixed(fixed), noise=model.noise.with_fixed(fixed, parameters))
    return ChainState(model, parameters, state.spots)


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> FloatArray:
    try:
        return np.broadcast_to(value, shape).astype(float)
    except ValueError:
        wanted = f"have shape {shape}" if shape else "be one number"
        raise InputError(f"fixed[{name!r}] must {wanted}, but has shape {np.shape(value)}.") from None
