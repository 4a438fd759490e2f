"""Plots of how the sampler ran."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from pytrack.errors import InputError
from pytrack.report.style import GREY, axes_or_current, colour, say_empty
from pytrack.results.result import Result

MAX_TRACE_POINTS = 4000  # over all chains: more only fill the ink


def trace(result: Result, ax: Axes | None = None, *, name: str = "spots") -> Axes:
    """One of `result.draws.parameters`, draw by draw, with a line per chain."""
    parameters = result.draws.parameters
    if name not in parameters:
        raise InputError(f"This result has no parameter {name!r}. It has: {', '.join(parameters) or 'none'}.")
    ax = axes_or_current(ax)
    chains = parameters[name]
    if not chains.size:
        return say_empty(ax, "No draws")
    shown = np.arange(0, chains.shape[1], -(-chains.size // MAX_TRACE_POINTS))
    for index, chain in enumerate(chains):
        ax.plot(shown, chain[shown], "-" if len(shown) > 1 else "o", color=colour(index), lw=0.8, alpha=0.85)
    ax.set(xlabel="draw", ylabel=name.replace("_", " "))
    ax.locator_params(axis="x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
    return ax


def acceptance(result: Result, ax: Axes | None = None) -> Axes:
    """The share of each move's proposals that was accepted."""
    ax = axes_or_current(ax)
    rates = result.summary["diagnostics"].get("acceptance") or {}
    percent = {move.replace("_", " "): 100 * rate for move, rate in rates.items() if rate is not None}
    if not percent:
        return say_empty(ax, "No moves were proposed")
    bars = ax.barh(list(percent), list(percent.values()), height=0.6, color=colour(0))
    ax.bar_label(
        bars,
        [f"{value:.2g}%" if value < 10 else f"{value:.0f}%" for value in percent.values()],
        padding=3,
        color=GREY,
    )
    ax.set(xlabel="proposals accepted (%)", xlim=(0, 1.2 * max(percent.values()) or 1))
    ax.set_ylim(len(percent) - 0.4, -0.6)
    return ax
