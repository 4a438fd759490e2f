"""The kinds of value that flags take."""

from __future__ import annotations

import argparse
import math
import os
import re
from collections.abc import Callable
from typing import Any


def _number(kind: type, allowed: Callable[[float], bool], wanted: str) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if allowed(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return convert


positive = _number(float, lambda value: 0 < value < math.inf, "a number above 0, such as 0.16")
not_negative = _number(float, lambda value: 0 <= value < math.inf, "a number from 0")
share = _number(float, lambda value: 0 <= value <= 1, "a number from 0 to 1")
count = _number(int, lambda value: value >= 1, "a whole number from 1")
index = _number(int, lambda value: value >= 0, "a whole number from 0")


def frame_range(text: str) -> str:
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:(0*[1-9]\d*)?)?", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"must be A:B or A:B:STEP, such as 0:100, not {text!r}")
    return text


def two_ranges(text: str) -> str:
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?,(-?\d+)?:(-?\d+)?", text.replace(" ", "")):
        raise argparse.ArgumentTypeError(f"must be Y0:Y1,X0:X1, such as 0:100,50:200, not {text!r}")
    return text


def path(text: str) -> str:
    if not text:  # an unset shell variable, which would mean the current folder
        raise argparse.ArgumentTypeError("must not be empty")
    return os.path.expanduser(text)  # a shell leaves ~ alone in quotes, and after --mask=


def flag(kind: Callable[[str], Any], metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar, "help": help, **more}


def switch(help: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help}
