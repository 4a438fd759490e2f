"""Passes over all of a cache's frames, for warm-up's fits. The padding of its rows is zero."""

import numpy as np

from pytrack._core.kernels cimport Frame, filter_scratch_size
from pytrack._core.likelihood cimport Cache, Pixels, frame_at

cdef enum:
    BAND_ROWS = 64  # are summed over all frames at a time, so that their sums stay in the processor's cache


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
    cdef const float[::1] heights = by_frame(pixels, wave)
    cdef float[:, :, ::1] sums = np.zeros(cache.planes.shape[1:], np.float32)
    cdef Frame frame, band = pixels.first_frame
    cdef int t, top = 0
    with nogil:
        while top < pixels.first_frame.height:
            band.weighted, band.weights = &sums[top, 0, 0], &sums[top, 1, 0]
            band.height = min(<int>BAND_ROWS, pixels.first_frame.height - top)
            for t in range(pixels.count):
                if heights[t]:
                    frame = frame_at(pixels, pixels.first + t)
                    frame.weighted += top * frame.stride
                    frame.weights += top * frame.stride
                    frame.height = band.height
                    pixels.kernels.add_frame(&frame, heights[t], &band)
            top += BAND_ROWS
    return np.swapaxes(sums, 0, 1)[..., : band.width].copy()


def line_sums(Cache cache not None):
    """Along each half of the rows, and of the columns. Both are ([weighted, weights], half, frame, line)."""
    cdef Pixels *pixels = &cache.pixels
    cdef Frame frame = pixels.first_frame
    cdef float[:, :, :, ::1] rows = np.empty((pixels.count, 2, 2, frame.height), np.float32)
    cdef float[:, :, :, ::1] columns = np.zeros((pixels.count, 2, 2, frame.stride), np.float32)
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            pixels.kernels.line_sums(&frame, &rows[t, 0, 0, 0], &columns[t, 0, 0, 0])
    return np.moveaxis(rows, 0, 2), np.moveaxis(columns, 0, 2)[..., : frame.width]


def subtract_background(Cache cache not None, levels, scales, pattern):
    """From each frame's residual, its level and its scale times the pattern."""
    cdef Pixels *pixels = &cache.pixels
    cdef float[:, ::1] values = with_stride(pixels, pattern)
    cdef const float[::1] each_level = by_frame(pixels, levels), each_scale = by_frame(pixels, scales)
    cdef Frame frame
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            pixels.kernels.subtract_pattern(&frame, &values[0, 0], each_level[t], each_scale[t])


def subtract_stripes(Cache cache not None, rows, columns):
    """From the residual, offsets by (frame, row) and by (frame, column)."""
    cdef Pixels *pixels = &cache.pixels
    cdef Frame line = pixels.first_frame
    cdef int t, row, height = line.height
    cdef const float[:, ::1] by_row = np.full((pixels.count, height), rows, np.float32)
    padded = np.zeros((pixels.count, line.stride), np.float32)
    padded[:, : line.width] = columns
    cdef const float[:, ::1] by_column = padded
    with nogil:
        for t in range(pixels.count):
            line = frame_at(pixels, pixels.first + t)
            line.height = 1
            for row in range(height):
                pixels.kernels.subtract_pattern(&line, &by_column[t, 0], by_row[t, row], 1)
                line.weighted += line.stride
                line.weights += line.stride


def over_least_weights(Cache cache not None, int start, const float[::1] shares, const float[:, ::1] least):
    """Weighted residuals over their weights times a share, or over `least` if that is more.

    There is a frame for each share, from the cache's frame `start` on.
    """
    cdef Pixels *pixels = &cache.pixels
    cdef Frame frame = pixels.first_frame
    cdef Py_ssize_t t, row, i, count = shares.shape[0]
    if not 0 <= start <= pixels.count - count or np.shape(least) != (frame.height, frame.width):
        raise ValueError("the frames do not fit the cache")
    quotients = np.empty((count, frame.height, frame.width), np.float32)
    cdef float[:, :, ::1] out = quotients
    cdef float share
    with nogil:
        for t in range(count):
            frame, share = frame_at(pixels, pixels.first + start + t), shares[t]
            for row in range(frame.height):
                for i in range(frame.width):
                    out[t, row, i] = frame.weighted[i] / max(share * frame.weights[i], least[row, i])
                frame.weighted += frame.stride
                frame.weights += frame.stride
    return quotients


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
