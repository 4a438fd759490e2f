"""What the plots share: colours, names and axes."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
GREY = "#5b6572"
BAND_OPACITY = 0.22

_STATE_NAMES = {1: ("all",), 2: ("slow", "fast"), 3: ("slow", "medium", "fast")}


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def state_names(kinds: Sequence[str]) -> list[str]:
    diffusive = list(kinds).count("diffusive")
    if diffusive == len(kinds):
        return list(_STATE_NAMES.get(diffusive, ()))
    return [*(_STATE_NAMES.get(diffusive, ()) if diffusive != 1 else ["diffusive"]), "directed"]


def labelled(quantity: str, unit: str) -> str:
    return f"{quantity} ({'frames' if unit == 'frame' else unit})" if unit else quantity


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # chooses a backend, which the report must never need

    return pyplot.gca()


def say_empty(ax: Axes, reason: str) -> Axes:
    ax.text(0.5, 0.5, reason, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
