"""Write results' tracks for other tools."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from io import TextIOBase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pytrack._version import VERSION
from pytrack.atomic import explain_write_errors, whole_file
from pytrack.errors import InputError
from pytrack.io.calibration import SAME_WITHIN
from pytrack.io.readers import is_movie_file
from pytrack.io.tracks.to_trackmate import write_trackmate
from pytrack.io.tracks.xml_writer import XmlWriter
from pytrack.results import store

if TYPE_CHECKING:
    from pytrack.results.result import Result

_SASPT_COLUMNS = ["y", "x", "frame", "trajectory"]
_SPOT_ON_COLUMNS = ["frame", "t", "trajectory", "x", "y"]
_RESULT_FILES = (store.SUMMARY_FILE, store.TRACKS_FILE, store.DRAWS_FILE, store.REPORT_FILE)
_HEAD_BYTES = 200  # hold an export's header, or the root element that names pytrack


def export_tracks(result: Result | Sequence[Result], format: str, path: str | os.PathLike[str]) -> None:
    """Write the tracks of `result` to `path` as `trackmate`, `isbi`, `spot-on` or `saspt`.

    The last two pool a list of results. The file appears whole or not at all. It replaces one of the same
    name, unless that is a movie or a part of a result.
    """
    results: list[Any] = list(result) if isinstance(result, list | tuple) else [result]
    for one in results or [result]:
        if not hasattr(one, "tracks") or not hasattr(one, "summary"):
            what = f"a {type(one).__name__}" if results else "an empty list"
            raise InputError(f"Cannot export {what}. Pass a result of track() or load(), or a list of them.")
    writer = _WRITERS.get(str(format).lower())
    if writer is None:
        raise InputError(f"There is no export format {format!r}. Choose one of {', '.join(FORMATS)}.")
    check_replaceable(Path(os.path.expanduser(path)))
    with whole_file(path) as draft, open(draft, "w", encoding="utf-8", newline="") as file:
        writer(results, file)


def check_replaceable(path: Path) -> None:
    target = Path(os.path.realpath(path))
    with explain_write_errors(path):
        if target.name.lower() in _RESULT_FILES and store.is_finished(target.parent):
            raise InputError(f"{path} is a part of a result. Choose another name.")
        if is_movie_file(target):
            raise InputError(f"{path} is a movie or an image. Choose another name.")


def is_export(path: Path) -> bool:
    """Whether pytrack could have written the file, which can then be made again."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES).decode(errors="replace")
    headers = tuple(",".join(columns) + "\n" for columns in (_SASPT_COLUMNS, _SPOT_ON_COLUMNS))
    return head.startswith(headers) or "<Log>Tracked by pytrack" in head or 'info="pytrack' in head


def _only(results: list[Result], format: str) -> Result:
    if len(results) > 1:
        raise InputError(
            f"The format {format} holds the tracks of one movie, and there are {len(results)} results. "
            "Export each to a file of its own, or pool them as spot-on or saspt."
        )
    return results[0]


def _write_isbi(result: Result, file: TextIOBase) -> None:
    xml = XmlWriter(file)
    spots = result.tracks[["frame", "x", "y"]].to_numpy(float)
    with xml.parent("root"), xml.parent("TrackContestISBI2012", {"info": f"pytrack {VERSION}"}):
        for rows in result.tracks.groupby("particle").indices.values():
            with xml.parent("particle"):
                for frame, x, y in spots[rows].tolist():
                    xml.leaf("detection", {"t": int(frame), "x": x, "y": y, "z": 0})


def _write_saspt(results: list[Result], file: TextIOBase) -> None:
    _check_alike("saspt", "pixel size", [one.summary["calibration"]["pixel_size_um"] for one in results])
    _check_same_timing("saspt", results)
    table = _pooled([_cut_at_gaps(_localisations(one), _frame_step(one)) for one in results])
    table[_SASPT_COLUMNS].to_csv(file, index=False, lineterminator="\n")


def _write_spot_on(results: list[Result], file: TextIOBase) -> None:
    table = _pooled([_in_physical_units(one) for one in results])
    _check_same_timing("Spot-On", results)
    table[_SPOT_ON_COLUMNS].to_csv(file, index=False, lineterminator="\n", float_format="%.10g")


def _localisations(result: Result) -> pd.DataFrame:
    """Single-frame fits: these tools model steps plus independent noise, which smoothing would break."""
    names = {"particle": "trajectory", "frame": "frame", "x_fit": "x", "y_fit": "y"}
    return result.tracks[list(names)].rename(columns=names).dropna()


def _in_physical_units(result: Result) -> pd.DataFrame:
    calibration = result.summary["calibration"]
    pixel_size, frame_interval = calibration["pixel_size_um"], calibration["frame_interval_s"]
    if pixel_size is None or frame_interval is None:
        lacking = "pixel size" if pixel_size is None else "frame interval"
        raise InputError(
            f"Spot-On needs micrometres and seconds, and this result's calibration has no {lacking}. "
            "Track again with --pixel-size and --frame-interval, or export for saspt, which takes pixels."
        )
    table = _localisations(result)
    return table.assign(x=table.x * pixel_size, y=table.y * pixel_size, t=table.frame * float(frame_interval))


def _cut_at_gaps(table: pd.DataFrame, step: int) -> pd.DataFrame:
    """saspt takes a jump across a gap for one frame's. Later pieces get numbers after the last track's."""
    table = table.sort_values(["trajectory", "frame"])
    resumes = table.groupby("trajectory")["frame"].diff() > step
    is_later_piece = resumes.groupby(table["trajectory"]).cumsum() > 0
    numbers = table["trajectory"].to_numpy().max(initial=0) + resumes.cumsum()
    table["trajectory"] = table["trajectory"].mask(is_later_piece, numbers)
    return table.sort_values(["trajectory", "frame"])


def _pooled(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    table = pd.concat(tables, keys=range(len(tables)), names=["movie", None]).reset_index("movie")
    return table.assign(trajectory=table.groupby(["movie", "trajectory"]).ngroup().to_numpy())


def _frame_step(result: Result) -> int:
    return int(result.summary["input"]["frames"][2])


def _check_same_timing(tool: str, results: list[Result]) -> None:
    _check_alike(tool, "frame interval", [one.summary["calibration"]["frame_interval_s"] for one in results])
    _check_alike(tool, "step of --frames", [_frame_step(one) for one in results])


def _check_alike(tool: str, quantity: str, values: Sequence[float | None]) -> None:
    for value in values:
        if not math.isclose(value or 0, values[0] or 0, rel_tol=SAME_WITHIN):
            raise InputError(
                f"{tool} takes one {quantity} for a file, but the results have {values[0] or 'none'} and "
                f"{value or 'none'}. Export them to separate files."
            )


_WRITERS: dict[str, Callable[[list[Result], TextIOBase], None]] = {
    "trackmate": lambda results, file: write_trackmate(_only(results, "trackmate"), file),
    "isbi": lambda results, file: _write_isbi(_only(results, "isbi"), file),
    "spot-on": _write_spot_on,
    "saspt": _write_saspt,
}
FORMATS = tuple(_WRITERS)
