"""Numbers and users' text, as the page shows them."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import Any

LONGEST_TEXT = 600  # characters: a file's metadata has no limit of its own
MAX_DIGITS = 6


def text(value: object) -> str:
    """Safe to put anywhere in HTML. The bytes of a file name that are not text become question marks."""
    plain = str(value).encode(errors="replace").decode()
    return html.escape(plain if len(plain) <= LONGEST_TEXT else plain[:LONGEST_TEXT] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "unknown"
    if math.isinf(value):
        return "∞"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def value_of(estimate: Mapping[str, Any]) -> str:
    return f"{number(estimate['mean'], _digits(estimate))} {estimate['unit'] or ''}".strip()


def interval_of(estimate: Mapping[str, Any]) -> str:
    if estimate["low"] is not None and estimate["low"] == estimate["high"]:
        return "fixed"
    return " to ".join(number(estimate[end], _digits(estimate)) for end in ("low", "high"))


def _digits(estimate: Mapping[str, Any]) -> int:
    """Three, or as many as tell the interval's ends apart."""
    mean, low, high = (estimate[key] for key in ("mean", "low", "high"))
    if not mean or low is None or high is None or not low < high < math.inf:
        return 3
    return min(max(3, math.ceil(math.log10(abs(mean) / (high - low))) + 1), MAX_DIGITS)
