"""Tells how far a run has come: by a bar on standard error, or by calling the user's function."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

LOG_SECONDS = 10  # between updates when standard error is a file, as in a cluster job

WARM_UP_BAR = "{l_bar}{bar}| [{elapsed}<{remaining}]"

Listener = Callable[[str, int, int | None], object]  # of the stage, its sweeps so far, and those it expects


class Progress:
    def __init__(self, shown: bool | Listener) -> None:
        self._listener = shown if callable(shown) else None
        self._is_shown = bool(shown) and not self._listener and sys.stderr is not None
        self._bar: Any = None
        self._stage = ""

    def warm_up(self, share: float, sweeps: int) -> None:
        """The share of its work that is done. How many sweeps it will take is not known."""
        if self._listener and sweeps:
            self._listener("warm-up", sweeps, None)
        self._show("warm-up", share, share, 1, bar_format=WARM_UP_BAR, smoothing=0)

    def sample(self, sweeps: int, done: int, total: int) -> None:
        """`sweeps` more have brought it to `done`."""
        if self._listener:
            self._listener("sampling", done, total)
        self._show("sampling", done - sweeps, done, total, unit=" sweeps")

    def _show(self, stage: str, initial: float, done: float, total: float, **style: Any) -> None:
        if not self._is_shown:
            return
        try:
            if stage != self._stage:
                from tqdm import tqdm

                self.close()
                interval = 0.1 if sys.stderr.isatty() else LOG_SECONDS
                self._bar = tqdm(
                    desc=stage, total=total, initial=initial, mininterval=interval, miniters=0, **style
                )
                self._stage = stage
            self._bar.total = total
            self._bar.update(done - self._bar.n)
        except OSError:  # nobody listens any more, which is no reason to lose the run
            self._is_shown = False

    def close(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.close()
        self._bar, self._stage = None, ""
