"""SciPy's Gaussian filter over the last two axes, in single precision, which vectors make much faster."""

import numpy as np

from libc.string cimport memcpy

from pytrack._core.kernels cimport ROW_PADDING, Kernels, select_kernels


cdef inline Py_ssize_t mirrored(Py_ssize_t index, Py_ssize_t size) noexcept nogil:
    index = (index if index >= 0 else -1 - index) % (2 * size)
    return index if index < size else 2 * size - 1 - index


def gaussian_filter(images, double sigma, bint mirrors=True, double truncate=4):
    """Beyond its edges an image is mirrored, or else zero."""
    cdef const Kernels *kernels = select_kernels(None)
    cdef Py_ssize_t height = images.shape[images.ndim - 2], width = images.shape[images.ndim - 1]
    cdef const float[:, :, ::1] given = np.ascontiguousarray(images, np.float32).reshape(-1, height, width)
    cdef float[:, :, ::1] out = np.empty_like(given)
    cdef int radius = <int>(truncate * sigma + 0.5)
    bell = np.exp(-((np.arange(radius + 1) / sigma) ** 2) / 2)
    cdef float[::1] taps = (bell / (2 * bell.sum() - 1)).astype(np.float32)
    cdef Py_ssize_t t, row, k, stride = width + ROW_PADDING
    cdef float[:, ::1] tall = np.zeros((height + 2 * radius, stride), np.float32)
    cdef float[:, ::1] lines = np.zeros((2, stride + 2 * radius), np.float32)
    cdef float *wide = &lines[0, radius]
    with nogil:
        for t in range(given.shape[0]):
            for row in range(-radius * mirrors, height + radius * mirrors):
                memcpy(&tall[radius + row, 0], &given[t, mirrored(row, height), 0], width * sizeof(float))
            for row in range(height):
                kernels.convolve(&tall[radius + row, 0], stride, &taps[0], radius, width, wide)
                for k in range(radius * mirrors):
                    wide[-1 - k] = wide[k if k < width else mirrored(k, width)]
                    wide[width + k] = wide[width - 1 - k if k < width else mirrored(width + k, width)]
                kernels.convolve(wide, 1, &taps[0], radius, width, &lines[1, 0])
                memcpy(&out[t, row, 0], &lines[1, 0], width * sizeof(float))
    return np.reshape(out, images.shape)
