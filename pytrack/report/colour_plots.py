"""Plots of two colours: the pairs that move together, and the light along a track."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pytrack.io import photometry
from pytrack.report.style import BAND_OPACITY, axes_or_current, colour, labelled, say_empty
from pytrack.results.analysis import colocalization
from pytrack.results.analysis.registration import mapped
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.region import Region
from pytrack.results.result import Result


def colocalize(
    result: Result, ax: Axes | None = None, *, other: Result, beads: Sequence[Result] | None = None
) -> Axes:
    """Both channels' tracks in the pixels of `other`, with dots where two likely move together."""
    ax = axes_or_current(ax)
    pairs = colocalization.colocalize(result, other, beads)
    first = mapped(result.tracks, np.array(pairs.attrs["registration"]["matrix"]))
    for index, (spots, side) in enumerate(((first, "a"), (other.tracks, "b"))):
        ax.add_collection(_paths(spots, color=colour(index), linewidth=0.6, label=f"channel {side.upper()}"))
    likely = pairs[pairs["probability"] > 0.5].merge(first, left_on="particle_a", right_on="particle")
    together = likely[likely["frame"].between(likely["first_frame"], likely["last_frame"])]
    ax.scatter(together["x"], together["y"], s=5, color="black", lw=0, label="together", zorder=3)
    extent = Region.of(other.summary["input"]).extent
    ax.set(xlim=extent[:2], ylim=extent[2:], aspect=1, xlabel="x (px)", ylabel="y (px)")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _paths(spots: pd.DataFrame, **style: Any) -> LineCollection:
    return LineCollection([track[["x", "y"]].to_numpy() for _, track in spots.groupby("particle")], **style)


def intensities(
    result: Result,
    ax: Axes | None = None,
    *,
    particle: int | None = None,
    movie: Any = None,
    channel: int | str | None = None,
    registration: Mapping[str, Any] | None = None,
) -> Axes:
    """One track's intensity, by default the longest's, and that of a `channel` of a `movie` at its spots."""
    ax = axes_or_current(ax)
    if result.tracks.empty:
        return say_empty(ax, "No tracks")
    particle = result.tracks["particle"].mode()[0] if particle is None else particle
    grid, own = SamplingGrid.of(result), result.select([particle]).tracks
    times = own["frame"].to_numpy() * grid.interval / grid.frames.step
    ax.plot(times, own["intensity"].to_numpy(), ".-", label="tracked")
    if movie is not None:
        # Its neighbours are fitted too, or their light would count as its own.
        table = photometry.intensities(result, movie, channel, registration)
        mean, low, high = table.loc[table["particle"] == particle, ["mean", "low", "high"]].to_numpy().T
        (line,) = ax.plot(
            times, mean, ".-", label="read from the movie" if channel is None else f"channel {channel}"
        )
        ax.fill_between(times, low, high, color=line.get_color(), alpha=BAND_OPACITY, lw=0)
        for label in ax.legend(frameon=False).get_texts():
            label.set_parse_math(False)
    ax.set(xlabel=labelled("time", grid.time_unit), ylabel="intensity (counts)", title=f"particle {particle}")
    return ax
