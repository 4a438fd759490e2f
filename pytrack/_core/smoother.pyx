"""Where each spot lies on average, given all else in a draw. Averaging that leaves far less noise than draws.

The shift is a Newton step of the whole track: Σ times the log posterior's slope. In the posterior the slope
has the mean zero, so for any Σ that does not follow the draw, the shifted place has the draw's mean.
"""

import numpy as np

from pytrack._core.kernels cimport Frame, Shape, Slopes
from pytrack._core.likelihood cimport frame_at, prefetch
from pytrack._core.motion cimport Spring, spring_between
from pytrack._core.psf cimport shape_of
from pytrack._core.spots cimport NONE, Spot
from pytrack._core.window cimport SpotGraph, Window, neighbour, spot_at, starts_run

cdef float MIN_PRECISION = 0.3  # 1/px²: a spot that nothing holds is still hemmed in by the field's edge


cdef struct Row:             # of one axis's tridiagonal system
    float diagonal, pull
    float coupling           # with the row before


def smooth(Window window not None):
    """(spot, [shift, variance], [x, y]) in the order of `window.spots()`. Zeros for the frozen frame."""
    cdef SpotGraph *graph = &window.graph
    by_slot = np.zeros((graph.used, 2, 2), np.float32)
    cdef float[:, :, ::1] out = by_slot
    cdef float[:, ::1] rows = np.empty((2 * (graph.stop - graph.first), 3), np.float32)
    cdef int index
    with nogil:
        for index in range(graph.used):
            if starts_run(graph, index):
                smooth_run(graph, index, <Row *>&rows[0, 0], &out[0, 0, 0])
    return by_slot[window.slots()]


cdef void smooth_run(SpotGraph *graph, int index, Row *rows, float *out) noexcept nogil:
    cdef int axis, count = 0, last = index
    cdef Row *row
    cdef float share
    cdef float[2] shift = [0, 0], variance = [0, 0]
    while index != NONE and spot_at(graph, index).frame < graph.end:
        row = rows + 2 * count
        fill_rows(graph, index, row)
        for axis in range(2 * (count > 0)):
            share = row[axis].coupling / row[axis - 2].diagonal
            row[axis].diagonal = max(row[axis].diagonal - share * row[axis].coupling, MIN_PRECISION)
            row[axis].pull += share * row[axis - 2].pull
        count, last, index = count + 1, index, neighbour(graph, index, 1)
    for index in range(count - 1, -1, -1):
        row = rows + 2 * index
        for axis in range(2):
            share = row[axis + 2].coupling / row[axis].diagonal if index + 1 < count else 0
            shift[axis] = row[axis].pull / row[axis].diagonal + share * shift[axis]
            variance[axis] = 1 / row[axis].diagonal + share * share * variance[axis]
            out[4 * <size_t>last + axis], out[4 * <size_t>last + 2 + axis] = shift[axis], variance[axis]
        last = neighbour(graph, last, -1)


cdef inline void fill_rows(SpotGraph *graph, int index, Row *rows) noexcept nogil:
    cdef const Spot *spot = spot_at(graph, index)
    cdef int axis, before = neighbour(graph, index, -1)
    cdef Frame frame = frame_at(graph.pixels, spot.frame)
    cdef Shape shape = shape_of(&graph.pixels.psf, spot)
    cdef float intensity = spot.intensity * spot.lit, information
    cdef Spring spring
    if spot.next != NONE and spot.frame + 1 < graph.end:
        prefetch(graph.pixels, spot_at(graph, spot.next), spot.frame + 1)
    cdef Slopes sums = graph.pixels.kernels.slopes(&frame, &shape, spot.x, spot.y)
    graph.pixels.patches += 1
    for axis in range(2):
        information = intensity * intensity * sums.energy[axis]
        rows[axis] = Row(information, intensity * sums.match[axis], 0)
        if before != NONE:
            spring = spring_between(&graph.prior.motion, spot_at(graph, before), spot, axis)
            rows[axis] = Row(information + spring.stiffness, rows[axis].pull - spring.force, spring.stiffness)
        if spot.next != NONE:
            spring = spring_between(&graph.prior.motion, spot, spot_at(graph, spot.next), axis)
            rows[axis].diagonal += spring.stiffness
            rows[axis].pull += spring.force
        rows[axis].diagonal = max(rows[axis].diagonal, MIN_PRECISION)
