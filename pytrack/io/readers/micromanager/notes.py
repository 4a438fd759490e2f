"""What Micro-Manager notes in JSON: a summary of what was asked for, and for each image what happened."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import tifffile

from pytrack.io.readers.stack import Stack
from pytrack.io.readers.units import micrometres, seconds

Notes = Mapping[str, Any]
ELAPSED = "ElapsedTime-ms"
PIXEL_SIZE = "PixelSizeUm"  # 0 if the microscope is not calibrated


def parsed(text: str | bytes) -> Notes:
    """Empty if they are damaged. Old versions write µ in the system's encoding."""
    with suppress(ValueError):
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        notes = json.loads(text.rstrip("\0"), strict=False)
        return notes if isinstance(notes, dict) else {}
    return {}


def page_notes(page: tifffile.TiffPage) -> Notes:
    """From Micro-Manager's own tag, or from ImageJ's, through which it saves separate images."""
    notes = page.tags.valueof("MicroManagerMetadata")
    if not isinstance(notes, dict):
        notes = parsed(str((page.tags.valueof("IJMetadata") or {}).get("Info", "")))
        return notes if ELAPSED in notes or PIXEL_SIZE in notes else {}
    return notes


def add_notes(
    stack: Stack, summary: Notes, first: Notes, notes_at: Callable[[Mapping[str, int]], Notes]
) -> None:
    """`first` are any one image's notes, and `notes_at` gives those of the image with these indices."""
    stack.calibration_source = "Micro-Manager metadata"
    size = micrometres(first.get(PIXEL_SIZE, summary.get("PixelSize_um")), "um")
    stack.pixel_size_um = size, size
    stack.frame_interval_s = seconds(summary.get("Interval_ms"), "ms")
    stack.is_interval_a_request = True
    if isinstance(names := summary.get("ChNames"), list) and not stack.channel_names:
        stack.channel_names = [str(name) for name in names]
    stack.bit_depth = whole(first.get("BitDepth", summary.get("BitDepth"))) or None
    stack.timestamps = lambda places: [_number(notes_at(place).get(ELAPSED)) / 1000 for place in places]


def shortfall(summary: Notes, found: range) -> list[str]:
    """A warning if the frames that were found are not all that were planned."""
    planned = max(whole(summary.get("Frames")), found.stop)
    if len(found) == planned:
        return []
    return [
        f"The recording was planned for {planned:,} frames, and only frames {found.start:,} to "
        f"{found.stop - 1:,} are here{', now counted from 0' * bool(found.start)}. It was stopped early, or "
        "one of its files is missing or renamed."
    ]


def whole(value: object) -> int:
    number = _number(value)
    return int(number) if math.isfinite(number) else 0


def _number(value: Any) -> float:
    """Some versions write numbers as text."""
    with suppress(TypeError, ValueError):
        return float(value)
    return math.nan
