"""What a reading library only logs, as warnings for the user."""

from __future__ import annotations

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

MAX_SHOWN = 3  # a damaged file can give one for each page
_SPEAKER = re.compile(r"^(<[^>]*> )+")  # tifffile starts with the objects that speak


class _Collector(logging.Handler):
    def __init__(self, library: str) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[str] = []
        self._library, self._thread = library, threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        warning = f"Reading the file, {self._library} reported: {_SPEAKER.sub('', record.getMessage())[:200]}"
        is_new = warning not in self.warnings and len(self.warnings) < MAX_SHOWN
        if is_new and threading.get_ident() == self._thread:
            self.warnings.append(warning)


@contextmanager
def logged_warnings(library: str) -> Iterator[list[str]]:
    """Yields a list, which gathers what this thread makes the library log within the block."""
    logger, collector = logging.getLogger(library), _Collector(library)
    logger.addHandler(collector)
    try:
        yield collector.warnings
    finally:
        logger.removeHandler(collector)
