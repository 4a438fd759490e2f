"""Phrases that several commands print."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any


def warn(message: str) -> None:
    """Shown under --quiet too."""
    print(f"pytrack: warning: {message}", file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def estimate(value: Mapping[str, Any]) -> str:
    if value["mean"] is None:
        return "unknown"
    text = f"{value['mean']:.3g} {value['unit']}".rstrip()
    if value["low"] is None or value["high"] is None:
        return text
    return f"{text} (95% interval {value['low']:.3g} to {value['high']:.3g})"


def tracks_found(summary: Mapping[str, Any]) -> str:
    counts = summary["counts"]
    return f"{counted(counts['tracks'], 'track')}, {counted(counts['spots'], 'spot')}"


def one_line(summary: Mapping[str, Any]) -> str:
    parts = [tracks_found(summary)]
    if summary["diffusion"]:
        parts.append(f"D = {estimate(summary['diffusion'])}")
    diagnostics = summary["diagnostics"]
    if not diagnostics["converged"]:
        parts.append("NOT converged")
    if diagnostics["warnings"]:
        parts.append(counted(len(diagnostics["warnings"]), "warning"))
    return "; ".join(parts) + "."
