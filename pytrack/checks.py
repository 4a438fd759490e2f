"""Checks of the arguments that users pass, each with a message that names the argument."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from pytrack.errors import InputError

PIXEL_SIZE_RANGE = (1e-9, 1e12)  # µm: wide of any instrument, and D in µm²/s stays finite
FRAME_INTERVAL_RANGE = (1e-12, 1e12)  # s


def require_number(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> Any:
    """The value as a plain int or float."""
    kind: Any = numbers.Integral if whole else numbers.Real
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if not is_number or not low <= value <= high or abs(value) == math.inf:
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a {'whole ' * whole}number {limits}, not {value!r}.")
    return int(value) if whole else float(value)


def check_number(name: str, value: Any, low: float, high: float = math.inf, *, whole: bool = False) -> Any:
    """As `require_number`, but None passes."""
    return None if value is None else require_number(name, value, low, high, whole=whole)


def check_switch(name: str, value: Any) -> bool:
    """Refuses text, since "False" would count as true."""
    if not isinstance(value, numbers.Integral | np.bool_ | None) or value not in (0, 1, None):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
