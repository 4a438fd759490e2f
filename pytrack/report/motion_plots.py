"""Plots of how far and how fast molecules move, each with its 95% band."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from pytrack.report.marks import from_origin, histogram, log_x, shade, steps_with_band
from pytrack.report.style import BAND_OPACITY, GREY, axes_or_current, colour, labelled, say_empty, state_names
from pytrack.results.analysis import displacements, lifetimes, per_track, spectrum, transport
from pytrack.results.analysis.pool import Results, kinds_of, listed

_NO_STEPS = "No steps to measure"


def mean_squared_displacement(result: Results, ax: Axes | None = None, *, max_lag: int = 10) -> Axes:
    """Mean squared displacement by lag, beside free diffusion at the result's D, or a pool's first step."""
    ax = axes_or_current(ax)
    table = displacements.mean_squared_displacement(result, max_lag)
    if table.empty:
        return say_empty(ax, _NO_STEPS)
    (line,) = ax.plot(table["lag"], table["mean"], "o-", markersize=4, label="measured")
    shade(ax, table["lag"], table, color=line.get_color())
    first, *others = listed(result)
    if others or first.summary["diffusion"]:
        lags = np.array([0, table["lag"].max()])
        slope = table["mean"][0] / table["lag"][0] if others else 4 * first.summary["diffusion"]["mean"]
        free = slope * lags
        ax.plot(lags, free, "--", color=GREY, lw=1, label="free diffusion, 4Dt")
        ax.legend(frameon=False, loc="upper left")
    return from_origin(ax, table, "lag", "lag", "mean squared displacement")


def jump_lengths(result: Results, ax: Axes | None = None, *, bins: int | ArrayLike = 30) -> Axes:
    """The distribution of distances between consecutive frames."""
    ax = axes_or_current(ax)
    table = displacements.jump_lengths(result, bins)
    if table.empty:
        return say_empty(ax, _NO_STEPS)
    histogram(ax, table)
    return from_origin(ax, table, "left", "jump length", "probability density")


def track_lifetimes(result: Results, ax: Axes | None = None) -> Axes:
    """The share of tracks still there, by the time since they were first seen."""
    ax = axes_or_current(ax)
    table = lifetimes.track_lifetimes(result)
    if table.empty:
        return say_empty(ax, "No tracks")
    steps_with_band(ax, table["time"], table)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(top=1.03)
    return from_origin(ax, table, "time", "time since first seen", "tracks still there")


def track_diffusion(result: Results, ax: Axes | None = None, *, min_steps: int = 3) -> Axes:
    """A histogram of the tracks' own D, with each state's interval."""
    ax = axes_or_current(ax)
    table = per_track.track_diffusion(result, min_steps)
    if table.empty:
        return say_empty(ax, f"No track has {min_steps} steps")
    margin = 2  # as a factor: tracks that all agree should look narrow
    bins = int(np.clip(2 * np.sqrt(len(table)), 12, 40))
    edges = np.geomspace(table["mean"].min() / margin, table["mean"].max() * margin, bins + 1)
    ax.stairs(np.histogram(table["mean"], edges)[0], edges, fill=True, color=GREY, alpha=0.4)
    first, *others = listed(result)
    estimates = [] if others else [state["diffusion"] for state in first.summary["states"]]
    for state, estimate in enumerate(estimates):
        name = state_names(kinds_of(first.summary))[state] if len(estimates) > 1 else "all steps"
        ax.axvspan(estimate["low"], estimate["high"], color=colour(state), alpha=BAND_OPACITY, lw=0)
        ax.axvline(estimate["mean"], color=colour(state), label=name)
    if estimates:
        ax.legend(frameon=False)
    log_x(ax)
    ax.set(xlabel=labelled("D", table.attrs["units"]["mean"]), ylabel="tracks")
    ax.locator_params(axis="y", integer=True)
    return ax


def diffusion_spectrum(result: Results, ax: Axes | None = None) -> Axes:
    """The share of steps at each D."""
    ax, table = axes_or_current(ax), spectrum.diffusion_spectrum(result)
    if table.empty:
        return say_empty(ax, _NO_STEPS)
    (line,) = ax.plot(table["diffusion"].to_numpy(), table["mean"].to_numpy(), ".-")
    shade(ax, table["diffusion"], table, color=line.get_color())
    log_x(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_ylim(bottom=0, auto=None)
    ax.set(xlabel=labelled("D", table.attrs["units"]["diffusion"]), ylabel="share of steps")
    return ax


def turning_angles(result: Results, ax: Axes | None = None, *, bins: int = 12) -> Axes:
    """The distribution of angles between successive steps, beside that of free diffusion."""
    ax, table = axes_or_current(ax), displacements.turning_angles(result, bins)
    if table.empty:
        return say_empty(ax, "No steps that stand out from the noise")
    histogram(ax, table)
    ax.axhline(1, ls="--", color=GREY, lw=1)
    ax.set_xticks(range(0, 181, 45))
    return from_origin(ax, table, "left", "turn", "relative frequency")


def speeds(result: Results, ax: Axes | None = None, *, bins: int = 20) -> Axes:
    """The distribution of speeds in runs."""
    ax, table = axes_or_current(ax), transport.speeds(result, bins)
    if table.empty:
        return say_empty(ax, "No runs")
    histogram(ax, table)
    return from_origin(ax, table, "left", "speed", "probability density")


def runs(result: Results, ax: Axes | None = None) -> Axes:
    """Each run's speed by its length."""
    ax, table = axes_or_current(ax), transport.runs(result)
    if table.empty:
        return say_empty(ax, "No runs")
    ax.scatter(table["length"], table["speed"], s=12, alpha=0.6, lw=0, rasterized=len(table) > 2000)
    units = table.attrs["units"]
    ax.set(xlabel=labelled("run length", units["length"]), ylabel=labelled("speed", units["speed"]))
    ax.set(xlim=(0, None), ylim=(0, None))
    return ax
