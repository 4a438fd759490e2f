"""The NumPy view of a spot, and the walk from links to tracks."""

import numpy as np

SPOT = np.dtype(
    [("frame", "i4"), ("next", "i4")]
    + [(name, "f4") for name in ("x", "y", "vx", "vy", "brightness", "intensity", "size", "stretch", "shear")]
    + [(name, "u1") for name in ("state", "blur", "lit", "dormant")]
)


def number_tracks(const int32_t[:] successors):
    """Each spot's track, counted in order of birth. A successor comes later in the array than its spot."""
    cdef Py_ssize_t i, count = successors.shape[0]
    cdef int32_t tracks = 0
    numbers = np.full(count, NONE, np.int32)
    cdef int32_t[::1] number = numbers
    with nogil:
        for i in range(count):
            if number[i] == NONE:
                number[i] = tracks
                tracks += 1
            if i < successors[i] < count:
                number[successors[i]] = number[i]
    return numbers
