"""Greedy detection for the start, and least-squares positions for the table. Neither is part of the chain."""

import numpy as np

from libc.math cimport sqrtf

from pytrack._core.kernels cimport MOMENTS, Frame, Moments, Overlap, Peak, Shape, filter_scratch_size
from pytrack._core.likelihood cimport Cache, frame_at, measure, measure_moments, paint, whole_frame
from pytrack._core.prior cimport TrackPrior, brightness_of
from pytrack._core.psf cimport MIN_SIZE, shape_of, sharpest_width, width_of
from pytrack._core.quadratic cimport MAX_VALUES, Quadratic, factorise, unwhiten
from pytrack._core.shape_prior cimport add_shape_prior, nearest_level, set_usual_shape
from pytrack._core.spots cimport lit_spot
from pytrack._core.window cimport (
    MAX_NEIGHBOURS, SpotGraph, Window, everywhere, follow_in_grid, insert, reserve, spot_at, spots_in_box,
    spots_near,
)

cdef float OFF_CENTRE_LOSS = 0.3  # sd that a peak loses by lying between pixels
cdef float BLUR_PENALTY = 1.5  # nats that a blurred shape must gain over the sharp one
cdef float SHAPE_STEP = 0.3  # the most by which one Gauss-Newton step changes size, stretch or shear
cdef float LARGEST = 1.4  # size: four times the width. Anything wider is background
cdef float LONGEST = 2.5  # stretch or shear: five times as long as wide
cdef float SETTLED = 0.005  # px: a step this short ends a fit
cdef int SHAPE_STEPS = 5


cdef inline float clip(float value, float low, float high) noexcept nogil:
    return min(max(value, low), high)


cdef Slopes fit_spot(
    Pixels *pixels, Spot *spot, Box box, const PositionPrior *position_prior, int steps
) noexcept nogil:
    """Set the position, kept on the box's pixels, and the best intensity. Returns the sums there."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    cdef float longest = <float>0.7 * width_of(&pixels.psf, spot), intensity
    cdef float[2] shift, offset
    cdef Slopes sums
    cdef int axis
    while True:
        sums = pixels.kernels.slopes(&frame, &shape, spot.x, spot.y)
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
        if shift[0] * shift[0] + shift[1] * shift[1] < SETTLED * SETTLED:
            return sums


cdef inline float signal_to_noise(Overlap overlap) noexcept nogil:
    return overlap.match / sqrtf(overlap.energy) if overlap.energy > 0 else 0


cdef inline Box with_rim(const Pixels *pixels, const TrackPrior *prior) noexcept nogil:
    cdef int rim = prior.zone_margin - 1
    return Box(-rim, -rim, pixels.first_frame.width + rim, pixels.first_frame.height + rim)


cdef void choose_level(SpotGraph *graph, Spot *spot) noexcept nogil:
    """The one whose usual shape fits best."""
    cdef PositionPrior none = PositionPrior(0, 0, [0, 0])
    cdef float score, best = 0
    cdef int level, chosen = spot.blur
    set_usual_shape(&graph.prior.shape, spot)
    if graph.prior.blur.count == 1:
        return
    fit_spot(graph.pixels, spot, with_rim(graph.pixels, graph.prior), &none, 1)
    for level in range(graph.prior.blur.count):
        spot.blur = level
        set_usual_shape(&graph.prior.shape, spot)
        score = max(signal_to_noise(measure(graph.pixels, spot)), <float>0)
        score = score * score / 2 - BLUR_PENALTY * (level > 0)
        if score > best:
            best, chosen = score, level
    spot.blur = chosen
    set_usual_shape(&graph.prior.shape, spot)


cdef bint improve_shape(Pixels *pixels, const TrackPrior *prior, Spot *spot) noexcept nogil:
    """One Gauss-Newton step of place and shape. False once they are within a small part of their error."""
    cdef Moments sums
    cdef Quadratic form
    cdef Box box = with_rim(pixels, prior)
    cdef double gain = 0
    cdef int j, k
    measure_moments(pixels, spot, True, &sums)
    if not sums.match[0] > 0 < sums.energy[0][0]:
        return False
    cdef double intensity = sums.match[0] / sums.energy[0][0], longest = 0.7 * width_of(&pixels.psf, spot)
    form.count = 3 + prior.shape.values
    for j in range(MOMENTS):
        form.pull[j] = intensity * (sums.match[j] - intensity * sums.energy[0][j])
        for k in range(MOMENTS):
            form.precision[j][k] = intensity * intensity * sums.energy[j][k] + (j == k) * 0.1 / longest**2
    add_shape_prior(&prior.shape, spot, &form.pull[3], &form.precision[3][3], MAX_VALUES)
    factorise(&form)
    for j in range(form.count):
        gain += form.pull[j] ** 2 / 2
    unwhiten(&form, form.pull)
    spot.x = clip(spot.x + clip(form.pull[1], -longest, longest), box.left - 0.49, box.right - 0.51)
    spot.y = clip(spot.y + clip(form.pull[2], -longest, longest), box.top - 0.49, box.bottom - 0.51)
    spot.size = clip(spot.size + clip(form.pull[3], -SHAPE_STEP, SHAPE_STEP), MIN_SIZE, LARGEST)
    if prior.shape.values > 1:
        spot.stretch = clip(spot.stretch + clip(form.pull[4], -SHAPE_STEP, SHAPE_STEP), -LONGEST, LONGEST)
        spot.shear = clip(spot.shear + clip(form.pull[5], -SHAPE_STEP, SHAPE_STEP), -LONGEST, LONGEST)
    spot.blur = nearest_level(spot, prior.blur.count)
    return gain > 0.3


cdef float fit_freely(SpotGraph *graph, Spot *spot) noexcept nogil:
    """Position, intensity and shape. Returns the signal-to-noise ratio."""
    cdef PositionPrior none = PositionPrior(0, 0, [0, 0])
    cdef bint has_shape = graph.prior.shape.values
    for _ in range(SHAPE_STEPS * has_shape):
        if not improve_shape(graph.pixels, graph.prior, spot):
            break
    cdef Box box = with_rim(graph.pixels, graph.prior)
    cdef Slopes sums = fit_spot(graph.pixels, spot, box, &none, 0 if has_shape else 2)
    spot.intensity = max(spot.intensity, <float>1.2 * graph.prior.floor)
    spot.brightness = brightness_of(graph.prior, spot.intensity)
    return signal_to_noise(sums.overlap)


def detect(Window window not None, float threshold, float separation):
    """Add a spot at each peak above `threshold` sd that is `separation` widths from the others; refit all."""
    cdef SpotGraph *graph = &window.graph
    cdef Pixels *pixels = graph.pixels
    cdef float[::1] scratch = np.empty(filter_scratch_size(pixels.first_frame.width), np.float32)
    cdef int room = pixels.first_frame.width * pixels.first_frame.height // 4 + 1
    cdef int[:, ::1] storage = np.empty((room, 3), np.intc)
    cdef Peak *peaks = <Peak *>&storage[0, 0]
    cdef int frame, level, k, count
    cdef Frame view
    cdef Spot usual = lit_spot(0, 0, 0)
    cdef Shape shape
    with nogil:
        for frame in range(graph.begin, graph.end):
            view = frame_at(pixels, frame)
            for level in range(0, graph.prior.blur.count, 3):
                usual.blur = level
                set_usual_shape(&graph.prior.shape, &usual)
                shape = shape_of(&pixels.psf, &usual)
                count = pixels.kernels.find_peaks(
                    &view, &shape, whole_frame(pixels), threshold - OFF_CENTRE_LOSS, &scratch[0], peaks, room
                )
                if reserve(graph, count):
                    for k in range(count):
                        add_at_peak(graph, frame, level, peaks[k], threshold, separation)
            refit_frame(graph, frame)
    window.check_memory()


cdef void add_at_peak(
    SpotGraph *graph, int frame, int level, Peak peak, float threshold, float separation
) noexcept nogil:
    cdef int near[MAX_NEIGHBOURS]
    cdef Spot spot = lit_spot(frame, peak.x, peak.y)
    spot.blur = level
    choose_level(graph, &spot)
    if fit_freely(graph, &spot) < threshold or spot.size >= LARGEST:
        return
    if spots_near(graph, frame, spot.x, spot.y, separation * sharpest_width(&graph.pixels.psf), near):
        return
    insert(graph, &spot)
    paint(graph.pixels, &spot, spot.intensity)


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


def highest_peak(Cache cache not None):
    """In sd of the noise; 0 if none reaches 8."""
    return float(_peaks(cache, 8)["score"].max(initial=0))


def find_peaks(Cache cache not None, float threshold):
    """(peak, [x, y]) in all frames of the residual, where it stands `threshold` sd above the noise."""
    peaks = _peaks(cache, threshold)
    return np.column_stack([peaks["x"], peaks["y"]])


def _peaks(Cache cache, float threshold):
    cdef Pixels *pixels = &cache.pixels
    cdef float[::1] scratch = np.empty(filter_scratch_size(pixels.first_frame.width), np.float32)
    room = np.empty(10_000, [("x", "i4"), ("y", "i4"), ("score", "f4")])
    cdef Peak[::1] peaks = room
    cdef Spot usual = lit_spot(0, 0, 0)
    cdef Shape shape = shape_of(&pixels.psf, &usual)
    cdef Frame frame
    cdef int t, count
    found = []
    for t in range(pixels.count):
        with nogil:
            frame = frame_at(pixels, pixels.first + t)
            count = pixels.kernels.find_peaks(
                &frame, &shape, whole_frame(pixels), threshold, &scratch[0], &peaks[0], peaks.shape[0]
            )
        found.append(room[:count].copy())
    return np.concatenate(found)
