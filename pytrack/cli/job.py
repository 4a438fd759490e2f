"""One movie into one folder: what `track` does, and what a batch's worker does."""

from __future__ import annotations

import argparse
import glob
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pytrack.atomic import explain_write_errors
from pytrack.cli.arguments import MOVIE_FLAGS, TRACK_FLAGS, keywords
from pytrack.cli.memory import is_out_of_memory, require_room
from pytrack.errors import InputError, Interrupted
from pytrack.io.identity import is_result_of, shows_frames_of, tracked_path
from pytrack.io.movie import Movie, open_movie
from pytrack.io.read_ahead import reading_ahead
from pytrack.io.readers import absolute
from pytrack.memory_caps import memory_caps
from pytrack.results import store
from pytrack.results.conditions import CHECKPOINT_FILE
from pytrack.results.result import Result, load
from pytrack.sampling.threads import check_threads

_SET_ASIDE_FILE = ".checkpoint-replaced.npz"
REPORT_BYTES = 100 << 20  # that matplotlib takes to load and draw
LOCK_PATIENCE = 5.0  # s: a run that was just told to stop has let go of its folder by then


@dataclass(frozen=True)
class Job:
    """Its fields are plain JSON, so that it can be sent to another process or machine."""

    movie: str
    folder: str
    options: dict[str, Any]  # keywords of `pytrack.track`
    resume: bool
    overwrite: bool
    report: bool

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace, movie: str, folder: str) -> Job:
        options = keywords(arguments, TRACK_FLAGS)
        return cls(movie, folder, options, arguments.resume, arguments.overwrite, not arguments.no_report)

    @property
    def is_done(self) -> bool:
        with explain_write_errors(Path(self.folder)):
            return self.resume and not self.overwrite and store.is_finished(Path(self.folder))

    def open_movie(self) -> Movie:
        return open_movie(
            self.movie, **{name: self.options[name] for name in self.options.keys() & MOVIE_FLAGS}
        )


class Done(NamedTuple):
    summary: dict[str, Any]
    notes: list[str]  # on how the result came about
    troubles: list[str]  # which even a quiet run must tell


def run_job(job: Job, stop: threading.Event, progress: bool) -> Done:
    folder = Path(job.folder)
    if job.is_done:
        return _leave_finished(job, stop)
    store.check_destination(folder, job.overwrite)
    with writable_folder(folder), _only_writer(folder, stop):
        if job.is_done:  # by the run that held the folder
            return _leave_finished(job, stop)
        checkpoint = folder / CHECKPOINT_FILE
        if memory_caps():  # the movie must not take the room that imports need, or they may hang
            import pytrack.api  # noqa: F401
        with _starting_point(job, checkpoint), job.open_movie() as movie:
            with reading_ahead(movie, check_threads(job.options.get("threads")), stop):
                # This takes 0.1 s longer under Python 3.11 from deep in a chain of imports.
                import scipy.ndimage  # noqa: F401

                from pytrack.api import track

            try:
                result = track(movie, **job.options, progress=progress, checkpoint=checkpoint, stop=stop)
            except Interrupted:
                raise Interrupted(_after_stop(folder)) from None
        troubles = _save(result, job)
        _remove_checkpoints(folder)
    return Done(result.summary, [], troubles)


def _after_stop(folder: Path) -> str:
    if not (folder / CHECKPOINT_FILE).exists():
        return "Nothing is saved, since warm-up had not finished its first step."
    flags = "--resume --overwrite" if store.is_finished(folder) else "--resume"
    return f"The work so far is in {folder}. Run the same command with {flags} to go on."


@contextmanager
def writable_folder(folder: Path) -> Iterator[None]:
    """Make the folder and prove that it takes data. After a failure, no empty new folder is left."""
    new: list[Path] = []
    try:
        with explain_write_errors(folder):
            new = [one for one in (folder, *folder.parents) if not one.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
                probe.write(b"\0")
        yield
    except BaseException:
        for one in new:
            with suppress(OSError):
                one.rmdir()
        raise


@contextmanager
def _only_writer(folder: Path, stop: threading.Event) -> Iterator[None]:
    """Keep a second run out of the folder, where the file system has locks. Death releases them."""
    with ExitStack() as cleanup:
        if sys.platform != "win32":
            import fcntl

            deadline = time.monotonic() + LOCK_PATIENCE
            with suppress(OSError):
                descriptor = os.open(folder, os.O_RDONLY)
                cleanup.callback(os.close, descriptor)
                while True:
                    with suppress(BlockingIOError):
                        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    if time.monotonic() > deadline:
                        raise InputError(
                            f"Another run is writing to {folder}. Wait, or choose another folder."
                        )
                    if stop.is_set():
                        raise Interrupted
                    time.sleep(LOCK_PATIENCE / 100)
        yield


@contextmanager
def _starting_point(job: Job, checkpoint: Path) -> Iterator[None]:
    """Leave a checkpoint in place only to resume. An overwritten one comes back if the run is refused."""
    if job.resume or not checkpoint.exists():
        yield
        return
    if not job.overwrite:
        raise InputError(
            f"{job.folder} holds an unfinished run. Go on with --resume, or start afresh with --overwrite."
        )
    set_aside = checkpoint.with_name(_SET_ASIDE_FILE)
    with explain_write_errors(checkpoint):
        checkpoint.replace(set_aside)
    try:
        yield
    except InputError:
        if not checkpoint.exists():
            set_aside.replace(checkpoint)
        raise


def _save(result: Result, job: Job) -> list[str]:
    failures: list[Exception] = []

    def write_page(path: Path) -> None:
        try:
            require_room(REPORT_BYTES)
            from pytrack.report import write_report

            with job.open_movie() as movie:
                if not shows_frames_of(result, movie):
                    raise InputError(f"{job.movie} has changed since it was tracked.")
                write_report(result, movie, path)
        except Exception as error:
            failures.append(error)
            raise

    try:
        result.save(job.folder, job.overwrite, {store.REPORT_FILE: write_page} if job.report else None)
    except Exception:
        if not failures:
            raise
        # Hours of sampling must not be lost to a picture.
        result.save(job.folder, job.overwrite)
        cause = "out of memory." if is_out_of_memory(failures[0]) else failures[0]
        return [f"The result is saved, but its report could not be made: {cause}"]
    return []


def _remove_checkpoints(folder: Path) -> None:
    for name in (CHECKPOINT_FILE, _SET_ASIDE_FILE):
        with suppress(OSError):
            (folder / name).unlink()


def _leave_finished(job: Job, stop: threading.Event) -> Done:
    folder = Path(job.folder)
    result = load(folder)
    _check_same_movie(job, result, stop)
    notes, troubles = [f"{folder} is already finished, and was left as it is."], []
    settings = result.summary.get("settings", {})
    if changed := [name for name, value in job.options.items() if _differs(name, value, settings)]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in changed)
        troubles.append(f"{folder} was tracked with another {flags}. To track it again, use --overwrite.")
    checkpoint = folder / CHECKPOINT_FILE
    with suppress(FileNotFoundError):
        if checkpoint.stat().st_mtime_ns > (folder / store.SUMMARY_FILE).stat().st_mtime_ns:
            notes.append("A later run there is unfinished. To go on with it, use --resume --overwrite.")
        else:  # the run was killed in its last moment
            _remove_checkpoints(folder)
    return Done(result.summary, notes, troubles)


def _check_same_movie(job: Job, result: Result, stop: threading.Event) -> None:
    tracked = tracked_path(result.summary["input"])
    if tracked == absolute(job.movie) and not os.path.lexists(tracked) and not glob.has_magic(job.movie):
        return  # it has been archived since
    with job.open_movie() as movie:
        if not is_result_of(result, movie, stop):
            raise InputError(
                f"{job.folder} holds the result of another movie, or of another part of this one: "
                f"{tracked or 'an array'}, as it was then. Choose another folder or name, or replace the "
                "result with --overwrite."
            )


def _differs(name: str, value: Any, settings: dict[str, Any]) -> bool:
    if name in ("mask", "initial_tracks"):  # their folders may have moved
        return os.path.basename(settings.get(name) or "") != os.path.basename(value)
    return name not in ("threads", *MOVIE_FLAGS) and settings.get(name, value) != value
