"""Each movie of a batch runs in a process of its own, so that a crash or a kill costs only that movie.

The job goes in as a line of JSON, and the outcome comes back as one. The pipe that brought the job stays
open as a lifeline: once it closes, because the parent stopped or died, the worker checkpoints and leaves.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypedDict

from pytrack.cli.memory import prepare_for_cap
from pytrack.cli.messages import one_line
from pytrack.cli.process import explain, prepare_process, stop_signals

ATTEMPTS = 2  # a movie that kills its worker twice is the cause, not the victim
POLL_INTERVAL = 0.1  # s, well within the second in which a stop must be answered

# With the parent's own search path, the worker imports the same pytrack, wherever it starts.
_START = "import sys; sys.path[:] = sys.argv[1:]; from pytrack.cli.worker import serve; serve()"


class _Ending(TypedDict):
    status: Literal["finished", "skipped", "failed", "stopped"]
    message: str


class Outcome(_Ending, total=False):
    troubles: list[str]


def run_in_process(job: dict[str, Any], should_stop: Callable[[], bool]) -> Outcome:
    """Run the `Job` with these fields, going on from its checkpoint if its process is killed."""
    for _ in range(ATTEMPTS):
        if should_stop():
            break
        outcome = _attempt(job, should_stop)
        if outcome["status"] != "stopped":
            return outcome
        job = {**job, "resume": True}
    if should_stop():
        return {"status": "stopped", "message": ""}
    return {"status": "failed", "message": f"Its process ended {ATTEMPTS} times. {outcome['message']}"}


def _attempt(job: dict[str, Any], should_stop: Callable[[], bool]) -> Outcome:
    command = [sys.executable, "-c", _START, str(Path(__file__).parents[2]), *sys.path]
    with (
        tempfile.TemporaryFile() as answer,
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=answer, stderr=log, bufsize=0) as process,
    ):
        assert process.stdin is not None
        with suppress(OSError):  # it is dead already, which shows below
            process.stdin.write(json.dumps(job).encode() + b"\n")
        while process.poll() is None and not should_stop():
            with suppress(subprocess.TimeoutExpired):
                process.wait(POLL_INTERVAL)
        process.stdin.close()
        code = process.wait()
        answer.seek(0)
        with suppress(ValueError, IndexError):
            outcome: Outcome = json.loads(answer.readlines()[-1])
            return outcome
        log.seek(0)
        last_words = log.read().decode(errors="replace").strip().splitlines()[-1:]
    cause = f"Killed by signal {-code}, perhaps for lack of memory." if code < 0 else f"Exit code {code}."
    return {"status": "stopped", "message": " ".join([cause, *last_words])}


def serve() -> None:
    stop = threading.Event()
    for number in stop_signals():
        signal.signal(number, lambda *_: stop.set())
    prepare_process()
    job = json.loads(sys.stdin.buffer.readline())
    _watch_lifeline(stop)
    outcome: Outcome
    try:
        prepare_for_cap()
        from pytrack.cli.job import Job, run_job

        summary, notes, troubles = run_job(Job(**job), stop, progress=False)
        outcome = {
            "status": "finished",
            "message": " ".join([one_line(summary), *notes]),
            "troubles": troubles,
        }
    except KeyboardInterrupt:
        outcome = {"status": "stopped", "message": "It was told to stop."}
    except Exception as error:
        outcome = {"status": "failed", "message": explain(error)}
    print(json.dumps(outcome))


def _watch_lifeline(stop: threading.Event) -> None:
    """On Windows, SciPy's libraries query standard input as they load, and wait for any read of it to end.

    So the pipe moves to a descriptor of its own, and standard input becomes the null device.
    """
    lifeline = os.dup(sys.stdin.fileno())
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())

    def watch() -> None:
        os.read(lifeline, 1)
        stop.set()

    threading.Thread(target=watch, daemon=True).start()
