"""The rows of a batch's CSV, as people and spreadsheets save it."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections.abc import Callable
from pathlib import Path

COLUMNS = ("movie", "name", "condition", "mask")
_SUFFIXES = r"\.(tiff?|btf|tf8|stk|lsm|npy|nd2|czi|zarr|ome|mp4|mov|avi|mkv|webm)"
MOVIE_SUFFIX = re.compile(rf"(\.ome|\.companion)?{_SUFFIXES}$", re.IGNORECASE)
_NAMES_A_MOVIE = re.compile(rf"{_SUFFIXES}\s*($|[,;\t|\"])", re.IGNORECASE)

Row = tuple[int, list[str]]  # with its first line's number
Warn = Callable[[str], None]


def read_rows(path: Path, warn: Warn) -> list[tuple[int, dict[str, str]]]:
    """Each movie's line and its cells by column. `warn` is told of what is left out. Raises `csv.Error`."""
    rows, at = _find_header(_decode(path.read_bytes()).replace("\ufeff", ""))
    if not rows:
        return []
    headings, header = rows[at][1], _keys(rows[at][1])
    if repeated := [column for column in COLUMNS if header.count(column) > 1]:
        raise csv.Error(f"it has two columns called {repeated[0]}")
    movies = []
    for number, (line, cells) in enumerate(rows):
        if _swallows_rows(cells, header if number > at else []):
            raise csv.Error(f"line {line} opens a quote that takes in the lines after it")
        if not any(cells) or _keys(cells) == header:  # joined files repeat it
            continue
        if number < at or _is_comment(cells, header, path):
            if any(map(_NAMES_A_MOVIE.search, cells)):
                cause = "is above the header" if number < at else "starts with #"
                warn(f"{path}, line {line} was left out: it {cause}.")
        elif any(cells[len(header) :]):
            raise csv.Error(f"line {line} has more cells than the header; quote text that holds a separator")
        else:
            movies.append((line, cells))
    filled = sorted({column for _, cells in movies for column, cell in enumerate(cells) if cell})
    if unknown := [headings[at][:40] or f"number {at + 1}" for at in filled if header[at] not in COLUMNS]:
        names = ", ".join(map(repr, unknown))
        warn(f"{path}: ignored the column(s) {names}. The known ones are {', '.join(COLUMNS)}.")
    return [(line, dict(zip(header, cells, strict=False))) for line, cells in movies]


def locate(cell: str, list_path: Path) -> str:
    """A path in the list starts from the list's folder, and may have been typed on Windows."""
    as_typed, with_slashes = (
        os.path.abspath(list_path.parent / os.path.expanduser(text))
        for text in (cell, cell.replace("\\", "/"))
    )
    return as_typed if os.path.lexists(as_typed) else with_slashes


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252")  # as Excel saves it on Windows


def _find_header(text: str) -> tuple[list[Row], int]:
    """The rows by the separator that shows the most known columns, and which of them is the header."""
    most, best = 0, (list[Row](), 0)
    for separator in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        rows, line = [], 1
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
        for at, (_, cells) in enumerate(rows):
            if "movie" in (keys := _keys(cells)) and (known := len(set(keys) & set(COLUMNS))) > most:
                most, best = known, (rows, at)
    return best


def _keys(cells: list[str]) -> list[str]:
    return [cell.lower().removesuffix("s") for cell in cells]


def _swallows_rows(cells: list[str], header: list[str]) -> bool:
    """Only a remark may have several lines, and its later ones name no movie."""
    if any("\n" in cell for key, cell in zip(header, cells, strict=False) if key in COLUMNS):
        return True
    return any(_NAMES_A_MOVIE.search(text) for cell in cells for text in cell.split("\n")[1:])


def _is_comment(cells: list[str], header: list[str], path: Path) -> bool:
    """A name, a condition or a file's name may start with # too."""
    if not cells[0].startswith("#"):
        return False
    column = header.index("movie")
    movie = cells[column] if column < len(cells) else ""
    return not (movie and os.path.lexists(locate(movie, path))) and (
        column == 0 or not MOVIE_SUFFIX.search(movie)
    )
