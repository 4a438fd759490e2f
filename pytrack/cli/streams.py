"""Standard output and error that outlast their reader: a closed terminal or pipe must not cost a run."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from pytrack.errors import InputError

_NO_READER = (errno.EPIPE, errno.EIO, errno.EBADF, errno.ECONNRESET, errno.EINVAL)  # the last on Windows


class _Tolerant:
    """Drops what nobody reads. Other failures, such as a full disk, matter only if it holds the answer."""

    def __init__(self, stream: TextIO, holds_answer: bool) -> None:
        self._stream, self._holds_answer = stream, holds_answer
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # µ, or a file's name, in an ASCII locale

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            with suppress(OSError), open(os.devnull, "wb") as sink:  # or Python fails again as it exits
                os.dup2(sink.fileno(), self._stream.fileno())
            if self._holds_answer and error.errno not in _NO_READER:
                raise InputError(f"Cannot write to standard output: {error.strerror}.") from error


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Python has None for a stream that was closed from the start."""
    with ExitStack() as cleanup:
        out, err = (
            stream or cleanup.enter_context(open(os.devnull, "w")) for stream in (sys.stdout, sys.stderr)
        )
        tolerant: list[Any] = [_Tolerant(out, holds_answer=True), _Tolerant(err, holds_answer=False)]
        with redirect_stdout(tolerant[0]), redirect_stderr(tolerant[1]):
            yield
