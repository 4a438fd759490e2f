"""Tells how far a run has come: by a bar on standard error, or by calling the user's function."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

LOG_SECONDS = 10  # between updates when standard error is a file, as in a cluster job

Listener = Callable[
    [str, int, int | None], object
]  # of the stage, its sweeps so far, and how many it expects


class Progress:
    def __init__(self, shown: bool | Listener) -> None:
        self._listener = shown if callable(shown) else None
        self._is_shown = bool(shown) and not self._listener and sys.stderr is not None
        self._bar: Any = None
        self._stage = ""

    def advance(self, stage: str, sweeps: int, done: int, total: int | None = None) -> None:
        """`sweeps` more have brought the stage to `done`."""
        if self._listener:
            self._listener(stage, done, total)
        try:
            if self._is_shown:
                self._show(stage, sweeps, done, total)
        except OSError:  # nobody listens any more, which is no reason to lose the run
            self._is_shown = False

    def _show(self, stage: str, sweeps: int, done: int, total: int | None) -> None:
        if stage != self._stage:
            from tqdm import tqdm

            self.close()
            interval = 0.1 if sys.stderr.isatty() else LOG_SECONDS
            self._bar = tqdm(
                desc=stage, total=total, initial=done - sweeps, unit=" sweeps", mininterval=interval
            )
            self._stage = stage
        self._bar.total = total
        self._bar.update(sweeps)

    def close(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.close()
        self._bar, self._stage = None, ""
