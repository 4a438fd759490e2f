"""How far to trust the pixel size and frame times that a file states."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_PRINT_RESOLUTIONS = (1, 72, 96, 100, 120, 144, 150, 200, 300, 600)  # dpi that programs write by default
_MICROMETRES_PER_INCH = 25400
SAME_WITHIN = 0.01  # relative difference that moves D by less than its usual error
UNEVEN_BEYOND = 0.2  # share of the interval by which a step must be off to count as uneven


def square_pixel_size(along_x: float | None, along_y: float | None) -> tuple[float | None, list[str]]:
    """One pixel size in µm, if the file has a believable one, and any warning."""
    if along_x is None:
        return None, []
    if any(math.isclose(_MICROMETRES_PER_INCH / along_x, dpi, rel_tol=1e-3) for dpi in _PRINT_RESOLUTIONS):
        return None, []
    if along_y is not None and not math.isclose(along_x, along_y, rel_tol=SAME_WITHIN):
        return None, [
            f"The pixels are not square ({along_x:.4g} × {along_y:.4g} µm), but the model takes them to be. "
            "The file's pixel size was not used."
        ]
    return along_x, []


def frame_interval(
    stated: float | None, timestamps: Sequence[float] | None, stride: int, is_request: bool = False
) -> tuple[float | None, list[str]]:
    """Seconds between the file's frames, given the times of every `stride`th one, and any warning.

    Timestamps overrule the stated interval, which is only what the camera was asked for.
    """
    steps = np.diff(np.asarray(() if timestamps is None else timestamps, float)) / stride
    steps = steps[np.isfinite(steps)]
    if not len(steps) or steps.mean() <= 0:
        doubt = (
            f"The file has no timestamps. Its interval of {stated or 0:.4g} s is what the camera was asked "
            "for, and the real one may be far longer. If it is, give --frame-interval."
        )
        return stated, [doubt] if is_request and stated else []
    typical = np.median(steps)
    regular = np.abs(steps - typical) < 0.5 * typical
    # Pauses and dropped frames are left out, but times stamped in bursts are right only on average.
    measured = float(f"{steps[regular].mean() if regular.mean() > 2 / 3 else steps.mean():.9g}")
    warnings = []
    if uneven := int(np.sum(np.abs(steps - measured) > UNEVEN_BEYOND * measured)):
        warnings.append(
            f"The timestamps are uneven: {uneven} of {len(steps)} intervals are far from {measured:.4g} s "
            f"(they run from {steps.min():.4g} to {steps.max():.4g} s). Frames are taken as evenly spaced; "
            "pick an even stretch with --frames."
        )
    if stated is None:
        return measured, warnings
    if math.isclose(stated, measured, rel_tol=SAME_WITHIN):
        return stated, warnings
    warnings.append(
        f"The file's timestamps are {measured:.4g} s apart, not the {stated:.4g} s that it states."
    )
    return measured, warnings
