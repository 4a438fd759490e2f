"""Which movie a result came from."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pytrack.io.readers import absolute


def tracked_path(description: Mapping[str, Any]) -> Path | None:
    """Where the movie of a summary's `input` was. Early results hold only the path as it was typed."""
    path = description.get("absolute_path") or description.get("path")
    return absolute(path) if path else None
