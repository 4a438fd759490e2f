"""Greedy detection for the start, and least-squares positions for the table. Neither is part of the chain."""

import numpy as np

from libc.math cimport sqrtf

from pytrack._core.kernels cimport Frame, Overlap, Peak
from pytrack._core.likelihood cimport Cache, frame_at, measure, paint
from pytrack._core.prior cimport brightness_of
from pytrack._core.psf cimport shape_at, shape_of, sharpest_width, width_of
from pytrack._core.spots cimport lit_spot
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, follow_in_grid, insert, reserve, spot_at, spots_in_box,
    spots_near,
)

cdef float OFF_CENTRE_LOSS = 0.3  # sd that a peak loses by lying between pixels
cdef float BLUR_PENALTY = 1.5  # nats that a blurred shape must gain over the sharp one


cdef inline float clip(float value, float low, float high) noexcept nogil:
    return min(max(value, low), high)


cdef Slopes fit_spot(
    Pixels *pixels, Spot *spot, Box box, const PositionPrior *position_prior, int steps
) noexcept nogil:
    """Set the position, kept on the box's pixels, and the best intensity. Returns the sums there."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef float longest = <float>0.7 * width_of(&pixels.psf, spot), intensity
    cdef float[2] shift, offset
    cdef Slopes sums
    cdef int axis
    while True:
        sums = pixels.kernels.slopes(&frame, shape_of(&pixels.psf, spot), spot.x, spot.y)
        pixels.patches += 1
        intensity = sums.overlap.match / sums.overlap.energy if sums.overlap.energy > 0 else 0
        spot.intensity = intensity
        if steps == 0 or intensity <= 0:
            return sums
        steps -= 1
        offset[0], offset[1] = spot.x - position_prior.x, spot.y - position_prior.y
        for axis in range(2):
            shift[axis] = (
                intensity * (sums.match[axis] - intensity * sums.cross[axis])
                - position_prior.precision[axis] * offset[axis]
            ) / (intensity * intensity * sums.energy[axis] + position_prior.precision[axis] + <float>0.1)
        spot.x = clip(spot.x + clip(shift[0], -longest, longest), box.left - 0.49, box.right - 0.51)
        spot.y = clip(spot.y + clip(shift[1], -longest, longest), box.top - 0.49, box.bottom - 0.51)


cdef inline float signal_to_noise(Overlap overlap) noexcept nogil:
    return overlap.match / sqrtf(overlap.energy) if overlap.energy > 0 else 0


cdef float fit_freely(SpotGraph *graph, Spot *spot) noexcept nogil:
    """Position, intensity and blur. Returns the signal-to-noise ratio."""
    cdef PositionPrior none = PositionPrior(0, 0, [0, 0])
    cdef Box box = whole_frame(graph.pixels)
    cdef float score, best = 0
    cdef int level, chosen = spot.blur
    if graph.prior.blur.count > 1:
        fit_spot(graph.pixels, spot, box, &none, 1)
        for level in range(graph.prior.blur.count):
            spot.blur = level
            score = max(signal_to_noise(measure(graph.pixels, spot)), <float>0)
            score = score * score / 2 - BLUR_PENALTY * (level > 0)
            if score > best:
                best, chosen = score, level
        spot.blur = chosen
    score = signal_to_noise(fit_spot(graph.pixels, spot, box, &none, 2).overlap)
    spot.intensity = max(spot.intensity, <float>1.2 * graph.prior.floor)
    spot.brightness = brightness_of(graph.prior, spot.intensity)
    return score


def detect(Window window not None, float threshold, float separation):
    """Add a spot at each peak above `threshold` sd that is `separation` widths from the others; refit all."""
    cdef SpotGraph *graph = &window.graph
    cdef Pixels *pixels = graph.pixels
    cdef float[::1] scratch = np.empty(filter_scratch_size(pixels), np.float32)
    cdef int room = pixels.first_frame.width * pixels.first_frame.height // 4 + 1
    cdef int[:, ::1] storage = np.empty((room, 3), np.intc)
    cdef Peak *peaks = <Peak *>&storage[0, 0]
    cdef int frame, level, k, count, added
    cdef Frame view
    with nogil:
        for frame in range(graph.begin, graph.end):
            view, added = frame_at(pixels, frame), 0
            for level in range(0, graph.prior.blur.count, 3):
                count = pixels.kernels.find_peaks(
                    &view, shape_at(&pixels.psf, level), whole_frame(pixels), threshold - OFF_CENTRE_LOSS,
                    &scratch[0], peaks, room
                )
                if reserve(graph, count):
                    for k in range(count):
                        added += add_at_peak(graph, frame, level, peaks[k], threshold, separation)
            if added:
                refit_frame(graph, frame)
    window.check_memory()


cdef bint add_at_peak(
    SpotGraph *graph, int frame, int level, Peak peak, float threshold, float separation
) noexcept nogil:
    cdef int near[MAX_NEIGHBOURS]
    cdef Spot spot = lit_spot(frame, peak.x, peak.y)
    spot.blur = level
    if fit_freely(graph, &spot) < threshold:
        return False
    if spots_near(graph, frame, spot.x, spot.y, separation * sharpest_width(&graph.pixels.psf), near):
        return False
    insert(graph, &spot)
    paint(graph.pixels, &spot, spot.intensity)
    return True


cdef void refit_frame(SpotGraph *graph, int frame) noexcept nogil:
    cdef Spot *spot
    cdef int k
    for k in range(spots_in_box(graph, frame, everywhere(), graph.order)):
        spot = spot_at(graph, graph.order[k])
        if spot.lit:
            paint(graph.pixels, spot, -spot.intensity)
            fit_freely(graph, spot)
            paint(graph.pixels, spot, spot.intensity)
            follow_in_grid(graph, graph.order[k])


def fit_positions(Cache cache not None, const Spot[::1] spots):
    """(x, y) of each spot from its own frame alone, with the others, all in the cache, subtracted."""
    positions = np.empty((spots.shape[0], 2), np.float32)
    cdef float[:, ::1] position = positions
    cdef Pixels *pixels = &cache.pixels
    cdef PositionPrior none = PositionPrior(0, 0, [0, 0])
    cdef Spot spot
    cdef Py_ssize_t i
    cdef int x, y, leash
    with nogil:
        for i in range(spots.shape[0]):
            spot = spots[i]
            if 0 <= spot.frame - pixels.first < pixels.count:
                # A spot that noise hides in this frame would otherwise walk off to the nearest bump.
                x, y = <int>(spot.x + 0.5), <int>(spot.y + 0.5)
                leash = <int>(1.5 * width_of(&pixels.psf, &spot) + 1)
                paint(pixels, &spots[i], -spots[i].intensity)
                fit_spot(pixels, &spot, Box(x - leash, y - leash, x + leash + 1, y + leash + 1), &none, 5)
                paint(pixels, &spots[i], spots[i].intensity)
            position[i, 0], position[i, 1] = spot.x, spot.y
    return positions


def count_peaks(Cache cache not None, float threshold):
    """Per frame, the peaks of the residual that stand `threshold` sd above the noise."""
    cdef Pixels *pixels = &cache.pixels
    cdef float[::1] scratch = np.empty(filter_scratch_size(pixels), np.float32)
    cdef int[:, ::1] peaks = np.empty((10_000, 3), np.intc)
    counts = np.empty(pixels.count, np.intc)
    cdef int[::1] count = counts
    cdef Frame frame
    cdef int t
    with nogil:
        for t in range(pixels.count):
            frame = frame_at(pixels, pixels.first + t)
            count[t] = pixels.kernels.find_peaks(
                &frame, shape_at(&pixels.psf, 0), whole_frame(pixels), threshold, &scratch[0],
                <Peak *>&peaks[0, 0], peaks.shape[0],
            )
    return counts
