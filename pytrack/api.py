"""A movie in, a result out: in one call, or round by round."""

from __future__ import annotations

import inspect
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
from threadpoolctl import ThreadpoolController

from pytrack._core.kernels import instruction_set
from pytrack._version import VERSION
from pytrack.atomic import check_writable
from pytrack.checks import FRAME_INTERVAL_RANGE, PIXEL_SIZE_RANGE, check_number
from pytrack.errors import InputError, explained_failures
from pytrack.io.mask import read_mask, tracked_part
from pytrack.io.movie import Movie, check_not_minute, open_movie
from pytrack.io.read_ahead import is_worth_keeping
from pytrack.io.readers import absolute
from pytrack.io.selection import Crop
from pytrack.model.fixed import check_fixed
from pytrack.model.tracks import Spots
from pytrack.progress import Listener, Progress
from pytrack.results.result import Result
from pytrack.run import checkpoint as checkpoints
from pytrack.run.assembly import assemble
from pytrack.run.job import Job
from pytrack.run.offline import Run
from pytrack.run.settings import Settings
from pytrack.sampling.frames import FrameSource
from pytrack.sampling.threads import check_threads
from pytrack.sampling.workers import Workers
from pytrack.warmup.given_tracks import as_spots

CHECKPOINT_SECONDS = 30.0  # at least, and never over a twentieth of the time

Options = ParamSpec("Options")


class Sampler:
    """The sampler behind `track`, to be run one round at a time. It takes the same options.

    with pytrack.Sampler(movie) as sampler:
        while not sampler.done:
            print(sampler.step()["spots"])
        result = sampler.result()
    """

    def __init__(
        self,
        movie: Any,
        *,
        pixel_size: float | None = None,
        frame_interval: float | None = None,
        duty_cycle: float | None = None,
        psf_sigma: float | None = None,
        motion: str | None = None,
        states: int | None = None,
        drift: bool = False,
        preset: str | None = None,
        invert: bool = False,
        channel: int | str | None = None,
        position: int | None = None,
        plane: int | None = None,
        frames: slice | str | None = None,
        axes: str | None = None,
        crop: Crop | None = None,
        bin: int | None = None,
        project: str | None = None,
        min_intensity: float | None = None,
        mask: Any = None,
        initial_tracks: Any = None,
        fixed: Mapping[str, Any] | None = None,
        seed: int = 0,
        chains: int = 1,
        threads: int | None = None,
        sweeps: int | None = None,
        progress: bool | Listener = False,
        checkpoint: str | os.PathLike[str] | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        settings = Settings(
            duty_cycle=duty_cycle,
            psf_sigma=psf_sigma,
            motion=motion,
            states=states,
            drift=drift,
            preset=preset,
            invert=invert,
            fixed=fixed,  # type: ignore[arg-type]
            seed=seed,
            chains=chains,
            sweeps=sweeps,
            min_intensity=min_intensity,
            bin=bin,
        )
        pixel_size = check_number("pixel_size", pixel_size, *PIXEL_SIZE_RANGE)
        frame_interval = check_number("frame_interval", frame_interval, *FRAME_INTERVAL_RANGE)
        if stop is not None and not hasattr(stop, "is_set"):
            raise InputError(f"stop must be a threading.Event, not {stop!r}.")
        self._workers = Workers(check_threads(threads), stop)
        self._instruction_set = instruction_set()
        self._blas = ThreadpoolController()
        self._progress = Progress(progress)
        self._checkpoint = None if checkpoint is None else _checkpoint_path(checkpoint)
        self._movie = open_movie(
            movie,
            axes=axes,
            channel=channel,
            position=position,
            plane=plane,
            frames=frames,
            crop=crop,
            bin=bin,
            project=project,
        )
        self._owns_movie = self._movie is not movie
        try:
            _check_movie(self._movie)
            self._calibration = _calibration(self._movie, pixel_size, frame_interval)
            inside = np.ones(self._movie.shape[1:], bool)
            if mask is not None:
                inside = tracked_part(read_mask(mask, self._movie.frame_shape), self._movie.region)
            stored: dict[str, Any] = {}
            if self._checkpoint is not None and self._checkpoint.exists():
                stored = checkpoints.identity_of(self._checkpoint)
            if motion is None:
                settings.motion = stored.get("motion", settings.motion)
            outline = settings.outline(self._movie.shape[0], inside)
            check_fixed(outline, settings.fixed)
            given = None if initial_tracks is None else self._read_given(initial_tracks)
            source = FrameSource(
                self._movie,
                invert=settings.invert,
                saturation=self._movie.saturation,
                read_compactly=self._movie.read_compactly,
            )
            self._job = Job(source, self._workers, settings, outline, given, self._movie.frame_numbers.step)
            if is_worth_keeping(self._movie):
                with closing(self._workers):
                    self._movie.keep_counts(self._workers.map)
            self._fingerprint = self._movie.fingerprint(stop, like=str(stored.get("movie")))
            self._warnings = list(self._movie.warnings)
            resumed = None
            if self._checkpoint is not None:
                self._identity = checkpoints.identity(self._job, self._fingerprint)
                if self._checkpoint.exists():
                    resumed, warnings = checkpoints.load(self._checkpoint, self._job, self._identity)
                    self._warnings += warnings
            self._run = Run(self._job, resumed)
        except BaseException:
            self.close()
            raise
        self._options = {"channel": channel, "position": position, "plane": plane, "axes": axes}
        self._options |= {"mask": _name_of(mask), "initial_tracks": _name_of(initial_tracks)}
        self._next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS

    @property
    def done(self) -> bool:
        """Whether the run has converged, reached `sweeps`, or given up. Further steps still add draws."""
        return self._run.is_done

    def step(self) -> dict[str, np.ndarray]:
        """Run one round, the first after warm-up, and return each parameter's new draws, one per chain."""
        self._advance()
        with self._working():
            return self._run.latest()

    def _advance(self) -> None:
        """Leaves the round's draws to be recorded beside the next one."""
        with self._working():
            while self._run.chains is None:
                self._run.warm_up(self._progress)
                self._save_if_due()
            self._run.step(self._progress)
        self._save_if_due()

    def result(self) -> Result:
        """From the draws so far."""
        if not self._run.sweeps:
            self.step()
        about = {
            "calibration": self._calibration,
            "version": VERSION,
            "instruction_set": self._instruction_set,
            "input": self._movie.describe() | {"fingerprint": self._fingerprint},
            "settings": asdict(self._job.settings) | self._options,
            "seed": self._job.settings.seed,
        }
        with self._working():
            return assemble(self._run, self._movie.frame_numbers, about, self._warnings)

    def close(self) -> None:
        self._progress.close()
        if self._owns_movie:
            self._movie.close()

    def __enter__(self) -> Sampler:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextmanager
    def _working(self) -> Iterator[None]:
        """BLAS keeps to one thread, no thread of ours outlives the block, and a stop keeps the work."""
        try:
            with self._blas.limit(limits=1), explained_failures():
                yield
        except KeyboardInterrupt:
            self._save_checkpoint()
            raise
        except (InputError, MemoryError):  # as when the movie's disk goes away
            with suppress(InputError, MemoryError):
                self._save_checkpoint()
            raise
        finally:
            self._workers.close()

    def _read_given(self, source: Any) -> Spots:
        from pytrack.io.tracks import read_tracks

        table = read_tracks(
            source,
            pixel_size=self._calibration["pixel_size_um"],
            frame_interval=self._calibration["frame_interval_s"],
        )
        numbers, (_, height, width) = self._movie.frame_numbers, self._movie.shape
        frame, between = np.divmod(table["frame"].to_numpy() - numbers.start, numbers.step)
        y, x = (self._movie.region.tracked(table[name].to_numpy(), axis) for axis, name in enumerate("yx"))
        rows = (between == 0) & (frame >= 0) & (frame < len(numbers))
        rows &= (x > -1) & (x < width) & (y > -1) & (y < height)
        if len(table) and not rows.any():
            raise InputError(
                "None of the initial tracks lies in this movie. Check their file, units and frames."
            )
        return as_spots(table["particle"].to_numpy()[rows], frame[rows], x[rows], y[rows])

    def _save_if_due(self) -> None:
        if time.monotonic() > self._next_checkpoint:
            self._save_checkpoint()

    def _save_checkpoint(self) -> None:
        if self._checkpoint is not None and self._run.resumable is not None:
            start = time.monotonic()
            with self._blas.limit(limits=1), closing(self._workers):
                self._run.record_draws()
            checkpoints.save(self._checkpoint, self._run.resumable, self._identity)
            self._next_checkpoint = time.monotonic() + max(
                CHECKPOINT_SECONDS, 20 * (time.monotonic() - start)
            )


def _with_options_of(
    sampler: Callable[Options, Sampler],
) -> Callable[[Callable[..., Result]], Callable[Options, Result]]:
    """Lends a function the sampler's signature, for `help`, editors and type checkers."""

    def lend(function: Any) -> Callable[Options, Result]:
        function.__signature__ = inspect.signature(sampler).replace(return_annotation="Result")
        return function

    return lend


@_with_options_of(Sampler)
def track(movie: Any, **options: Any) -> Result:
    """Sample the tracks of a movie: a path, or any (t, y, x) array-like, which is never changed.

    No option is needed. They match the flags of `pytrack track`, and docs/python.md describes each.
    """
    with Sampler(movie, **options) as sampler:
        while not sampler.done:
            sampler._advance()
        return sampler.result()


def _checkpoint_path(checkpoint: Any) -> Path:
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}.")
    check_writable(path := absolute(checkpoint))
    return path


def _check_movie(movie: Movie) -> None:
    if movie.shape[0] < 2:
        raise InputError("The movie has a single frame, and tracking needs at least two.")
    check_not_minute(movie.read(frame, frame + 1) for frame in range(movie.shape[0]))


def _calibration(movie: Movie, pixel_size: float | None, frame_interval: float | None) -> dict[str, Any]:
    given = (pixel_size, frame_interval)
    found = (movie.pixel_size_um, movie.frame_interval_s)
    sources = ["given"] * any(value is not None for value in given)
    if any(value is None and other is not None for value, other in zip(given, found, strict=True)):
        sources.append(movie.calibration_source or "the file")
    return {
        "pixel_size_um": pixel_size or found[0],
        "frame_interval_s": frame_interval or found[1],
        "source": " and ".join(sources) or None,
    }


def _name_of(source: Any) -> str | None:
    if source is None:
        return None
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "in memory"
