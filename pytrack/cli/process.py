"""What a pytrack process does about signals, libraries' threads and exit codes."""

from __future__ import annotations

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pytrack.cli.lazy_imports import put_off_unused
from pytrack.cli.memory import OUT_OF_MEMORY, is_out_of_memory
from pytrack.errors import InputError, Interrupted

SOME_FAILED = 1
BAD_INPUT = 2
_KILLED_BY = 128  # plus the signal's number, as shells report it

_OBJECTS_A_COLLECTION = 100_000
_SWITCH_SECONDS = 1e-4
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# A closed terminal, and the notices that schedulers give before they kill a job.
_OTHER_STOPS = ("SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")


def prepare_process() -> None:
    if "numpy" not in sys.modules:
        # BLAS starts a thread a core as it loads, and pytrack's matrices are too small to use them.
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
        # Searching the libraries' objects for cycles, as they load and at exit, takes a tenth of a small job.
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)
        put_off_unused()
        # A thread between two calls of the core would wait up to 5 ms for one that is busy in Python.
        sys.setswitchinterval(_SWITCH_SECONDS)
    for library in ("tifffile", "imagecodecs"):  # the readers pass on what matters
        logger = logging.getLogger(library)
        if not logger.handlers:
            logger.addHandler(logging.NullHandler())


def explain(error: Exception) -> str:
    """The message for a failure that the user can mend. Any other is raised again."""
    if is_out_of_memory(error):
        return OUT_OF_MEMORY
    if isinstance(error, InputError):
        return str(error)
    raise error


def stop_signals() -> list[signal.Signals]:
    """Those that ask a run to save its work and leave. One that `nohup` or a caller has claimed is spared."""
    others = [getattr(signal, name) for name in _OTHER_STOPS if hasattr(signal, name)]
    return [
        signal.SIGINT,
        signal.SIGTERM,
        *(one for one in others if signal.getsignal(one) == signal.SIG_DFL),
    ]


class Stop:
    """Turns those signals into `Interrupted`, or, while there is work to keep, into a set `event`.

    The main thread must poll the event, never wait on it: the handler would need the lock that it holds.
    """

    def __init__(self) -> None:
        self.event = threading.Event()
        self._signal: int = signal.SIGINT
        self._patient = False
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Stop:
        if threading.current_thread() is threading.main_thread():
            self._previous = {one: signal.signal(one, self._handle) for one in stop_signals()}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    @property
    def exit_code(self) -> int:
        return _KILLED_BY + self._signal

    @contextmanager
    def patiently(self) -> Iterator[threading.Event]:
        """Within the block a signal only sets the event. A second Ctrl-C still stops at once."""
        self._patient = True
        try:
            yield self.event
        finally:
            self._patient = False

    def _handle(self, number: int, _frame: object) -> None:
        repeated = self.event.is_set()
        if not repeated:
            self._signal = number
            self.event.set()
        # Schedulers may send SIGTERM more than once, and that must not cut the checkpoint short.
        if number == signal.SIGINT if repeated else not self._patient:
            raise Interrupted
