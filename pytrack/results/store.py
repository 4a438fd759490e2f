"""A result's folder: tracks.csv, draws.npz and, last, summary.json."""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytrack.atomic import explain_write_errors, flush, whole_files
from pytrack.errors import InputError
from pytrack.memory_caps import memory_caps
from pytrack.results.columns import Columns, Table
from pytrack.results.draws import DRAW_COLUMNS, Draws, Snapshots, draw_columns
from pytrack.results.table_text import write_csv

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FORMAT = 1  # covers tracks.csv too; added keys and columns do not raise it
DRAWS_FORMAT = 1

SUMMARY_FILE = "summary.json"
TRACKS_FILE = "tracks.csv"
DRAWS_FILE = "draws.npz"
REPORT_FILE = "report.html"

_INTEGER_COLUMNS = ("particle", "frame", "state")
_REQUIRED_COLUMNS = ("particle", "frame", "x", "y")


def is_finished(folder: Path) -> bool:
    return (folder / SUMMARY_FILE).exists()


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse a folder where saving would destroy a result, or a table that pytrack did not write."""
    with explain_write_errors(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, but a result is a folder. Choose another name.")
        if overwrite:
            return
        remedy = "Choose another folder, or replace it with --overwrite (overwrite=True)."
        if is_finished(folder):
            raise InputError(f"{folder} already holds a finished result. {remedy}")
        # The draws arrive first and leave last, so a table without them is not from an unfinished save.
        if (folder / TRACKS_FILE).exists() and not (folder / DRAWS_FILE).exists():
            raise InputError(f"{folder} already holds a {TRACKS_FILE}. {remedy}")


def write(
    folder: Path,
    tracks: Table,
    summary: Mapping[str, Any],
    draws: Draws,
    snapshots: Snapshots | None,
    overwrite: bool,
    extra: Mapping[str, Callable[[Path], object]],
) -> None:
    """The tracks have been rounded."""
    for name in extra:
        if name in (DRAWS_FILE, TRACKS_FILE, SUMMARY_FILE, "", "..") or Path(name).name != name:
            raise InputError(f"An extra file cannot be called {name!r}. Give it a plain name of its own.")
    check_destination(folder, overwrite)
    # An earlier result's report would describe the wrong tracks.
    obsolete = [REPORT_FILE] if (folder / DRAWS_FILE).exists() else []
    with whole_files(folder, [DRAWS_FILE, TRACKS_FILE, *extra, SUMMARY_FILE], obsolete) as drafts:
        _side_by_side(
            partial(_write_draws, drafts / DRAWS_FILE, draws, snapshots),
            partial(write_csv, tracks, drafts / TRACKS_FILE),
        )
        for name, write_extra in extra.items():
            write_extra(drafts / name)
        (drafts / SUMMARY_FILE).write_bytes(json.dumps(as_json(summary), indent=2).encode() + b"\n")
        check_destination(folder, overwrite)  # another job may have finished here meanwhile


def _side_by_side(first: Callable[[], None], second: Callable[[], None]) -> None:
    """One works while the other waits for the disk. Under a cap, a thread may lack the memory to start."""
    if memory_caps():
        first()
        second()
        return
    with ThreadPoolExecutor(1, "pytrack") as pool:
        done = pool.submit(first)
        second()
        done.result()


def as_json(value: Any) -> Any:
    """The value in JSON's own types. NaN and infinity, which strict parsers refuse, become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY_FILE
    with _explain_read_errors(path):
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Name the output folder of `pytrack track`.")
        if not is_finished(folder):
            raise InputError(
                f"{folder} holds no finished result: it has no {SUMMARY_FILE}. "
                "If the run was stopped, finish it with --resume."
            )
        summary = json.loads(path.read_bytes())
        _check_format(path, summary["format"], SUMMARY_FORMAT)
    return summary


def read_tracks(folder: Path) -> pd.DataFrame:
    import pandas as pd

    path = folder / TRACKS_FILE
    with _explain_read_errors(path):
        # A spreadsheet may have saved the table again, with its own separators and with 1 for 1.0.
        with open(path, "rb") as file:
            header = file.readline().decode(errors="replace")
        separator = max(",;\t", key=header.count)
        table = pd.read_csv(
            path, sep=separator, decimal="," if separator == ";" else ".", encoding_errors="replace"
        )
        for name in _REQUIRED_COLUMNS:
            if name not in table:
                raise ValueError(f"it has no column {name!r}")
        dtypes = {name: np.float64 for name in table if table.empty or table[name].dtype == np.int64}
        dtypes |= {"x": np.float64, "y": np.float64}
        integers = {name: np.int64 for name in _INTEGER_COLUMNS if name in table}
        return table.dropna(how="all").astype({**dtypes, **integers})


def read_draws(folder: Path) -> tuple[Draws, Snapshots | None]:
    path = folder / DRAWS_FILE
    with _explain_read_errors(path), zipfile.ZipFile(path) as archive:
        _check_format(path, _read_array(archive, "format").item(), DRAWS_FORMAT)
        parameters = {
            name.removeprefix("parameters/"): _read_array(archive, name)
            for name in (member.removesuffix(".npy") for member in archive.namelist())
            if name.startswith("parameters/")
        }
        snapshots = None
        if "snapshots/frames.npy" in archive.namelist():
            snapshots = Snapshots(*(_read_array(archive, f"snapshots/{f.name}") for f in fields(Snapshots)))
        return Draws(parameters, _StoredTracks(path.absolute(), archive)), snapshots


class _StoredTracks(Sequence[Columns]):
    """Opens the file for each draw, so that a thousand loaded results hold no descriptors."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path = path
        self._count = int(_read_array(archive, "whole_draws"))
        self._checksums = _checksums(archive)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        index = range(self._count)[index]
        with _explain_read_errors(self._path), zipfile.ZipFile(self._path) as archive:
            if _checksums(archive) != self._checksums:
                raise InputError(f"{self._path} was replaced after it was loaded. Load the result again.")
            members = set(archive.namelist())
            names = [name for name in DRAW_COLUMNS if f"tracks/{index}/{name}.npy" in members]
            return {name: _read_array(archive, f"tracks/{index}/{name}") for name in names}


def _write_draws(path: Path, draws: Draws, snapshots: Snapshots | None) -> None:
    # Uncompressed: deflating noisy floats would take most of the save, for a third of the size.
    with zipfile.ZipFile(path, "w") as archive:
        _write_array(archive, "format", np.int64(DRAWS_FORMAT))
        _write_array(archive, "whole_draws", np.int64(len(draws)))
        for name, values in draws.parameters.items():
            _write_array(archive, f"parameters/{name}", values)
        if snapshots is not None:
            for field in fields(snapshots):
                _write_array(archive, f"snapshots/{field.name}", getattr(snapshots, field.name))
        for index in range(len(draws)):
            for name, column in draw_columns(draws, index).items():
                _write_array(archive, f"tracks/{index}/{name}", column)
    flush(path)


def _write_array(archive: zipfile.ZipFile, name: str, values: ArrayLike) -> None:
    member = zipfile.ZipInfo(f"{name}.npy")  # dated 1980, so that equal results give equal bytes
    with archive.open(member, "w", force_zip64=True) as file:
        np.lib.format.write_array(file, np.asarray(values, order="C"), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray:
    with archive.open(f"{name}.npy") as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _checksums(archive: zipfile.ZipFile) -> list[int]:
    return [member.CRC for member in archive.infolist()]


def _check_format(path: Path, found: int, supported: int) -> None:
    if found > supported:
        raise InputError(
            f"{path} has format {found}, from a newer pytrack; this one reads up to format {supported}. "
            "Upgrade pytrack to open it."
        )


@contextmanager
def _explain_read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. A result needs every file in its folder."
        ) from error
    except Exception as error:  # zipfile, NumPy and pandas each have many ways to report a damaged file
        raise InputError(
            f"{path} is damaged or was not written by pytrack ({str(error).strip()}). "
            "Restore it from a copy, or track the movie again."
        ) from error
