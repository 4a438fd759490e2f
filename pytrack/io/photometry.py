"""The light of any channel at a result's spots, as for FRET."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from pytrack.errors import InputError
from pytrack.io.movie import Movie, open_movie
from pytrack.model.imaging.psf import PIXEL_VARIANCE
from pytrack.results.analysis.registration import mapped
from pytrack.results.analysis.sampling_grid import SamplingGrid
from pytrack.results.result import Result

Floats = NDArray[np.float64]

REACH = 4  # spot widths: the half side of a patch, whose rim tells the background
Z_95 = 1.96


def intensities(
    result: Result,
    movie: Any,
    channel: int | str | None = None,
    registration: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """A channel's counts at each row of `result.tracks`: columns particle, frame, mean, low, high.

    `registration` is that of `colocalize`, where the channels are not aligned. Spots keep their widths, and
    those of a frame are fitted together, each on its own flat background. A spot outside the frame gets NaN.
    """
    spots = result.tracks if registration is None else mapped(result.tracks, _matrix(registration))
    found, sign = np.full((len(spots), 2), np.nan), -1 if result.summary["settings"].get("invert") else 1
    with tracked_frames(result, movie, channel) as read:
        for frame, rows in spots.groupby("frame").indices.items():
            found[rows] = _fit(sign * read(frame), *spots.iloc[rows][["x", "y", "width"]].to_numpy().T)
    mean, sd = found.T
    table = spots[["particle", "frame"]].assign(mean=mean, low=mean - Z_95 * sd, high=mean + Z_95 * sd)
    table.attrs["units"] = {"mean": "counts"}
    return table


@contextmanager
def tracked_frames(
    result: Result, movie: Any, channel: int | str | None
) -> Iterator[Callable[[int], NDArray[np.float32]]]:
    """Gives a reader of whole frames by the file's numbers, at the position and plane that were tracked."""
    picked = {option: result.summary["input"].get(option) for option in ("position", "plane", "project")}
    opened = open_movie(movie, axes=result.summary["settings"].get("axes"), channel=channel, **picked)
    with nullcontext() if isinstance(movie, Movie) else opened:
        if (last := SamplingGrid.of(result).frames[-1]) not in opened.frame_numbers:
            raise InputError(
                f"The result has frames up to {last}, but this movie has only {opened.shape[0]}."
            )
        yield lambda frame: opened.read(index := opened.frame_numbers.index(frame), index + 1)[0]


def _matrix(registration: Mapping[str, Any]) -> Floats:
    try:
        return np.array(registration["matrix"], float).reshape(2, 3)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            'registration must be the attrs["registration"] of a table from colocalize.'
        ) from None


def _fit(image: NDArray[np.float32], x: Floats, y: Floats, widths: Floats) -> Floats:
    """(spot, [counts, sd]) by least squares."""
    variances = (widths**2 + PIXEL_VARIANCE)[:, None, None]
    steps = np.arange(-(radius := math.ceil(REACH * math.sqrt(np.percentile(variances, 95)))), radius + 1)
    rows, columns = np.broadcast_arrays(
        np.rint(y).astype(int)[:, None, None] + steps[:, None], np.rint(x).astype(int)[:, None, None] + steps
    )
    pixels = np.ravel_multi_index((rows, columns), image.shape, mode="clip")
    used = np.isfinite(ndimage.map_coordinates(image, (rows, columns), order=0, cval=np.nan))
    squares = (columns - x[:, None, None]) ** 2 + (rows - y[:, None, None]) ** 2
    bells = used * np.exp(-squares / (2 * variances)) / (2 * np.pi * variances)
    counts = np.maximum(used.sum(axis=(1, 2), keepdims=True), 1)
    # With its patch's mean taken out, a bell is blind to a flat background.
    probes = used * (bells - bells.sum(axis=(1, 2), keepdims=True) / counts)
    spot = np.broadcast_to(np.arange(len(x))[:, None, None], pixels.shape)
    light, probe = (
        sparse.csr_matrix((each[used], (spot[used], pixels[used])), (len(x), image.size))
        for each in (bells, probes)
    )
    energy = np.square(probes).sum(axis=(1, 2))
    is_seen = used[:, radius, radius] & (energy > 0)
    solver = splu((probe @ light.T + sparse.diags(np.where(is_seen, 1e-9 * energy, 1))).tocsc())
    values = np.nan_to_num(image.ravel().astype(float))
    amplitudes = solver.solve(probe @ values)
    left = used * (values - light.T @ amplitudes)[pixels]
    left = used * (left - left.sum(axis=(1, 2), keepdims=True) / counts)
    # Each pixel's own squared residual stands for its variance, so shot noise needs no model.
    leverage = probes**2 / np.where(is_seen, energy, 1)[:, None, None]
    noise = (np.square(probes * left) / (1 - leverage.clip(max=0.9)) ** 2).sum(axis=(1, 2))
    crowding = np.diag(solver.solve(np.diag(energy)))
    sds = np.sqrt(noise * np.abs(crowding)) / np.where(is_seen, energy, 1)
    return np.where(is_seen[:, None], np.column_stack([amplitudes, sds]), np.nan)
