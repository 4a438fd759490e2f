"""Which columns of a table hold the tracks, and in what units."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from pytrack.errors import InputError

# Names without case, spaces or punctuation. Of several in one table, the earlier wins.
ALIASES = {
    "particle": [
        "particle", "particleid", "trackid", "trajectory", "trajectoryid", "track", "tracknumber", "traj",
    ],
    "frame": ["frame", "framenumber", "frameindex", "frames"],
    "time": ["t", "positiont", "time"],
    "x": ["x", "positionx", "xposition", "posx", "xpos"],
    "y": ["y", "positiony", "yposition", "posy", "ypos"],
    "length unit": [
        "xunit", "positionunit", "lengthunit", "spaceunit", "spaceunits", "spatialunits", "unit", "units",
    ],
    "time unit": ["timeunit", "timeunits", "tunit"],
}  # fmt: skip
BRACKETED_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]][^\w(\[]*$")
SUFFIXED_UNIT = re.compile(r"[\s_/](px|pixels?|[uμn]m|microns?|m?s|sec)$")


class Column(NamedTuple):
    position: int
    name: str  # the alias that it goes by
    unit: str  # empty if none is given


def split_unit(heading: object) -> tuple[str, str]:
    """Part a heading such as `X (µm)` or `x_um` into its bare name and its unit."""
    text = str(heading).strip().casefold()
    unit = BRACKETED_UNIT.search(text) or SUFFIXED_UNIT.search(text)
    name = text[: unit.start()] if unit else text
    return re.sub(r"[\W_]", "", name), unit[1].strip() if unit else ""


def find_columns(headings: Iterable[object]) -> dict[str, list[Column]]:
    """Return the best-named columns for each role that the headings fill."""
    columns = [Column(position, *split_unit(heading)) for position, heading in enumerate(headings)]
    names = {column.name for column in columns}
    best = {
        role: next((name for name in aliases if name in names), None) for role, aliases in ALIASES.items()
    }
    return {
        role: [column for column in columns if column.name == name] for role, name in best.items() if name
    }


def missing_roles(found: dict[str, list[Column]]) -> list[str]:
    present = {*found, "frame"} if "time" in found else set(found)
    return [role for role in ("particle", "frame", "x", "y") if role not in present]


def choose_columns(headings: list[object]) -> dict[str, Column]:
    """Return the columns for `particle`, `x` and `y`, for `frame`, `time` or both, and any of units."""
    found = find_columns(headings)
    if missing := missing_roles(found):
        shown = ", ".join(repr(str(heading)[:20]) for heading in headings[:12]) or "nothing"
        raise InputError(
            f"it has no column for {' or '.join(missing)} (found {shown}). "
            "Name the columns particle, frame, x and y in a header row."
        )
    chosen = {}
    for role, columns in found.items():
        is_needed = not role.endswith("unit") and (role != "time" or "frame" not in found)
        if len({column.unit for column in columns}) < len(columns) and is_needed:
            raise InputError(f"it has several columns for {role}. Remove or rename all but one.")
        # The same position may come in two units, and pixels need no calibration.
        chosen[role] = min(columns, key=lambda column: (not column.unit.startswith("p"), column.unit))
    return chosen
