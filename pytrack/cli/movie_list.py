"""The movies of a batch, from the command line or a CSV."""

from __future__ import annotations

import csv
import glob
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pytrack.cli.list_file import MOVIE_SUFFIX, Warn, locate, read_rows
from pytrack.errors import InputError
from pytrack.io.readers import parts_of
from pytrack.results.conditions import CONDITIONS_FILE

_LIST_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Entry:
    """Paths are absolute, since workers may start in another folder."""

    movie: str
    name: str
    condition: str | None = None
    mask: str | None = None


def list_movies(sources: Sequence[str], warn: Warn) -> list[Entry]:
    entries: list[Entry] = []
    for source in sources:
        if source.lower().endswith(_LIST_SUFFIXES):
            entries += _read_list(Path(source), warn)
        else:  # not every shell expands patterns
            matches = [source] if os.path.lexists(source) else sorted(glob.glob(source)) or [source]
            entries += [Entry(movie, _default_name(movie)) for movie in map(os.path.abspath, matches)]
    entries = _one_for_each_recording(entries, warn)
    _check_names(entries)
    return entries


def _one_for_each_recording(entries: list[Entry], warn: Warn) -> list[Entry]:
    """Any file of a recording opens all of it. The shortest name is its first file's, in whatever order."""
    first_of: dict[tuple[Path, str | None], Entry] = {}
    left_out = set()
    for entry in sorted(entries, key=lambda entry: (len(entry.movie), entry.movie)):
        if (first := first_of.get((Path(entry.movie), entry.mask))) is None:
            first_of |= {(part, entry.mask): entry for part in parts_of(Path(entry.movie))}
        elif first.movie != entry.movie:
            warn(f"{entry.movie} is a part of {first.movie}, and is tracked with it.")
            left_out.add(entry)
    return [entry for entry in entries if entry not in left_out]


def _default_name(movie: str) -> str:
    path = Path(movie)
    is_pattern = "*" in path.name
    return MOVIE_SUFFIX.sub("", path.parent.name if is_pattern else path.name)


def _check_names(entries: Sequence[Entry]) -> None:
    remedy = (
        "List the movies in a CSV with the columns movie and name, and give each a plain name of its own."
    )
    seen: dict[str, Entry] = {}
    for entry in entries:
        name = entry.name
        if not name.strip(". ") or re.search(r"[/\\\x00-\x1f]", name) or name.lower() == CONDITIONS_FILE:
            raise InputError(f"{name!r} cannot name the folder for {entry.movie}. {remedy}")
        # Some file systems take names that differ only in case or accents' encoding as the same.
        other = seen.setdefault(unicodedata.normalize("NFC", name).casefold(), entry)
        if other is not entry:
            raise InputError(
                f"The names collide: {other.movie} and {entry.movie} are both {name!r}. {remedy}"
            )


def _read_list(path: Path, warn: Warn) -> list[Entry]:
    entries = []
    try:
        for line, cells in read_rows(path, warn):
            if not cells.get("movie"):
                raise InputError(f"{path}, line {line}: there is no movie. Fill it in, or remove the row.")
            movie = locate(cells["movie"], path)
            mask = locate(cells["mask"], path) if cells.get("mask") else None
            name = cells.get("name") or _default_name(movie)
            entries.append(Entry(movie, name, cells.get("condition") or None, mask))
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the file."
        ) from error
    if not entries:
        raise InputError(
            f"{path} lists no movies. It needs a header with the column movie, and if you like name, "
            "condition and mask, and then a row for each movie."
        )
    return entries
