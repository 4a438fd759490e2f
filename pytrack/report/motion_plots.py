"""A plot for each measure of `pytrack.analysis`, with its 95% band."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from pytrack.report.style import BAND_OPACITY, GREY, axes_or_current, colour, labelled, say_empty, state_name
from pytrack.results.analysis import displacements, lifetimes, per_track, states
from pytrack.results.result import Result

_NO_STEPS = "No steps to measure"


def mean_squared_displacement(result: Result, ax: Axes | None = None, *, max_lag: int = 10) -> Axes:
    """Mean squared displacement by lag, beside free diffusion at the result's D."""
    ax = axes_or_current(ax)
    table = displacements.mean_squared_displacement(result, max_lag)
    if table.empty:
        return say_empty(ax, _NO_STEPS)
    (line,) = ax.plot(table["lag"], table["mean"], "o-", markersize=4, label="measured")
    _band(ax, table["lag"], table, color=line.get_color())
    if result.summary["diffusion"]:
        lags = np.array([0, table["lag"].max()])
        free = 4 * result.summary["diffusion"]["mean"] * lags
        ax.plot(lags, free, "--", color=GREY, lw=1, label="free diffusion, 4Dt")
        ax.legend(frameon=False, loc="upper left")
    return _from_origin(ax, table, "lag", "lag", "mean squared displacement")


def jump_lengths(result: Result, ax: Axes | None = None, *, bins: int | ArrayLike = 30) -> Axes:
    """The distribution of distances between consecutive frames."""
    ax = axes_or_current(ax)
    table = displacements.jump_lengths(result, bins)
    if table.empty:
        return say_empty(ax, _NO_STEPS)
    edges = np.append(table["left"], table["right"].iloc[-1])
    _steps_with_band(ax, edges, pd.concat([table, table.tail(1)]))
    return _from_origin(ax, table, "left", "jump length", "probability density")


def track_lifetimes(result: Result, ax: Axes | None = None) -> Axes:
    """The share of tracks still there, by the time since they were first seen."""
    ax = axes_or_current(ax)
    table = lifetimes.track_lifetimes(result)
    if table.empty:
        return say_empty(ax, "No tracks")
    _steps_with_band(ax, table["time"], table)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_ylim(top=1.03)
    return _from_origin(ax, table, "time", "time since first seen", "tracks still there")


def track_diffusion(result: Result, ax: Axes | None = None, *, min_steps: int = 3) -> Axes:
    """A histogram of the tracks' own D, with each state's interval."""
    ax = axes_or_current(ax)
    table = per_track.track_diffusion(result, min_steps)
    if table.empty:
        return say_empty(ax, f"No track has {min_steps} steps")
    margin = 2  # as a factor: tracks that all agree should look narrow
    bins = int(np.clip(2 * np.sqrt(len(table)), 12, 40))
    edges = np.geomspace(table["mean"].min() / margin, table["mean"].max() * margin, bins + 1)
    ax.stairs(np.histogram(table["mean"], edges)[0], edges, fill=True, color=GREY, alpha=0.4)
    estimates = [state["diffusion"] for state in result.summary["states"]]
    for state, estimate in enumerate(estimates):
        name = state_name(state, len(estimates)) if len(estimates) > 1 else "all steps"
        ax.axvspan(estimate["low"], estimate["high"], color=colour(state), alpha=BAND_OPACITY, lw=0)
        ax.axvline(estimate["mean"], color=colour(state), label=name)
    if estimates:
        ax.legend(frameon=False)
    ax.set(xscale="log", xlabel=labelled("D", table.attrs["units"]["mean"]), ylabel="tracks")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda value, _: _minor_label(value, *ax.get_xlim()))
    ax.locator_params(axis="y", integer=True)
    return ax


def state_fractions(result: Result, ax: Axes | None = None) -> Axes:
    """Each motion state's share of the steps."""
    ax = axes_or_current(ax)
    table = states.state_fractions(result)
    if table.empty:
        return say_empty(ax, "No motion states")
    _bars(ax, table, [state_name(state, len(table)) for state in table["state"]], table["state"])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), xlabel="share of steps")
    return ax


def switching_rates(result: Result, ax: Axes | None = None) -> Axes:
    """The rate of each switch between motion states."""
    ax = axes_or_current(ax)
    table = states.switching_rates(result)
    if table.empty:
        return say_empty(ax, "No states to switch between")
    count = len(result.summary["states"])
    names = [
        f"{state_name(source, count)} to {state_name(target, count)}"
        for source, target in zip(table["from_state"], table["to_state"], strict=True)
    ]
    _bars(ax, table, names, table["from_state"])
    ax.set_xlabel(labelled("rate", table.attrs["units"]["mean"]))
    return ax


def _steps_with_band(ax: Axes, starts: ArrayLike, table: pd.DataFrame) -> None:
    (line,) = ax.step(starts, table["mean"], where="post")
    _band(ax, starts, table, color=line.get_color(), step="post")


def _band(ax: Axes, x: ArrayLike, table: pd.DataFrame, **style: Any) -> None:
    """With plain arrays, since NumPy 1.24.0 cannot mask a pandas column, as matplotlib asks it to."""
    low, high = table["low"].to_numpy(), table["high"].to_numpy()
    ax.fill_between(np.asarray(x), low, high, alpha=BAND_OPACITY, lw=0, **style)


def _bars(ax: Axes, table: pd.DataFrame, names: list[str], state_of_bar: pd.Series) -> None:
    ax.barh(names, table["mean"], height=0.55, color=[colour(state) for state in state_of_bar])
    ax.hlines(names, table["low"], table["high"], color="black", lw=1.5)
    ax.set_ylim(len(names) - 0.4, -0.6)


def _from_origin(ax: Axes, table: pd.DataFrame, x_column: str, x_name: str, y_name: str) -> Axes:
    units = table.attrs["units"]
    ax.set(xlabel=labelled(x_name, units[x_column]), ylabel=labelled(y_name, units["mean"]))
    # Left automatic, so that a second result drawn on the same axes widens them.
    ax.set_xlim(left=0, auto=None)
    ax.set_ylim(bottom=0, auto=None)
    return ax


def _minor_label(value: float, low: float, high: float) -> str:
    """Under two decades, the powers of ten alone would leave one label or none."""
    return f"{value:g}" if high / low < 100 and f"{value:e}"[0] in "25" else ""
