"""Life under a cap on memory, as `ulimit -v` and some schedulers set."""

from __future__ import annotations

import errno
import mmap
import sys

from pytrack.errors import InputError
from pytrack.memory_caps import memory_caps

OUT_OF_MEMORY = "Out of memory. Give the job more, or track a part of the movie with --frames."
# Bytes of address space, and of data, that NumPy, SciPy and pandas need to load and start. With less, their
# OpenBLAS may retry for ever or end the process.
_NEEDED = {"RLIMIT_AS": 320 << 20, "RLIMIT_DATA": 210 << 20}
_BLAS_SIDE = 200  # of a matrix large enough that BLAS takes its work buffer


def prepare_for_cap() -> None:
    """Refuses a cap that is too low to start under, and makes BLAS take its buffers while there is room."""
    caps = memory_caps()
    for name, cap in caps.items():
        if cap < _NEEDED[name] and "numpy" not in sys.modules:
            raise InputError(
                f"This job may use {cap >> 20} MB of memory ({name}), and pytrack needs "
                f"{_NEEDED[name] >> 20} MB to start, and more for the movie. Raise the limit."
            )
    if caps:
        import numpy as np
        from scipy import linalg

        matrix = np.eye(_BLAS_SIDE)
        linalg.solve(matrix @ (matrix + 1), matrix)


def require_room(size: int) -> None:
    """Call before large imports: Python can spin for ever if memory runs out in the middle of one."""
    if memory_caps():
        try:
            mmap.mmap(-1, size, mmap.MAP_PRIVATE).close()
        except OSError:
            raise MemoryError from None


def is_out_of_memory(error: BaseException) -> bool:
    """Under a cap, a library that cannot be mapped or a thread that cannot start has an error of its own."""
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    signs = ("failed to map", "cannot map", "cannot allocate", "can't start new thread", "bad_alloc")
    if memory_caps() and any(sign in str(error).lower() for sign in signs):
        return True
    return error.__cause__ is not None and is_out_of_memory(error.__cause__)
