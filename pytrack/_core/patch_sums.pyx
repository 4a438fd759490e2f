"""Sums over the pixels about some spots, in coordinates that give each the profile's own round shape."""

import numpy as np

from libc.math cimport expf, rintf, sqrtf
from libc.string cimport memset

from pytrack._core.kernels cimport ROW_PADDING, Box, Frame, Shape
from pytrack._core.likelihood cimport Cache, Pixels, frame_at
from pytrack._core.psf cimport elongation_of, shape_of, shown_size
from pytrack._core.spots cimport Spot

cdef enum:
    ORDER = 4  # the highest power in `power_sums`
    POWERS = 2 * ORDER + 1


cdef struct Patch:
    Frame frame
    Box box
    float xx, xy, yy  # from an offset in pixels to one in the circle's coordinates


cdef Patch patch_about(const Pixels *pixels, const Spot *spot, int radius, float unit) noexcept nogil:
    """Empty for a spot that is in none of the cache's frames, or far outside."""
    cdef Patch patch = Patch(pixels.first_frame, Box(0, 0, 0, 0), 0, 0, 0)
    if not (0 <= spot.frame - pixels.first < pixels.count and -1e6 < spot.x < 1e6 and -1e6 < spot.y < 1e6):
        return patch
    cdef int column = <int>rintf(spot.x), row = <int>rintf(spot.y)
    cdef float half = sqrtf((1 + elongation_of(spot).mean) / 2), scale = expf(-shown_size(spot)) / unit
    patch.frame = frame_at(pixels, spot.frame)
    patch.box.left, patch.box.right = max(column - radius, 0), min(column + radius + 1, patch.frame.width)
    patch.box.top, patch.box.bottom = max(row - radius, 0), min(row + radius + 1, patch.frame.height)
    patch.xx = scale * (half - spot.stretch / (2 * half))
    patch.yy = scale * (half + spot.stretch / (2 * half))
    patch.xy = -scale * spot.shear / (2 * half)
    return patch


def ring_sums(Cache cache not None, const Spot[::1] spots, int radius, float ring_width, int rings):
    """Each spot's mean squared score, and its (spot, sum, ring) sums, in a square of this radius.

    They are of the weights, the weighted residual with the spot put back, and weight times squared distance.
    """
    cdef Pixels *pixels = &cache.pixels
    misfits, sums = np.zeros(spots.shape[0]), np.zeros((spots.shape[0], rings, 3))
    cdef double[::1] misfit = misfits
    cdef double[:, :, ::1] out = sums
    cdef float[:, ::1] light = np.empty((2 * radius + 1, 2 * radius + 1 + ROW_PADDING), np.float32)
    cdef Frame own = Frame(&light[0, 0], NULL, light.shape[1], 0, 0)
    cdef Patch patch
    cdef Shape shape
    cdef Py_ssize_t s, row, column, ring, count
    cdef float dx, dy, squares, weight, weighted, total, area = ring_width * ring_width
    with nogil:
        for s in range(spots.shape[0]):
            patch = patch_about(pixels, &spots[s], radius, ring_width)
            shape = shape_of(&pixels.psf, &spots[s])
            own.width, own.height = patch.box.right - patch.box.left, patch.box.bottom - patch.box.top
            memset(own.weighted, 0, light.shape[0] * light.shape[1] * sizeof(float))
            pixels.kernels.render(
                &own, &shape, spots[s].x - patch.box.left, spots[s].y - patch.box.top, spots[s].intensity
            )
            total, count = 0, 0
            for row in range(patch.box.top, patch.box.bottom):
                dy = row - spots[s].y
                for column in range(patch.box.left, patch.box.right):
                    dx = column - spots[s].x
                    squares = (patch.xx * dx + patch.xy * dy) ** 2 + (patch.xy * dx + patch.yy * dy) ** 2
                    weight = patch.frame.weights[row * patch.frame.stride + column]
                    if not (squares < rings * rings and weight > 0):
                        continue
                    weighted = patch.frame.weighted[row * patch.frame.stride + column]
                    total, count = total + weighted * weighted / weight, count + 1
                    ring = min(<int>sqrtf(squares), rings - 1)
                    out[s, ring, 0] += weight
                    out[s, ring, 1] += weighted + weight * light[row - patch.box.top, column - patch.box.left]
                    out[s, ring, 2] += weight * squares * area
            misfit[s] = total / max(count, 1)
    return misfits, sums.swapaxes(1, 2)


def power_sums(Cache cache not None, const Spot[::1] spots, int radius, float width):
    """With x and y in widths, and their unit bell b, in a square of this radius about each spot:

    (spot, i, j) sums of the weighted residual times b x^i y^j, for i + j up to 4; the same of the weights
    times b² x^i y^j, up to 8; and the mean of the weights times √b, over the flank √b (1 - b)².
    """
    cdef Pixels *pixels = &cache.pixels
    sums = (
        np.zeros((spots.shape[0], ORDER + 1, ORDER + 1)),
        np.zeros((spots.shape[0], POWERS, POWERS)),
        np.zeros(spots.shape[0]),
    )
    cdef double[:, :, ::1] pulls = sums[0], energies = sums[1]
    cdef double[::1] on_flank = sums[2]
    cdef Patch patch
    cdef Py_ssize_t s, row, column, left, top, at
    cdef double dx, dy, x, y, root, bell, flank, flanks
    with nogil:
        for s in range(spots.shape[0]):
            patch, flanks = patch_about(pixels, &spots[s], radius, width), 1e-9
            if patch.box.left >= patch.box.right or patch.box.top >= patch.box.bottom:
                continue
            left, top = <int>rintf(spots[s].x) - radius, <int>rintf(spots[s].y) - radius
            for row in range(top, top + 2 * radius + 1):
                for column in range(left, left + 2 * radius + 1):
                    dx, dy, at = column - spots[s].x, row - spots[s].y, row * patch.frame.stride + column
                    x, y = patch.xx * dx + patch.xy * dy, patch.xy * dx + patch.yy * dy
                    root = expf(max(-(x * x + y * y) / 4, -40.0))
                    bell = root * root
                    flank = root * (1 - bell) ** 2
                    flanks += flank
                    if patch.box.top <= row < patch.box.bottom and patch.box.left <= column < patch.box.right:
                        on_flank[s] += flank * root * patch.frame.weights[at]
                        add_powers(&pulls[s, 0, 0], ORDER + 1, patch.frame.weighted[at] * bell, x, y)
                        add_powers(&energies[s, 0, 0], POWERS, patch.frame.weights[at] * bell * bell, x, y)
            on_flank[s] /= flanks
    return sums


cdef inline void add_powers(double *sums, int count, double value, double x, double y) noexcept nogil:
    cdef double[POWERS] terms
    cdef int i, j
    for j in range(count):
        terms[j], value = value, value * y
    value = 1
    for i in range(count):
        for j in range(count - i):
            sums[i * count + j] += value * terms[j]
        value *= x
