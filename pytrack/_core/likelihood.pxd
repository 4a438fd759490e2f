# The incremental image likelihood: a weighted residual and its weights, for a run of frames.

from pytrack._core.kernels cimport (
    MAX_PARTICLES, MOMENTS, Box, Frame, Kernels, Moments, Overlap, Shape, Slopes, pt_prefetch,
)
from pytrack._core.psf cimport (
    Elongation, Psf, both_to_derivatives, core_radius, elongation_of, peak_of, radius_of, same_shape,
    shape_of, to_derivatives,
)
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
    cdef public double spots_gain  # in log likelihood, of the spots built in since `set_frames`
    cdef readonly object planes  # (capacity, row, [weighted, weights], padded column)
    cdef object weight_planes    # those of the same layout that hold the weights
    cdef object spare            # (plane, row, padded column), for the frame that is being built


cdef inline Frame frame_at(const Pixels *pixels, int frame) noexcept nogil:
    cdef Frame view = pixels.first_frame
    view.weighted += (frame - pixels.first) * pixels.frame_stride
    view.weights += (frame - pixels.first) * pixels.frame_stride
    return view


cdef inline Box whole_frame(const Pixels *pixels) noexcept nogil:
    return Box(0, 0, pixels.first_frame.width, pixels.first_frame.height)


cdef inline Box cores_of(const Pixels *pixels, const Spot *spots, int count) noexcept nogil:
    """The pixels that say most about these spots, which are all that a proposal's fit needs."""
    cdef Box frame = whole_frame(pixels), box = Box(frame.right, frame.bottom, 0, 0)
    cdef int k, x, y, radius
    for k in range(count):
        x, y = pixel_in(spots[k].x, frame.right), pixel_in(spots[k].y, frame.bottom)
        radius = core_radius(&pixels.psf, &spots[k])
        box.left, box.right = min(box.left, x - radius), max(box.right, x + radius + 1)
        box.top, box.bottom = min(box.top, y - radius), max(box.bottom, y + radius + 1)
    return Box(max(box.left, 0), max(box.top, 0), min(box.right, frame.right), min(box.bottom, frame.bottom))


cdef inline int pixel_in(float position, int size) noexcept nogil:
    return <int>min(position + <float>0.5, <float>(size - 1)) if position > 0 else 0


cdef inline Frame cropped(const Pixels *pixels, int frame, Box box) noexcept nogil:
    cdef Frame view = frame_at(pixels, frame)
    view.weighted += box.top * view.stride + box.left
    view.weights += box.top * view.stride + box.left
    view.width, view.height = box.right - box.left, box.bottom - box.top
    return view


cdef inline void prefetch(const Pixels *pixels, const Spot *spot, int frame) noexcept nogil:
    cdef Frame view = frame_at(pixels, frame)
    pt_prefetch(&view, radius_of(&pixels.psf, spot), spot.x, spot.y)


cdef inline Overlap paint(Pixels *pixels, const Spot *spot, float intensity) noexcept nogil:
    """Explain `intensity` more counts at the spot. Returns the overlap from before."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    pixels.patches += 1
    return pixels.kernels.paint(&frame, &shape, spot.x, spot.y, intensity)


cdef inline Overlap measure(Pixels *pixels, const Spot *spot) noexcept nogil:
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    pixels.patches += 1
    return pixels.kernels.measure(&frame, &shape, spot.x, spot.y)


cdef inline void measure_moments(
    Pixels *pixels, const Spot *spot, bint of_shape, Moments *sums
) noexcept nogil:
    """Over the spot's image and its derivatives by x and y, and if asked by size, stretch and shear."""
    measure_moments_in(pixels, whole_frame(pixels), spot, of_shape, sums)


cdef inline void measure_moments_in(
    Pixels *pixels, Box box, const Spot *spot, bint of_shape, Moments *sums
) noexcept nogil:
    cdef Frame frame = cropped(pixels, spot.frame, box)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    cdef Elongation elongation = elongation_of(spot)
    pixels.patches += 1
    pixels.kernels.moments(&frame, &shape, spot.x - box.left, spot.y - box.top, 1 + of_shape, sums)
    to_derivatives(elongation, of_shape, sums.match, 1)
    both_to_derivatives(elongation, elongation, of_shape, sums.energy)


cdef inline void measure_size_moments(Pixels *pixels, const Spot *spot, Moments *sums) noexcept nogil:
    """Only those of the image and its derivative by size, in a third of the time."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    cdef Slopes slopes = pixels.kernels.widening(&frame, &shape, spot.x, spot.y)
    pixels.patches += 1
    sums.match[0], sums.energy[0][0] = slopes.overlap.match, slopes.overlap.energy
    sums.match[3], sums.energy[3][3] = slopes.match[0], slopes.energy[0]
    sums.energy[0][3] = sums.energy[3][0] = slopes.cross[0]


cdef inline void measure_shared_moments(
    Pixels *pixels, Box box, const Spot *pair, bint of_shape, float (*energies)[MOMENTS]
) noexcept nogil:
    """The energies between those of one spot, in rows, and those of another."""
    cdef Frame frame = cropped(pixels, pair.frame, box)
    cdef Shape shapes[2]
    cdef float[2] x, y
    cdef int k
    for k in range(2):
        shapes[k], x[k], y[k] = shape_of(&pixels.psf, &pair[k]), pair[k].x - box.left, pair[k].y - box.top
    pixels.patches += 2
    pixels.kernels.shared_moments(&frame, shapes, x, y, 1 + of_shape, energies)
    both_to_derivatives(elongation_of(&pair[0]), elongation_of(&pair[1]), of_shape, energies)


cdef inline void measure_places(
    Pixels *pixels, const Spot *spot, int count, const float *x, const float *y, float *match, float *energy
) noexcept nogil:
    """The spot's overlap at each of these places. All arrays have room for MAX_PARTICLES."""
    cdef Frame frame = frame_at(pixels, spot.frame)
    cdef Shape shape = shape_of(&pixels.psf, spot)
    pixels.patches += count
    pixels.kernels.score(&frame, count, &shape, x, y, match, energy)


cdef inline void measure_each(
    Pixels *pixels, const Spot *spots, int count, float *match, float *energy
) noexcept nogil:
    """Of up to MAX_PARTICLES spots in one frame."""
    cdef float[MAX_PARTICLES] x, y
    cdef bint are_alike = True
    cdef Overlap overlap
    cdef int k
    for k in range(count):
        x[k], y[k] = spots[k].x, spots[k].y
        are_alike &= same_shape(&spots[k], spots)
    if are_alike:
        measure_places(pixels, spots, count, x, y, match, energy)
        return
    for k in range(count):
        overlap = measure(pixels, &spots[k])
        match[k], energy[k] = overlap.match, overlap.energy


cdef inline float position_information(const Pixels *pixels, const Spot *spot) noexcept nogil:
    """Roughly 1 / variance of one coordinate, from one frame's pixels."""
    cdef float peak = peak_of(&pixels.psf, spot, spot.intensity)
    cdef float flank = <float>0.4 * (peak if peak > 0 else -peak)  # the signal where the slope is steep
    cdef float misfit = pixels.misfit * flank
    return <float>1.57 * peak * peak / (pixels.variance + pixels.gain * flank + misfit * misfit)
