# The incremental image likelihood: a weighted residual and its weights, for a run of frames.

from pytrack._core.kernels cimport Frame, Kernels, Overlap, Shape, pt_prefetch
from pytrack._core.psf cimport Psf, core_peak, patch_radius, shape_of
from pytrack._core.spots cimport Spot


cdef struct Pixels:
    const Kernels *kernels
    Frame first_frame
    Py_ssize_t frame_stride
    int first, count           # the frames held, in the movie's numbering
    Psf psf
    float variance, gain, misfit  # typical noise; scales proposals, never the likelihood
    long long patches          # work done: spots painted or measured, and particles scored


cdef class Cache:
    cdef Pixels pixels
    cdef readonly double spots_gain  # in log likelihood, of the spots built in since `set_frames`
    cdef readonly object planes  # (capacity, row, [weighted, weights], padded column)


cdef inline Frame frame_at(const Pixels *pixels, int frame) noexcept nogil:
    cdef Frame view = pixels.first_frame
    view.weighted += (frame - pixels.first) * pixels.frame_stride
    view.weights += (frame - pixels.first) * pixels.frame_stride
    return view


cdef inline void prefetch(const Pixels *pixels, const Spot *spot) noexcept nogil:
    cdef Frame frame = frame_at(pixels, spot.frame)
    pt_prefetch(&frame, patch_radius(shape_of(&pixels.psf, spot)), spot.x, spot.y)


cdef inline Overlap paint(Pixels *pixels, const Spot *spot, float intensity) noexcept nogil:
    """Explain `intensity` more counts at the spot. Returns the overlap from before."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    pixels.patches += 1
    return pixels.kernels.paint(&frame, shape_of(&pixels.psf, spot), spot.x, spot.y, intensity)


cdef inline Overlap measure(Pixels *pixels, const Spot *spot) noexcept nogil:
    cdef Frame frame = frame_at(pixels, spot.frame)
    pixels.patches += 1
    return pixels.kernels.measure(&frame, shape_of(&pixels.psf, spot), spot.x, spot.y)


cdef inline float position_information(
    const Pixels *pixels, const Shape *shape, float intensity
) noexcept nogil:
    """Roughly 1 / variance of one coordinate, from one frame's pixels."""
    cdef float peak = core_peak(shape, intensity)
    cdef float flank = <float>0.4 * (peak if peak > 0 else -peak)  # the signal where the slope is steep
    cdef float misfit = pixels.misfit * flank
    return <float>1.57 * peak * peak / (pixels.variance + pixels.gain * flank + misfit * misfit)
