"""Which axis of a stack is time, and which channel, position, planes, frames and pixels are wanted."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from typing import Any

from pytrack.checks import check_number
from pytrack.errors import InputError
from pytrack.io.readers.stack import Index, Stack
from pytrack.results.region import Region

Crop = str | tuple[slice, slice]
SHORTEST_SIDE = 5  # px: the least that holds a spot, and more than an axis of colours
_CHOICES = {"C": "channel", "P": "position", "Z": "plane"}
_COLOURS = ("red", "green", "blue")


@dataclass(frozen=True)
class Selection:
    """A (t, y, x) movie within a stack, perhaps with a last axis of colours still to be merged."""

    axes: str  # of the stack, with T on whichever axis serves as time
    fixed: tuple[int | slice, ...]  # the index along every axis but time
    picked: dict[str, int]  # by option, where there was a choice
    warnings: tuple[str, ...]

    def index(self, frames: range, region: Region) -> Index:
        cuts = dict(zip("TYX", (slice(frames.start, frames.stop, frames.step), *region.slices), strict=True))
        return tuple(cuts.get(axis, at) for axis, at in zip(self.axes, self.fixed, strict=True))

    @property
    def free_axes(self) -> str:
        """The axes of what `index` reads, in their stored order."""
        return "".join(axis for axis, at in zip(self.axes, self.fixed, strict=True) if isinstance(at, slice))


def select(
    stack: Stack,
    axes: str | None,
    channel: int | str | None,
    position: int | None,
    plane: int | None,
    project: str | None,
) -> Selection:
    shape = stack.pixels.shape
    if len(shape) < 2 or min(shape) < 1:
        raise InputError(f"its shape is {shape}, but a movie has frames, rows and columns")
    position = stack.own_position if position is None else position
    wanted: dict[str, Any] = {"C": channel, "P": position if stack.series == 1 else None, "Z": plane}
    if project is not None:
        if plane is not None:
            raise InputError("--project takes every plane, so drop it or --plane")
        wanted["Z"] = project
    warnings: tuple[str, ...] = ()
    if axes is None:
        axes, warnings = _find_time(stack, wanted)
    else:
        axes = _given_axes(axes, shape)
    sizes = dict(zip(axes, shape, strict=True))
    names = {"C": tuple(stack.channel_names) if len(stack.channel_names) == sizes.get("C", 1) else ()}
    _require_choices(sizes, wanted, names["C"])

    fixed: dict[str, int | slice] = dict.fromkeys("TYX", slice(None))
    if project is not None:
        if "Z" not in axes or "T" not in axes:
            raise InputError(
                f"--project needs planes and frames, but its axes are {stack.axes}, of shape {shape}. "
                "If that is wrong, name them with --axes, such as TZYX"
            )
        fixed["Z"], wanted["Z"] = slice(None), None
    picked = {"position": position} if stack.series > 1 and position is not None else {}
    if sizes.get("S", 1) >= len(_COLOURS):
        fixed["S"] = slice(len(_COLOURS))  # a fourth sample is opacity, as is the second of two
        if channel is not None and sizes.get("C", 1) == 1:
            fixed["S"] = picked["channel"] = _choose("channel", wanted.pop("C"), len(_COLOURS), _COLOURS)
    for axis, option in _CHOICES.items():
        if wanted.get(axis) is not None:
            fixed[axis] = picked[option] = _choose(option, wanted[axis], sizes.get(axis, 1), names.get(axis))
    return Selection(axes, tuple(fixed.get(axis, 0) for axis in axes), picked, warnings)


def frame_range(frames: slice | range | str | None, count: int) -> range:
    """The file's frames that a slice, or its text `A:B[:STEP]`, picks."""
    if frames is None:
        return range(count)
    try:
        if isinstance(frames, str):
            parts = [int(part) if part.strip() else None for part in frames.split(":")]
            if len(parts) not in (2, 3):
                raise ValueError(frames)
            picked = range(count)[slice(*parts)]
        else:
            picked = range(count)[frames.start : frames.stop : frames.step]
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"--frames {frames} is not a slice. Write A:B or A:B:STEP, such as 0:100") from None
    if picked.step < 0:
        raise InputError(f"--frames {frames} runs backwards. Use a positive step")
    if not picked:
        raise InputError(f"--frames {frames} picks none of the {count} frames, which count from 0")
    return picked


def region_of(crop: Crop | None, bin: int | None, height: int, width: int) -> Region:
    """The pixels that two slices, or their text `Y0:Y1,X0:X1`, pick. A last, partial bin is left out."""
    size = check_number("bin", bin, 1, whole=True) or 1
    try:
        parts: Any = (slice(None),) * 2 if crop is None else crop
        if isinstance(parts, str):
            ends = [
                [int(end) if end.strip() else None for end in part.split(":")] for part in parts.split(",")
            ]
            parts = [slice(start, stop) for start, stop in ends]
        rows, columns = (range(side)[part] for side, part in zip((height, width), parts, strict=True))
        if (rows.step, columns.step) != (1, 1):
            raise ValueError(crop)
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"--crop {crop} is not two slices. Write Y0:Y1,X0:X1, such as 0:100,50:200"
        ) from None
    rows, columns = (each[: len(each) // size * size] for each in (rows, columns))
    region = Region(rows, columns, size)
    if (crop is not None or size > 1) and min(region.shape) < SHORTEST_SIDE:
        flags = " and ".join(["--crop"] * (crop is not None) + ["--bin"] * (size > 1))
        raise InputError(
            f"with {flags}, {region.shape[0]} × {region.shape[1]} of its {height} × {width} pixels are left, "
            f"but each side needs {SHORTEST_SIDE}. Rows come first, and count from 0"
        )
    return region


def whole_number(option: str, value: Any) -> int:
    try:
        number = int(value) if isinstance(value, str) else operator.index(value)
    except (TypeError, ValueError):
        number = -1
    if number < 0 or isinstance(value, bool):
        raise InputError(f"--{option} must be a whole number from 0, not {value!r}")
    return number


def _given_axes(axes: str, shape: tuple[int, ...]) -> str:
    letters = str(axes).upper()
    if len(letters) != len(shape) and len(letters) == sum(size > 1 for size in shape):
        given = iter(letters)
        letters = "".join(next(given) if size > 1 else "-" for size in shape)
    named = letters.replace("-", "")
    if len(letters) != len(shape) or len(set(named)) != len(named) or not {*"YX"} <= {*named} <= {*"TZCPYXS"}:
        raise InputError(
            f"--axes {axes} does not fit the shape {shape}. Give each axis its own letter: T (time), Y, X, "
            "and C (channel), Z (plane), P (position) or S (colour)"
        )
    if "S" in letters and shape[letters.index("S")] > len(_COLOURS) + 1:
        raise InputError(f"--axes {axes} has S on an axis too long for colours. Use C for channels")
    return letters


def _find_time(stack: Stack, wanted: dict[str, Any]) -> tuple[str, tuple[str, ...]]:
    """The stack's axes with T on the one that holds time, whatever the file calls it."""
    shape = stack.pixels.shape
    # An axis of length one decides nothing.
    axes = "".join(a if n > 1 or a in "YX" else "-" for a, n in zip(stack.axes, shape, strict=True))
    if "S" in axes and shape[axes.index("S")] > len(_COLOURS) + 1:
        axes = axes.replace("S", "C")
    if "T" not in axes:
        axes = axes.replace("Q", "T", 1)
    named = axes.replace("-", "")
    if "Q" in named or len(set(named)) != len(named) or not {*"YX"} <= {*named}:
        raise InputError(
            f"its shape is {shape}, and it does not say which axis is which. Name them with --axes "
            "(axes= in Python), such as TCYX: T time, C channel, Z plane, P position, S colour"
        )
    if "T" not in axes and "Z" in axes and wanted["Z"] is None:
        return axes.replace("Z", "T"), ()  # ImageJ calls the axis of any plain stack Z
    # Writers take three or four frames for planar colour, and a plain stack for ImageJ's channels.
    if named in ("SYX", "CYX") and wanted["C"] is None and not stack.channel_names:
        count = shape[axes.index(named[0])]
        if count >= len(_COLOURS):
            note = f"The file labels its {count} images as colours or channels. They were taken as frames."
            return axes.replace(named[0], "T"), (note,)
    return axes, ()


def _require_choices(sizes: dict[str, int], wanted: dict[str, Any], channel_names: tuple[str, ...]) -> None:
    """Name every choice that is open at once, so that the next try is the last."""
    found, flags = [], []
    for axis, option in _CHOICES.items():
        if (count := sizes.get(axis, 1)) > 1 and wanted[axis] is None:
            names = f" ({', '.join(map(repr, channel_names))})" if axis == "C" and channel_names else ""
            found.append(f"{count} {'Z ' * (axis == 'Z')}{option}s{names}")
            flags.append(f"--{option} (0 to {count - 1}{', or a name' * bool(names)})")
    if found:
        advice = ", or merge the planes with --project" * any("--plane" in flag for flag in flags)
        raise InputError(f"there are {' and '.join(found)}. Pick one with {' and '.join(flags)}{advice}")


def _choose(option: str, value: Any, count: int, names: tuple[str, ...] | None) -> int:
    """The index that a number or name stands for. A name such as "561" counts unless it is an index too."""
    text = str(value).strip()
    if not isinstance(value, bool) and text.isdecimal() and int(text) < count:
        return int(text)
    matches = [at for at, name in enumerate(names or ()) if name.strip().casefold() == text.casefold()]
    if len(matches) == 1:
        return matches[0]
    choices = f"0 to {count - 1}" if count > 1 else "0"
    named = f", or by name: {', '.join(map(repr, names))}" if names else ""
    raise InputError(f"there is no single {option} {value!r}. Pick --{option} {choices}{named}")
