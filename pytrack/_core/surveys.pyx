"""Passes over all of a cache's frames, for warm-up's fits. The padding of its rows is zero."""

import numpy as np

from pytrack._core.kernels cimport Frame, filter_scratch_size
from pytrack._core.likelihood cimport Cache, Pixels, frame_at


cdef float[:, ::1] with_stride(const Pixels *pixels, image):
    padded = np.zeros((pixels.first_frame.height, pixels.first_frame.stride), np.float32)
    padded[:, : pixels.first_frame.width] = image
    return padded


cdef const float[::1] by_frame(const Pixels *pixels, values):
    return np.full(pixels.count, values, np.float32)


def pattern_sums(Cache cache not None, pattern):
    """(5, frame): the weighted residual times 1 and the pattern; the weights times those, and its square."""
    cdef Pixels *pixels = &cache.pixels
    cdef float[:, ::1] values = with_stride(pixels, pattern)
    cdef double[:, ::1] sums = np.empty((pixels.count, 5))
    cdef Frame frame
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            pixels.kernels.pattern_sums(&frame, &values[0, 0], &sums[t, 0])
    return np.transpose(sums)


def pixel_sums(Cache cache not None, wave):
    """Two images, over the frames: the weighted residual times the wave, and the weights times its square."""
    cdef Pixels *pixels = &cache.pixels
    cdef Frame frame = pixels.first_frame
    cdef const float[::1] heights = by_frame(pixels, wave)
    cdef float[:, :, ::1] sums = np.zeros((2, frame.height, frame.width), np.float32)
    cdef int t, row
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            for row in range(frame.height if heights[t] else 0):
                add_row(&sums[0, row, 0], heights[t], frame.weighted + row * frame.stride, frame.width)
                add_row(&sums[1, row, 0], heights[t] ** 2, frame.weights + row * frame.stride, frame.width)
    return np.asarray(sums)


cdef inline void add_row(float *sums, float factor, const float *values, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        sums[i] += factor * values[i]


def line_sums(Cache cache not None):
    """Along each half of the rows, and of the columns. Both are ([weighted, weights], half, frame, line)."""
    cdef Pixels *pixels = &cache.pixels
    cdef Frame frame = pixels.first_frame
    cdef float[:, :, :, ::1] rows = np.empty((2, pixels.count, 2, frame.height), np.float32)
    cdef float[:, :, :, ::1] columns = np.zeros((2, pixels.count, 2, frame.stride), np.float32)
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            pixels.kernels.line_sums(&frame, frame.weighted, &rows[0, t, 0, 0], &columns[0, t, 0, 0])
            pixels.kernels.line_sums(&frame, frame.weights, &rows[1, t, 0, 0], &columns[1, t, 0, 0])
    return np.swapaxes(rows, 1, 2), np.swapaxes(columns, 1, 2)[..., : frame.width]


def subtract_background(Cache cache not None, levels, scales, pattern):
    """From each frame's residual, its level and its scale times the pattern."""
    cdef Pixels *pixels = &cache.pixels
    cdef float[:, ::1] values = with_stride(pixels, pattern)
    cdef const float[::1] each_level = by_frame(pixels, levels), each_scale = by_frame(pixels, scales)
    cdef const float *image = &values[0, 0]
    cdef float level, scale
    cdef Frame frame
    cdef Py_ssize_t t, row, i
    with nogil:
        for t in range(pixels.count):
            frame, level, scale = frame_at(pixels, pixels.first + t), each_level[t], each_scale[t]
            for row in range(frame.height):
                for i in range(row * frame.stride, row * frame.stride + frame.width):
                    frame.weighted[i] -= frame.weights[i] * (level + scale * image[i])


def mean_roughness(Cache cache not None):
    """Each frame's variance over the model's, or NaN, from what sets a pixel apart from its neighbours."""
    cdef Pixels *pixels = &cache.pixels
    cdef float[::1] scratch = np.empty(filter_scratch_size(pixels.first_frame.width), np.float32)
    cdef double[::1] means = np.empty(pixels.count)
    cdef Frame frame
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            means[t] = pixels.kernels.mean_roughness(&frame, &scratch[0])
    return np.asarray(means)
