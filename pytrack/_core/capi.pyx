"""The table behind csrc/pytrack.h: it checks a caller's arguments, and hands them to the sampler's own code.

Other people's binaries import this module by name, so it cannot move.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN, isfinite, log
from libc.stdint cimport INT32_MAX, SIZE_MAX, int32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from pytrack._core.kernels cimport (
    MAX_PARTICLES, MAX_RADIUS, ROW_PADDING, Frame, Kernels, Overlap, Shape, likelihood_gain, select_kernels,
)
from pytrack._core.likelihood cimport Pixels, frame_at, paint
from pytrack._core.motion cimport add_brownian_state, set_drift
from pytrack._core.normal cimport make_normal
from pytrack._core.path cimport Path
from pytrack._core.prior cimport TrackPrior, brightness_of, make_birth_law
from pytrack._core.psf cimport PATCH_SIZES, Profile, set_profile, shape_of
from pytrack._core.random cimport random_stream
from pytrack._core.smc cimport close_path, open_path, update_track
from pytrack._core.spots cimport NONE, Spot, lit_spot
from pytrack._core.window cimport SpotGraph, insert, join, reserve, spot_at
from pytrack.capi cimport (
    PYTRACK_API_VERSION, PYTRACK_BAD_FRAME, PYTRACK_BAD_PARTICLES, PYTRACK_BAD_PRIOR, PYTRACK_BAD_PSF,
    PYTRACK_BAD_SHAPE, PYTRACK_BAD_SPOT, PYTRACK_BAD_WEIGHT, PYTRACK_NO_MEMORY, PYTRACK_NULL_POINTER,
    PYTRACK_OK, PYTRACK_UNSUPPORTED, pytrack_api, pytrack_cache, pytrack_movie, pytrack_prior, pytrack_psf,
)

from pytrack.model.imaging import psf as psf_model


cdef extern from "pytrack.h":
    """
    #define END_OF(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))
    #define FIRST_MOVIE_SIZE END_OF(pytrack_movie, weights_count)
    #define FIRST_PSF_SIZE END_OF(pytrack_psf, halo_ratio)
    #define FIRST_PRIOR_SIZE END_OF(pytrack_prior, intensity_memory)
    """
    const char *PYTRACK_API_CAPSULE
    # Each struct's size in version 1, whatever has been appended since.
    const size_t FIRST_MOVIE_SIZE, FIRST_PSF_SIZE, FIRST_PRIOR_SIZE


cdef enum:
    NDIM = 2
    LONGEST_SIDE = 500000  # px: the kernels take a coordinate of a million for off the frame

# Both are fixed on import.
cdef const Kernels *KERNELS = select_kernels(None)
cdef double PIXEL_VARIANCE = psf_model.PIXEL_VARIANCE


cdef struct Handle:
    Pixels pixels
    float *no_drift  # zeros, for `set_drift`


cdef const char *explain(int status) noexcept nogil:
    if status == PYTRACK_OK:
        return "No error."
    if status == PYTRACK_NO_MEMORY:
        return "There is not enough memory. Take fewer frames at a time."
    if status == PYTRACK_NULL_POINTER:
        return "A pointer that is required is NULL."
    if status == PYTRACK_UNSUPPORTED:
        return "A struct's size must be its sizeof, and its ndim 2."
    if status == PYTRACK_BAD_SHAPE:
        return "A movie needs a frame, 1 to 500,000 px a side, and arrays whose counts fit its shape."
    if status == PYTRACK_BAD_WEIGHT:
        return "Weights must be finite and not negative."
    if status == PYTRACK_BAD_PSF:
        return "sigma must be 0.1 to 20, radius 0 to 40, halo 0 to 1, and a halo's halo_ratio 1 to 20."
    if status == PYTRACK_BAD_FRAME:
        return "A frame is not in the movie. Frames count from 0."
    if status == PYTRACK_BAD_SPOT:
        return "Positions and intensities must be finite, and a track's intensities positive."
    if status == PYTRACK_BAD_PRIOR:
        return (
            "step_variance must be 1e-6 to 1e6, median_intensity 1e-15 to 1e15, "
            "intensity_spread 0.001 to 3, and intensity_memory 0 to 0.999."
        )
    if status == PYTRACK_BAD_PARTICLES:
        return "Particle Gibbs takes 2 to 16 particles."
    return "This is not a status of pytrack's."


cdef int read_struct(void *copy, size_t size, const void *given, size_t first_size) noexcept nogil:
    """A caller built against an older header has a shorter struct. The fields that it lacks are zero."""
    cdef size_t given_size = (<const size_t *>given)[0]
    if not first_size <= given_size <= size:
        return PYTRACK_UNSUPPORTED
    memset(copy, 0, size)
    memcpy(copy, given, given_size)
    return PYTRACK_OK


# The cache


cdef int cache_new(
    const pytrack_movie *given_movie, const pytrack_psf *given_psf, pytrack_cache **cache
) noexcept nogil:
    if given_movie == NULL or given_psf == NULL or cache == NULL:
        return PYTRACK_NULL_POINTER
    cdef pytrack_movie movie
    cdef pytrack_psf psf
    cdef int status = (
        read_struct(&movie, sizeof(movie), given_movie, FIRST_MOVIE_SIZE) or check_movie(&movie)
        or read_struct(&psf, sizeof(psf), given_psf, FIRST_PSF_SIZE) or check_psf(&psf)
    )
    if status:
        return status
    cdef Handle *handle = allocate(movie.shape[0], movie.shape[1], movie.shape[2])
    if handle == NULL:
        return PYTRACK_NO_MEMORY
    cdef Profile profile = profile_of(&psf)
    set_profile(&handle.pixels.psf, &profile)
    copy_movie(&handle.pixels, &movie)
    cache[0] = <pytrack_cache *>handle
    return PYTRACK_OK


cdef void cache_free(pytrack_cache *cache) noexcept nogil:
    cdef Handle *handle = <Handle *>cache
    if handle != NULL:
        free(handle.pixels.first_frame.weighted)
        free(handle.no_drift)
        free(handle)


cdef int check_movie(const pytrack_movie *movie) noexcept nogil:
    if movie.ndim != NDIM:
        return PYTRACK_UNSUPPORTED
    if movie.pixels == NULL:
        return PYTRACK_NULL_POINTER
    if not (
        0 < movie.shape[0] <= INT32_MAX // NDIM
        and 0 < movie.shape[1] <= LONGEST_SIDE and 0 < movie.shape[2] <= LONGEST_SIDE
    ):
        return PYTRACK_BAD_SHAPE
    if <double>movie.shape[0] * movie.shape[1] * movie.shape[2] * sizeof(float) > SIZE_MAX // 2:
        return PYTRACK_NO_MEMORY
    if movie.background != NULL and not broadcasts(movie.background_count, movie):
        return PYTRACK_BAD_SHAPE
    if movie.weights == NULL:
        return PYTRACK_OK
    if not broadcasts(movie.weights_count, movie):
        return PYTRACK_BAD_SHAPE
    cdef size_t i
    for i in range(movie.weights_count):
        if not (isfinite(movie.weights[i]) and movie.weights[i] >= 0):
            return PYTRACK_BAD_WEIGHT
    return PYTRACK_OK


cdef inline bint broadcasts(size_t count, const pytrack_movie *movie) noexcept nogil:
    cdef size_t frame = movie.shape[1] * movie.shape[2]
    return count == 1 or count == frame or count == frame * <size_t>movie.shape[0]


cdef int check_psf(const pytrack_psf *psf) noexcept nogil:
    if psf.ndim != NDIM:
        return PYTRACK_UNSUPPORTED
    if not (0.1 <= psf.sigma <= 20 and 0 <= psf.radius <= <int>MAX_RADIUS and 0 <= psf.halo <= 1):
        return PYTRACK_BAD_PSF
    return PYTRACK_OK if psf.halo == 0 or 1 <= psf.halo_ratio <= 20 else PYTRACK_BAD_PSF


cdef Profile profile_of(const pytrack_psf *psf) noexcept nogil:
    cdef double pixel = 0 if psf.point_sampled else PIXEL_VARIANCE
    cdef double halo_sigma = psf.sigma * (psf.halo_ratio if psf.halo > 0 else 1)
    cdef Profile profile
    cdef int k
    profile.variance = profile.core_variance = psf.sigma * psf.sigma + pixel
    profile.halo_variance, profile.shares = halo_sigma * halo_sigma + pixel, [1 - psf.halo, 0, psf.halo, 0]
    for k in range(PATCH_SIZES):
        profile.radii[k] = psf.radius
    return profile


cdef Handle *allocate(int frames, int height, int width) noexcept nogil:
    """In the layout of `Cache.planes`."""
    cdef Py_ssize_t padded = ((width + ROW_PADDING + 15) // 16 | 1) * 16
    cdef Handle *handle = <Handle *>calloc(1, sizeof(Handle))
    if handle == NULL:
        return NULL
    cdef float *planes = <float *>calloc(<size_t>frames * height, 2 * padded * sizeof(float))
    handle.pixels.first_frame.weighted = planes
    handle.no_drift = <float *>calloc(frames, NDIM * sizeof(float))
    if planes == NULL or handle.no_drift == NULL:
        cache_free(<pytrack_cache *>handle)
        return NULL
    handle.pixels.kernels, handle.pixels.count = KERNELS, frames
    handle.pixels.first_frame = Frame(planes, planes + padded, 2 * padded, width, height)
    handle.pixels.frame_stride = 2 * padded * height
    return handle


cdef void copy_movie(Pixels *pixels, const pytrack_movie *movie) noexcept nogil:
    cdef Frame frame = pixels.first_frame  # the rows of all frames follow on from its own
    cdef size_t _row, column, i = 0, b = 0, w = 0, used = 0
    cdef float residual, weight
    cdef double total = 0
    for _row in range(<size_t>pixels.count * frame.height):
        for column in range(<size_t>frame.width):
            residual = movie.pixels[i] - next_value(movie.background, movie.background_count, &b, 0)
            weight = next_value(movie.weights, movie.weights_count, &w, 1)
            i += 1
            if isfinite(residual) and weight > 0:
                frame.weighted[column], frame.weights[column] = weight * residual, weight
                total += weight
                used += 1
        frame.weighted += frame.stride
        frame.weights += frame.stride
    pixels.variance = min(used / total, 1e30) if used else 1e30


cdef inline float next_value(const float *values, size_t count, size_t *index, float usual) noexcept nogil:
    """An array that is shorter than the movie starts again."""
    if values == NULL:
        return usual
    if index[0] == count:
        index[0] = 0
    index[0] += 1
    return values[index[0] - 1]


cdef int read_residual(const pytrack_cache *cache, int32_t t, size_t count, float *residual) noexcept nogil:
    if cache == NULL or residual == NULL:
        return PYTRACK_NULL_POINTER
    cdef const Pixels *pixels = &(<const Handle *>cache).pixels
    if not 0 <= t < pixels.count:
        return PYTRACK_BAD_FRAME
    cdef Frame frame = frame_at(pixels, t)
    if count != <size_t>frame.height * frame.width:
        return PYTRACK_BAD_SHAPE
    cdef Py_ssize_t row, column, at
    for row in range(frame.height):
        for column in range(frame.width):
            at = row * frame.stride + column
            residual[row * frame.width + column] = (
                frame.weighted[at] / frame.weights[at] if frame.weights[at] > 0 else NAN
            )
    return PYTRACK_OK


# Spots


cdef int check_spots(
    const pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
    const float *intensities,
) noexcept nogil:
    cdef size_t i
    if cache == NULL or (count and (frames == NULL or positions == NULL or intensities == NULL)):
        return PYTRACK_NULL_POINTER
    for i in range(count):
        if not 0 <= frames[i] < (<const Handle *>cache).pixels.count:
            return PYTRACK_BAD_FRAME
        if not (is_place(&positions[NDIM * i]) and isfinite(intensities[i])):
            return PYTRACK_BAD_SPOT
    return PYTRACK_OK


cdef inline bint is_place(const float *position) noexcept nogil:
    return isfinite(position[0]) and isfinite(position[1])


cdef inline Spot spot_from(int32_t frame, const float *position, float intensity) noexcept nogil:
    cdef Spot spot = lit_spot(frame, position[0], position[1])
    spot.intensity = intensity
    return spot


cdef int paint_spots(
    pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
    const float *intensities, float sign, double *gain,
) noexcept nogil:
    cdef int status = check_spots(cache, count, frames, positions, intensities)
    if status:
        return status
    cdef double total = 0
    cdef Spot spot
    cdef size_t i
    for i in range(count):
        spot = spot_from(frames[i], &positions[NDIM * i], sign * intensities[i])
        total += likelihood_gain(paint(&(<Handle *>cache).pixels, &spot, spot.intensity), spot.intensity)
    if gain != NULL:
        gain[0] = total
    return PYTRACK_OK


cdef int add_spots(
    pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
    const float *intensities, double *gain,
) noexcept nogil:
    return paint_spots(cache, count, frames, positions, intensities, 1, gain)


cdef int remove_spots(
    pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
    const float *intensities, double *gain,
) noexcept nogil:
    return paint_spots(cache, count, frames, positions, intensities, -1, gain)


cdef int score_spots(
    const pytrack_cache *cache, size_t count, const int32_t *frames, const float *positions,
    const float *intensities, double *gains,
) noexcept nogil:
    cdef int status = check_spots(cache, count, frames, positions, intensities)
    if status:
        return status
    if count and gains == NULL:
        return PYTRACK_NULL_POINTER
    cdef size_t first = 0, stop
    while first < count:
        stop = first + 1
        while stop < count and stop - first < MAX_PARTICLES and frames[stop] == frames[first]:
            stop += 1
        score_lanes(
            &(<const Handle *>cache).pixels, frames[first], stop - first, &positions[NDIM * first],
            &intensities[first], &gains[first],
        )
        first = stop
    return PYTRACK_OK


cdef void score_lanes(
    const Pixels *pixels, int t, int count, const float *positions, const float *intensities, double *gains
) noexcept nogil:
    cdef Frame frame = frame_at(pixels, t)
    cdef Spot usual = lit_spot(t, 0, 0)
    cdef Shape shape = shape_of(&pixels.psf, &usual)
    cdef float[MAX_PARTICLES] x, y, match, energy
    cdef int k
    if count < 2:  # a lone spot is quicker with its rows across the lanes
        gains[0] = likelihood_gain(
            pixels.kernels.measure(&frame, &shape, positions[0], positions[1]), intensities[0]
        )
        return
    for k in range(count):
        x[k], y[k] = positions[NDIM * k], positions[NDIM * k + 1]
    pixels.kernels.score(&frame, count, &shape, x, y, match, energy)
    for k in range(count):
        gains[k] = likelihood_gain(Overlap(match[k], energy[k]), intensities[k])


# One track


cdef int redraw_track(
    pytrack_cache *cache, const pytrack_prior *given, int32_t first_frame, size_t count, float *positions,
    float *intensities, int particles, uint64_t seed,
) noexcept nogil:
    if cache == NULL or given == NULL or (count and (positions == NULL or intensities == NULL)):
        return PYTRACK_NULL_POINTER
    if not 2 <= particles <= MAX_PARTICLES:
        return PYTRACK_BAD_PARTICLES
    cdef Handle *handle = <Handle *>cache
    cdef pytrack_prior values
    cdef int status = (
        read_struct(&values, sizeof(values), given, FIRST_PRIOR_SIZE) or check_prior(&values)
        or check_track(handle, first_frame, count, positions, intensities)
    )
    if status or count == 0:
        return status
    cdef TrackPrior prior
    cdef SpotGraph graph
    cdef Path path
    cdef const Spot *spot
    cdef size_t t
    fill_prior(&prior, &values, handle)
    if not (open_graph(&graph, handle, &prior, first_frame, count) and open_path(&path, &graph, particles)):
        close_graph(&graph)
        return PYTRACK_NO_MEMORY
    load_track(&graph, positions, intensities)
    path.random = random_stream(seed, 0)
    update_track(&path, 0)
    for t in range(count):
        spot = spot_at(&graph, t)
        positions[NDIM * t], positions[NDIM * t + 1], intensities[t] = spot.x, spot.y, spot.intensity
    close_path(&path)
    close_graph(&graph)
    return PYTRACK_OK


cdef int check_prior(const pytrack_prior *prior) noexcept nogil:
    if prior.ndim != NDIM:
        return PYTRACK_UNSUPPORTED
    if not (
        1e-6 <= prior.step_variance <= 1e6 and 1e-15 <= prior.median_intensity <= 1e15
        and 0.001 <= prior.intensity_spread <= 3 and 0 <= prior.intensity_memory <= 0.999
    ):
        return PYTRACK_BAD_PRIOR
    return PYTRACK_OK


cdef int check_track(
    const Handle *handle, int32_t first_frame, size_t count, const float *positions, const float *intensities
) noexcept nogil:
    cdef size_t t
    if not 0 <= first_frame < handle.pixels.count or count > <size_t>(handle.pixels.count - first_frame):
        return PYTRACK_BAD_FRAME
    for t in range(count):
        if not (is_place(&positions[NDIM * t]) and isfinite(intensities[t]) and intensities[t] > 0):
            return PYTRACK_BAD_SPOT
    return PYTRACK_OK


cdef void fill_prior(TrackPrior *prior, const pytrack_prior *given, const Handle *handle) noexcept nogil:
    """What stays zero means no velocity or blinking, and births and deaths that favour no place."""
    cdef double variance = given.intensity_spread * given.intensity_spread, memory = given.intensity_memory
    memset(prior, 0, sizeof(TrackPrior))
    prior.last_frame = handle.pixels.count - 1
    prior.state.count = prior.blur.count = 1
    set_drift(&prior.motion, handle.no_drift)
    add_brownian_state(&prior.motion, given.step_variance)
    prior.is_positive = True
    prior.usual, prior.knee = make_birth_law(log(given.median_intensity), variance, 0), INFINITY
    prior.offset, prior.memory = (1 - memory) * prior.usual.mean, memory
    prior.flicker = make_normal((1 - memory * memory) * variance)


cdef bint open_graph(
    SpotGraph *graph, Handle *handle, const TrackPrior *prior, int first, int count
) noexcept nogil:
    """For one track, so each frame's grid is a single bucket."""
    cdef int t
    memset(graph, 0, sizeof(SpotGraph))
    graph.pixels, graph.prior, graph.free = &handle.pixels, prior, NONE
    graph.first = graph.begin = first
    graph.stop = graph.end = first + count
    graph.rows = graph.columns = 1
    graph.buckets = <int *>calloc(count, sizeof(int))
    if graph.buckets == NULL:
        return False
    for t in range(count):
        graph.buckets[t] = NONE
    return reserve(graph, count)


cdef void close_graph(SpotGraph *graph) noexcept nogil:
    free(graph.nodes)
    free(graph.order)
    free(graph.buckets)


cdef void load_track(SpotGraph *graph, const float *positions, const float *intensities) noexcept nogil:
    """The spots take the slots from 0 on."""
    cdef Spot spot
    cdef int t
    for t in range(graph.end - graph.begin):
        spot = spot_from(graph.begin + t, &positions[NDIM * t], intensities[t])
        spot.brightness = brightness_of(graph.prior, spot.intensity)
        join(graph, t - 1 if t else NONE, insert(graph, &spot))


cdef pytrack_api API
API.size, API.version, API.explain = sizeof(pytrack_api), PYTRACK_API_VERSION, explain
API.cache_new, API.cache_free = cache_new, cache_free
API.add, API.remove, API.score, API.residual = add_spots, remove_spots, score_spots, read_residual
API.update_track = redraw_track
table = PyCapsule_New(&API, PYTRACK_API_CAPSULE, NULL)
