"""The plots as images inside the page, drawn without pyplot or a display."""

from __future__ import annotations

import base64
import io
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.rcsetup import cycler
from scipy.ndimage import uniform_filter

from pytrack.report import image_plots
from pytrack.report.phrases import text
from pytrack.report.style import COLOURS, GREY
from pytrack.results.region import Region
from pytrack.results.result import Result

CARD_INCHES = (4.1, 3.0)
OVERVIEW_INCHES = (6.0, 5.4)
SNAPSHOT_SIDE = 128  # px shown of a larger frame, so that single pixels stay visible
_DRAWING = threading.Lock()  # matplotlib's settings are global, and a batch may report from several threads
_INK = "#1c2430"
_LOOK = {
    "axes.edgecolor": "#aab2bc",
    "axes.labelcolor": _INK,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 10,
    "svg.hashsalt": "pytrack",  # otherwise random, and the same result would give different bytes
    "text.color": _INK,
    "xtick.color": GREY,
    "ytick.color": GREY,
}


def card_image(plot: Callable[[Axes], object], description: str) -> str:
    """An <img> of what `plot` draws on fresh axes."""
    with _figure(CARD_INCHES) as figure:
        plot(figure.add_subplot())
        TightLayoutEngine(pad=0.5).execute(figure)  # once: a figure's own engine draws everything twice
        return _image(figure, "svg", description)


def tracks_image(result: Result) -> str:
    """An <img> of all tracks. It is a bitmap, whose size does not grow with their number."""
    with _figure(OVERVIEW_INCHES) as figure:
        image_plots.tracks(result, figure.add_subplot())
        TightLayoutEngine(pad=0.5).execute(figure)
        return _image(figure, "png", "All tracks")


def snapshot_image(result: Result, index: int) -> str:
    """An <img> of one frame as observed, replicated and residual."""
    assert result.snapshots is not None
    rows, columns = _worst_region(image_plots.residual(result.snapshots, index))
    region = Region.of(result.summary["input"])
    limits = [
        region.in_file(np.array([each[0] - 0.5, each[-1] + 0.5]), axis)
        for axis, each in enumerate((rows, columns))
    ]
    title_and_ticks = 0.35  # inches, above and below
    height = 2 * title_and_ticks + 3.15 * min(len(rows) / len(columns), 1)
    with _figure((11, height)) as figure:
        margin = title_and_ticks / height
        figure.subplots_adjust(left=0.045, right=0.93, bottom=margin, top=1 - margin, wspace=0.1)
        for ax, kind in zip(figure.subplots(1, 3, sharey=True), image_plots.SNAPSHOT_KINDS, strict=True):
            image_plots.snapshot(result, ax, kind=kind, index=index)
            ax.set(xlim=limits[1], ylim=limits[0][::-1])
        figure.colorbar(ax.images[0], cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="noise σ")
        return _image(
            figure, "png", f"Frame {result.snapshots.frames[index]}: observed, replicated, residual"
        )


def _worst_region(residual: np.ndarray) -> list[range]:
    """The rows and columns around the largest misfit of about a spot's size."""
    misfit = np.abs(uniform_filter(np.nan_to_num(residual), 3))
    worst = np.unravel_index(misfit.argmax(), misfit.shape)
    return [
        range(size)[max(min(int(centre) - SNAPSHOT_SIDE // 2, size - SNAPSHOT_SIDE), 0) :][:SNAPSHOT_SIDE]
        for centre, size in zip(worst, misfit.shape, strict=True)
    ]


@contextmanager
def _figure(inches: tuple[float, float]) -> Iterator[Figure]:
    # A user's own settings, such as LaTeX text or a dark theme, must not reach the page.
    look: Any = {key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"} | _LOOK
    with _DRAWING, rc_context(look):
        yield Figure(figsize=inches, dpi=130)


def _image(figure: Figure, kind: str, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    media = "svg+xml" if kind == "svg" else kind
    content = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{text(description)}" src="data:image/{media};base64,{content}">'
