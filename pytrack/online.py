"""Tracks from frames as they come: the sampler on a sliding window, giving out what it leaves behind."""

from __future__ import annotations

import logging
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from pytrack.checks import require_number
from pytrack.errors import InputError, explained_failures
from pytrack.io.mask import read_mask
from pytrack.io.movie import check_not_minute, open_movie
from pytrack.model.fixed import check_fixed
from pytrack.model.prior.field import Field
from pytrack.model.prior.motion import BrownianMotion
from pytrack.posterior import fit_check
from pytrack.posterior.consensus import Consensus, Kept
from pytrack.results.table_text import rounded
from pytrack.run.assembly import tracks_table, with_background_doubt
from pytrack.run.job import Job
from pytrack.run.settings import Settings
from pytrack.run.sliding import SlidingChain
from pytrack.run.stitching import Stitcher
from pytrack.sampling.frames import ArrayFrames, FrameSource
from pytrack.sampling.threads import check_threads
from pytrack.sampling.workers import Workers

MAX_LAG = 1000  # frames
MIN_WINDOW = 32  # frames from which the background and the parameters are learned
MIN_OVERLAP = 8  # frames already given out that a window keeps: longer than a blink
# The model is learned again from a window with this many times its spots, and a few strays more.
MORE_EVIDENCE, STRAY_SPOTS = 3, 5
WINDOW_SWEEPS = 200  # with half as many, dim spots lose a further 0.01 of their links at worst


def stream(
    frames: Iterable[ArrayLike],
    *,
    lag: int = 16,
    psf_sigma: float | None = None,
    motion: str | None = None,
    states: int | None = None,
    drift: bool = False,
    preset: str | None = None,
    invert: bool = False,
    mask: Any = None,
    fixed: Mapping[str, Any] | None = None,
    seed: int = 0,
    threads: int | None = None,
    sweeps: int | None = None,
) -> Iterator[pd.DataFrame]:
    """Track (y, x) frames as they come, in bounded memory, and yield tables with the columns of tracks.csv.

    A table holds the final rows of the next few frames, which `table.attrs["frames"]` names. A frame's rows
    come once at most `lag` more have been read, and particles keep their numbers from table to table.
    `sweeps` are spent on each table. The other options are those of `track`.
    """
    settings = Settings(
        psf_sigma=psf_sigma,
        motion=motion,
        states=states,
        drift=drift,
        preset=preset,
        invert=invert,
        fixed=fixed,  # type: ignore[arg-type]
        seed=seed,
        sweeps=sweeps,
    )
    _check_fixed(settings)
    workers = Workers(check_threads(threads))
    window = _Window(settings, workers, mask, require_number("lag", lag, 1, MAX_LAG, whole=True))
    if isinstance(frames, str | bytes | os.PathLike) or not _is_iterable(frames):
        raise InputError("stream takes an iterable of (y, x) frames. For a file, use pytrack.track.")
    return window.follow(frames)


def _check_fixed(settings: Settings) -> None:
    """Before any frame is read. Neither names nor shapes depend on the frames."""
    outline = settings.outline(1, np.ones((1, 1), bool))
    for name, parameter in outline.declared.items():
        if parameter.is_per_frame and np.ndim(settings.fixed.get(name, 0)) >= len(parameter.axes):
            raise InputError(f"In a stream, fixed[{name!r}] must be the same for every frame.")
    check_fixed(outline, settings.fixed)


class _Window:
    """The latest frames, and the chain that explains them."""

    def __init__(self, settings: Settings, workers: Workers, mask: Any, lag: int) -> None:
        self._settings, self._workers, self._mask, self._lag = settings, workers, mask, lag
        self._images: deque[NDArray[np.float32] | None] = deque(maxlen=max(lag + 1 + MIN_OVERLAP, MIN_WINDOW))
        self._read = self._given = 0  # frames
        self._inside: NDArray[np.bool_] = np.ones((0, 0), bool)
        self._chain: SlidingChain | None = None
        self._chain_start, self._consensus = 0, Consensus()
        self._learned_frames = self._learned_spots = 0  # the evidence for the present model
        self._stitcher, self._blas = Stitcher(), ThreadpoolController()

    def follow(self, frames: Iterable[ArrayLike]) -> Iterator[pd.DataFrame]:
        for frame in frames:
            self._add(frame)
            if self._read - self._given > self._lag:
                yield self._give((self._lag + 1) // 2)
        if self._read == 1:
            raise InputError("The stream has a single frame, and tracking needs at least two.")
        if self._read:
            yield self._give(self._read - self._given)

    def _add(self, frame: ArrayLike) -> None:
        try:
            pixels = np.asanyarray(frame)
        except ValueError:
            raise InputError(f"Frame {self._read} is not an array: its rows differ in length.") from None
        if pixels.ndim != 2 or (self._read and pixels.shape != self._inside.shape):
            wanted = f"{self._inside.shape}, as the first has" if self._read else "(y, x)"
            raise InputError(f"Frame {self._read} has shape {pixels.shape}, but must have {wanted}.")
        with open_movie(pixels, axes="YX") as movie:
            image = movie.read(0, 1)[0]  # a copy, since cameras reuse their buffers
            self._saturation = movie.saturation
        if not self._read:
            shape = pixels.shape
            self._inside = np.ones(shape, bool) if self._mask is None else read_mask(self._mask, shape)
        values = image[self._inside]
        is_blank = not np.fmin.reduce(values) < np.fmax.reduce(values)  # as behind a closed shutter
        self._images.append(None if is_blank else image)
        self._read += 1

    def _give(self, count: int) -> pd.DataFrame:
        window, frames = range(self._read)[-len(self._images) :], range(self._given, self._given + count)
        try:
            with self._blas.limit(limits=1), explained_failures():
                tracks = self._track(window)
        finally:
            self._workers.close()
        table = rounded(self._stitcher.take(tracks, window, frames))
        table.attrs["frames"] = frames
        self._given = frames.stop
        return table

    def _track(self, window: range) -> pd.DataFrame:
        """Blank frames count as missing, and those at the window's ends are left out."""
        filled = [index for index, image in enumerate(self._images) if image is not None]
        if len(filled) < 2:
            return _no_tracks()
        window = window[filled[0] : filled[-1] + 1]
        images = np.full((len(window), *self._inside.shape), np.nan, np.float32)
        for index in filled:
            images[index - filled[0]] = self._images[index]
        source = FrameSource(ArrayFrames(images), invert=self._settings.invert, saturation=self._saturation)
        job = Job(source, self._workers, self._settings, self._settings.outline(len(window), self._inside))
        if self._chain is None or len(filled) >= 2 * self._learned_frames:
            check_not_minute(images)
            kept = self._learn(job, len(filled), 0)
        else:
            self._chain.slide(job, window.start - self._chain_start)
            kept = self._sample()
            if len(kept.particle) > MORE_EVIDENCE * self._learned_spots + STRAY_SPOTS:
                kept = self._learn(job, len(filled), len(kept.particle))
        assert self._chain is not None
        self._chain_start = window.start
        inspection = fit_check.inspect(source, self._workers, self._chain.state, self._consensus, window)
        columns = tracks_table(
            with_background_doubt(self._chain.state, kept),
            inspection.fitted_positions,
            window,
            self._chain.state.model.motion,
        )
        return pd.DataFrame(columns)

    def _learn(self, job: Job, frames: int, spots_seen: int) -> Kept:
        logging.getLogger(__name__).debug("Learning the model from the latest %d frames.", frames)
        rounds = self._chain.rounds if self._chain else 0
        self._chain = SlidingChain(job, rounds)
        kept = self._sample()
        self._learned_frames, self._learned_spots = frames, max(len(kept.particle), spots_seen)
        return kept

    def _sample(self) -> Kept:
        assert self._chain is not None
        consensus = self._consensus = Consensus()
        for state in self._chain.draws(self._settings.sweeps or WINDOW_SWEEPS):
            consensus.record(state)
        return consensus.kept(self._chain.state.model.field)


def _no_tracks() -> pd.DataFrame:
    nothing = Consensus().kept(Field(np.ones((1, 1), bool)))
    return pd.DataFrame(tracks_table(nothing, np.empty((0, 2), np.float32), range(0), BrownianMotion()))


def _is_iterable(frames: Any) -> bool:
    return isinstance(frames, Iterable) or hasattr(frames, "__getitem__")
