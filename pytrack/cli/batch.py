"""`pytrack batch`."""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import asdict, fields, replace
from pathlib import Path

from pytrack.atomic import explain_write_errors
from pytrack.checks import FRAME_INTERVAL_RANGE, PIXEL_SIZE_RANGE, check_number
from pytrack.cli.arguments import keywords
from pytrack.cli.job import Job, run_job, writable_folder
from pytrack.cli.messages import counted, warn
from pytrack.cli.movie_list import Entry, list_movies
from pytrack.cli.process import SOME_FAILED, Stop
from pytrack.cli.schedulers import connect, run_locally, run_on_dask
from pytrack.cli.worker import Outcome
from pytrack.errors import InputError, Interrupted
from pytrack.results import store
from pytrack.results.conditions import record_conditions
from pytrack.run.settings import Settings
from pytrack.sampling.threads import check_threads, default_threads

_PATH_OPTIONS = ("mask", "initial_tracks")


def run(arguments: argparse.Namespace, stop: Stop) -> int:
    entries, folder = list_movies(arguments.movies, warn), Path(arguments.output)
    _check_shared_options(arguments)
    jobs = [_job(arguments, entry) for entry in entries]
    to_do = [number for number, job in enumerate(jobs) if not job.is_done]
    at_once, threads = _share_cores(arguments, len(to_do))
    orders = {n: asdict(replace(jobs[n], options={"threads": threads, **jobs[n].options})) for n in to_do}
    tally: Counter[str] = Counter()
    # An earlier result may be another movie's, so it keeps its condition until it is checked or replaced.
    occupied = {entry.name for entry in entries if _holds_result(folder / entry.name)}

    def announce(entry: Entry, outcome: Outcome) -> None:
        tally[status := outcome["status"]] += 1
        if status == "failed" or (status != "stopped" and not arguments.quiet):
            print(
                f"[{tally.total()}/{len(jobs)}] {entry.name} {status}: {outcome['message']}", file=sys.stderr
            )
        for trouble in outcome.get("troubles", ()):
            warn(f"{entry.name}: {trouble}")
        if status in ("finished", "skipped") and entry.name in occupied:
            record_conditions(folder, {entry.name: entry.condition})

    with ExitStack() as cleanup:
        cleanup.enter_context(writable_folder(folder))
        if store.is_finished(folder):
            raise InputError(f"{folder} holds the result of one movie. Choose another folder for a batch.")
        if arguments.scheduler and orders:
            outcomes = run_on_dask(orders, cleanup.enter_context(connect(arguments.scheduler)), stop.event)
        else:
            outcomes = run_locally(orders, at_once, stop.event)
        record_conditions(
            folder, {entry.name: entry.condition for entry in entries if entry.name not in occupied}
        )
        for number in sorted(set(range(len(jobs))) - set(to_do)):
            announce(entries[number], _skip(jobs[number], stop))
        with stop.patiently(), closing(outcomes):
            for number, outcome in outcomes:
                announce(entries[number], outcome)

    if tally["finished"] + tally["skipped"] + tally["failed"] < len(jobs):
        advice = "Run the same command to go on."
        if arguments.overwrite:
            advice = "Rerun with --resume --overwrite on the movies that are not listed above as finished."
        raise Interrupted(f"Finished movies, and checkpoints of those under way, are in {folder}. {advice}")
    if not arguments.quiet:
        counts = f"{tally['finished']} finished, {tally['skipped']} done before, {tally['failed']} failed"
        print(f"{counted(len(jobs), 'movie')} in {folder}: {counts}")
    return SOME_FAILED if tally["failed"] else 0


def _check_shared_options(arguments: argparse.Namespace) -> None:
    """Refuse once what would fail every movie."""
    if arguments.scheduler and arguments.jobs:
        raise InputError("--jobs is for local runs. With --scheduler, each Dask thread takes one movie.")
    Settings(**keywords(arguments, {field.name for field in fields(Settings)}))
    check_threads(getattr(arguments, "threads", None))
    check_number("pixel_size", getattr(arguments, "pixel_size", None), *PIXEL_SIZE_RANGE)
    check_number("frame_interval", getattr(arguments, "frame_interval", None), *FRAME_INTERVAL_RANGE)
    for name in _PATH_OPTIONS:
        if name in arguments and not os.path.exists(path := getattr(arguments, name)):
            raise InputError(f"--{name.replace('_', '-')}: {path}: no such file. Check the path.")


def _job(arguments: argparse.Namespace, entry: Entry) -> Job:
    job = Job.from_arguments(arguments, entry.movie, os.path.abspath(Path(arguments.output, entry.name)))
    options = {**job.options, **({"mask": entry.mask} if entry.mask else {})}
    for name in options.keys() & _PATH_OPTIONS:
        options[name] = os.path.abspath(options[name])
    return replace(job, options=options, resume=job.resume or not job.overwrite)


def _share_cores(arguments: argparse.Namespace, movies: int) -> tuple[int, int]:
    """Movies at a time, and threads for each. Separate movies scale better than threads, so come first."""
    if arguments.scheduler:
        return 1, 1
    cores = default_threads()
    at_once = max(1, min(movies, arguments.jobs or cores // getattr(arguments, "threads", 1)))
    return at_once, max(1, cores // at_once)


def _holds_result(folder: Path) -> bool:
    with explain_write_errors(folder):
        return store.is_finished(folder)


def _skip(job: Job, stop: Stop) -> Outcome:
    try:
        _, notes, troubles = run_job(job, stop.event, progress=False)
    except InputError as error:
        return {"status": "failed", "message": str(error)}
    return {"status": "skipped", "message": " ".join(notes), "troubles": troubles}
