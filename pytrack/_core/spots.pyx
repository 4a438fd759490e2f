"""The NumPy view of a spot, and the passes over all spots that are slow in NumPy."""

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


def rows_between(const int32_t[:] frames, Py_ssize_t start, Py_ssize_t stop):
    """The slice of sorted frames that lie in a range. NumPy's search would copy a table's column."""
    return slice(count_before(frames, start), count_before(frames, stop))


cdef Py_ssize_t count_before(const int32_t[:] frames, Py_ssize_t frame) noexcept:
    cdef Py_ssize_t middle, low = 0, high = frames.shape[0]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if frames[middle] < frame else (low, middle)
    return low


def list_links(const int32_t[::1] successors):
    """The rows at the earlier and the later end of each link, and those that no link leads to."""
    cdef Py_ssize_t i, links = 0, births = 0, count = successors.shape[0]
    arrays = [np.empty(count, np.intp) for _ in range(3)]
    cdef Py_ssize_t[::1] earlier = arrays[0], later = arrays[1], first = arrays[2]
    cdef uint8_t[::1] follows = np.zeros(count, np.uint8)
    with nogil:
        for i in range(count):
            if 0 <= successors[i] < count:
                earlier[links], later[links], follows[successors[i]] = i, successors[i], True
                links += 1
        for i in range(count):
            first[births] = i
            births += not follows[i]
    return arrays[0][:links], arrays[1][:links], arrays[2][:births].copy()


def join_spots(list pieces):
    """One array from those of successive windows, whose links count from their own first spots."""
    array = np.empty(sum(map(len, pieces)), SPOT)
    cdef Spot[::1] joined = array
    cdef const Spot[::1] piece
    cdef Py_ssize_t i, offset = 0
    for piece in pieces:
        for i in range(piece.shape[0]):
            joined[offset + i] = piece[i]
            joined[offset + i].next += offset * (piece[i].next >= 0)
        offset += piece.shape[0]
    return array


def look_up(const uint8_t[:, ::1] image, float origin, const float[:] x, const float[:] y):
    """The pixels at these places, which count from `origin`. The edge stands for all beyond it."""
    array = np.empty(x.shape[0], np.uint8)
    cdef uint8_t[::1] values = array
    cdef Py_ssize_t i
    if y.shape[0] != x.shape[0] or not image.shape[0] * image.shape[1]:
        raise ValueError("need an image, and a y for each x")
    with nogil:
        for i in range(x.shape[0]):
            values[i] = image[line_at(y[i] + origin, image.shape[0]), line_at(x[i] + origin, image.shape[1])]
    return array


cdef inline Py_ssize_t line_at(float place, Py_ssize_t count) noexcept nogil:
    return <Py_ssize_t>min(place, <float>(count - 1)) if place > 0 else 0
