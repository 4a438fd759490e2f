"""Plots in the plane of the movie: its tracks, and its frames beside the model's."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from numpy.typing import NDArray

from pytrack.errors import InputError
from pytrack.report.style import axes_or_current, colour, say_empty
from pytrack.results.analysis.pool import Results, listed
from pytrack.results.draws import Snapshots
from pytrack.results.region import Region
from pytrack.results.result import Result

SNAPSHOT_KINDS = ("observed", "replicated", "residual")
RESIDUAL_RANGE = 4.0  # noise standard deviations: pure noise passes it in one pixel of 16,000
GREY_PERCENTILES = (0.5, 50, 99.95)  # black, background, white: spots are few pixels, so white is high
BACKGROUND_SHADE = 0.15  # of white: any darker, and faint spots vanish on most screens


def tracks(result: Results, ax: Axes | None = None) -> Axes:
    """Every consensus track in pixels, the first row on top, ready to lie over `ax.imshow(frame)`."""
    ax = axes_or_current(ax)
    results, paths = listed(result), []
    for spots in (one.tracks.sort_values(["particle", "frame"]) for one in results if len(one.tracks)):
        starts = np.flatnonzero(np.diff(spots["particle"].to_numpy(np.int64))) + 1
        paths += np.split(spots[["x", "y"]].to_numpy(np.float64), starts)
    colours = [colour(index) for index in range(len(paths))]
    ax.add_collection(LineCollection(paths, colors=colours, linewidths=0.8))
    # A dot shows even the track that never moves.
    ax.scatter([path[0, 0] for path in paths], [path[0, 1] for path in paths], s=4, c=colours, lw=0)
    edges = np.array([Region.of(one.summary["input"]).extent for one in results])
    (left, _, _, top), (_, right, bottom, _) = edges.min(axis=0), edges.max(axis=0)
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=1, xlabel="x (px)", ylabel="y (px)")
    return ax


def snapshot(result: Result, ax: Axes | None = None, *, kind: str = "residual", index: int = 0) -> Axes:
    """One of the frames kept with the result, as "observed", "replicated" or "residual".

    A replicated frame is one draw's spots and background plus fresh noise, on the observed frame's grey
    scale. The residual is observed minus fitted, in standard deviations of the noise.
    """
    if kind not in SNAPSHOT_KINDS:
        raise InputError(f"kind must be one of {', '.join(SNAPSHOT_KINDS)}, not {kind!r}.")
    ax = axes_or_current(ax)
    kept = result.snapshots
    if kept is None or not len(kept.frames):
        return say_empty(ax, "No frames were kept")
    if not -len(kept.frames) <= index < len(kept.frames):
        raise InputError(f"There is no snapshot {index}: this result keeps {len(kept.frames)}.")
    if kind == "residual":
        ax.imshow(residual(kept, index), "RdBu_r", vmin=-RESIDUAL_RANGE, vmax=RESIDUAL_RANGE)
    else:
        noise = np.random.default_rng(0).standard_normal(kept.fitted[index].shape, np.float32)
        observed, replicated = kept.observed[index], kept.fitted[index] + kept.noise_sd[index] * noise
        ax.imshow(observed if kind == "observed" else replicated, "gray", grey_scale(observed))
    ax.images[-1].set(interpolation="nearest", extent=Region.of(result.summary["input"]).extent)
    ax.set(title=f"{kind.capitalize()}, frame {kept.frames[index]}", facecolor="#9aa3ad")
    return ax


def residual(kept: Snapshots, index: int) -> NDArray[np.float32]:
    noise_sd = kept.noise_sd[index]
    return (kept.observed[index] - kept.fitted[index]) / np.where(noise_sd > 0, noise_sd, np.nan)


def grey_scale(pixels: NDArray) -> PowerNorm:
    """Maps values to shades from 0 to 1, with a gamma where a few bright spots would hide the rest."""
    finite = pixels[np.isfinite(pixels)]
    if not finite.size:
        return PowerNorm(1, 0, 1)
    black, background, white = map(float, np.percentile(finite, GREY_PERCENTILES))
    if white <= black:
        white = float(finite.max()) if finite.max() > black else black + max(abs(black), 1.0)
    linear_shade = np.clip((background - black) / (white - black), BACKGROUND_SHADE**2, BACKGROUND_SHADE)
    return PowerNorm(np.log(BACKGROUND_SHADE) / np.log(linear_shade), black, white, clip=True)
