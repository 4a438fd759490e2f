"""Plots with a bar or a curve for each motion state."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from pytrack.report.marks import bars, from_origin, steps_with_band
from pytrack.report.style import axes_or_current, colour, labelled, say_empty, state_names
from pytrack.results.analysis import dwell, states
from pytrack.results.analysis.pool import Pool, Results

_NO_STATES = "No motion states"


def state_fractions(result: Results, ax: Axes | None = None) -> Axes:
    """Each motion state's share of the steps."""
    return _by_state(states.state_fractions, result, ax, "share of steps")


def occupancy(result: Results, ax: Axes | None = None) -> Axes:
    """Each motion state's share of the molecules."""
    return _by_state(states.occupancy, result, ax, "share of molecules")


def state_diffusion(result: Results, ax: Axes | None = None) -> Axes:
    """Each motion state's D."""
    return _by_state(states.state_diffusion, result, ax, "D")


def dwell_times(result: Results, ax: Axes | None = None, *, control: Results | None = None) -> Axes:
    """The mean time in each motion state."""
    return _by_state(partial(dwell.dwell_times, control=control), result, ax, "dwell time")


def dwell_survival(result: Results, ax: Axes | None = None, *, control: Results | None = None) -> Axes:
    """The share of stays in each state that last beyond a time. One exponential is a straight line."""
    ax, pool = axes_or_current(ax), Pool.of(result)
    table = dwell.dwell_survival(pool, control)
    if table.empty:
        return say_empty(ax, _NO_STATES)
    for state, name in enumerate(state_names(pool.kinds)):
        curve = table[(table["state"] == state) & (table["mean"] > 0.005)]
        steps_with_band(ax, curve["time"], curve, color=colour(state), label=name)
    from_origin(ax, table, "time", "time in the state", "stays that last longer")
    ax.set(yscale="log", ylim=(0.01, 1.3))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if len(pool.kinds) > 1:
        ax.legend(frameon=False)
    return ax


def switching_rates(result: Results, ax: Axes | None = None) -> Axes:
    """The rate of each switch between motion states."""
    ax, pool = axes_or_current(ax), Pool.of(result)
    table, names = states.switching_rates(pool), state_names(pool.kinds)
    if table.empty:
        return say_empty(ax, "No switches to count" if len(names) > 1 else "No states to switch between")
    pairs = table[["from_state", "to_state"]].to_numpy().tolist()
    bars(ax, table, [f"{names[source]} to {names[target]}" for source, target in pairs], table["from_state"])
    ax.set_xlabel(labelled("rate", table.attrs["units"]["mean"]))
    return ax


def _by_state(
    measure: Callable[[Pool], pd.DataFrame], result: Results, ax: Axes | None, quantity: str
) -> Axes:
    ax, pool = axes_or_current(ax), Pool.of(result)
    table, names = measure(pool), state_names(pool.kinds)
    if table.empty:
        return say_empty(ax, _NO_STATES)
    bars(ax, table, [names[state] for state in table["state"]], table["state"])
    ax.set_xlabel(labelled(quantity, unit := table.attrs["units"]["mean"]))
    if not unit:
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.set_xlim(0, 1)
    return ax
