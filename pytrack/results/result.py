"""The outcome of tracking one movie."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pytrack.results import store
from pytrack.results.columns import Table, as_frame
from pytrack.results.draws import Draws, Snapshots
from pytrack.results.table_text import rounded

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """The consensus `tracks`, the `summary` of the run, and the posterior `draws` behind both.

    `tracks` and `summary` hold exactly what tracks.csv and summary.json do, so a result is the same
    whether it is fresh or loaded.
    """

    def __init__(
        self,
        tracks: Table,
        summary: Mapping[str, Any],
        draws: Draws,
        snapshots: Snapshots | None = None,
    ) -> None:
        self._table = rounded(tracks)
        self.summary: dict[str, Any] = store.as_json({"format": store.SUMMARY_FORMAT, **summary})
        self.draws = draws
        self.snapshots = snapshots

    @cached_property
    def tracks(self) -> pd.DataFrame:
        """A row for each spot."""
        self._table = table = as_frame(self._table)
        return table

    def __repr__(self) -> str:
        return (
            f"<Result: {self.tracks['particle'].nunique()} tracks, {len(self.tracks)} spots, "
            f"{len(self.draws)} whole draws>"
        )

    def select(self, which: str | Iterable[int]) -> Result:
        """Only some tracks: these particles, or those whose `analysis.track_features` satisfy an expression.

        The draws are narrowed too, and D and the states' estimates are worked out again from them.
        """
        from pytrack.results.selection import select  # it builds on this module

        return select(self, which)

    def save(
        self,
        folder: str | os.PathLike[str],
        overwrite: bool = False,
        extra: Mapping[str, Callable[[Path], object]] | None = None,
    ) -> None:
        """Write the result into `folder`, whole or not at all. Only `overwrite` replaces an earlier one.

        `extra` maps the name of each further file to a function that writes it to the path it is given.
        """
        store.write(
            Path(os.path.expanduser(folder)),
            rounded(self.tracks) if "tracks" in vars(self) else self._table,  # a caller may have changed them
            self.summary,
            self.draws,
            self.snapshots,
            overwrite,
            extra or {},
        )


def load(folder: str | os.PathLike[str]) -> Result:
    """Open the result saved in `folder`. Its whole draws are read when they are asked for."""
    path = Path(os.path.expanduser(folder))
    summary = store.read_summary(path)
    return Result(store.read_tracks(path), summary, *store.read_draws(path))
