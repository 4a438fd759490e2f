"""How a table of `pytrack.analysis` is drawn: as steps, bars or a band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from pytrack.report.style import BAND_OPACITY, colour, labelled


def histogram(ax: Axes, table: pd.DataFrame) -> None:
    steps_with_band(ax, np.append(table["left"], table["right"].iloc[-1]), pd.concat([table, table.tail(1)]))


def steps_with_band(ax: Axes, starts: ArrayLike, table: pd.DataFrame, **style: Any) -> None:
    (line,) = ax.step(starts, table["mean"], where="post", **style)
    shade(ax, starts, table, color=line.get_color(), step="post")


def shade(ax: Axes, x: ArrayLike, table: pd.DataFrame, **style: Any) -> None:
    """With plain arrays, since NumPy 1.24.0 cannot mask a pandas column, as matplotlib asks it to."""
    low, high = table["low"].to_numpy(), table["high"].to_numpy()
    ax.fill_between(np.asarray(x), low, high, alpha=BAND_OPACITY, lw=0, **style)


def bars(ax: Axes, table: pd.DataFrame, names: Sequence[str], state_of_bar: Sequence[int]) -> None:
    """An infinite value runs off the axes."""
    ends = table[["mean", "low", "high"]]
    reach = 1.15 * float(ends.where(np.isfinite(ends), 0).to_numpy().max()) or 1.0
    table = ends.clip(upper=2 * reach)
    ax.set_xlim(min(float(table["low"].min()), 0), reach)
    ax.barh(names, table["mean"], height=0.55, color=[colour(state) for state in state_of_bar])
    ax.hlines(names, table["low"], table["high"], color="black", lw=1.5)
    ax.set_ylim(len(names) - 0.4, -0.6)


def from_origin(ax: Axes, table: pd.DataFrame, x_column: str, x_name: str, y_name: str) -> Axes:
    units = table.attrs["units"]
    ax.set(xlabel=labelled(x_name, units[x_column]), ylabel=labelled(y_name, units["mean"]))
    # Left automatic, so that a second result drawn on the same axes widens them.
    ax.set_xlim(left=0, auto=None)
    ax.set_ylim(bottom=0, auto=None)
    return ax


def log_x(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda value, _: _minor_label(value, *ax.get_xlim()))


def _minor_label(value: float, low: float, high: float) -> str:
    """Under two decades, the powers of ten alone would leave one label or none."""
    return f"{value:g}" if high / low < 100 and f"{value:e}"[0] in "25" else ""
