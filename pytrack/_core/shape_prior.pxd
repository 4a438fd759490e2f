# The prior over a spot's shape, given its blur level. It is new in each frame, so no link depends on it.
#
# The short axis scatters about its level's, and the elongation about the movie's mean, as a streak makes a
# spot longer and no thicker. Together they follow Student's t, since a few streaks are far the longest.

from libc.math cimport lgamma, log, logf, sqrtf

from pytrack._core.psf cimport BLUR_STEP, log_aspect, squared_elongation
from pytrack._core.random cimport Random, chi_squared, normal
from pytrack._core.spots cimport Spot

cdef enum:
    SHAPE_FREEDOM = 5        # degrees, of Student's t


cdef struct ShapePrior:
    int values               # that a spot has: none, its size, or its size, stretch and shear
    float size_sd, stretch_sd
    float mean_stretch, mean_shear
    float log_height


cdef inline ShapePrior make_shape_prior(
    int values, float size_sd, float stretch_sd, float mean_stretch, float mean_shear
) noexcept nogil:
    cdef double freedom = SHAPE_FREEDOM, log_height = lgamma((freedom + values) / 2) - lgamma(freedom / 2)
    log_height -= values * log(3.14159265 * freedom) / 2 + log(size_sd) + (values - 1) * log(stretch_sd)
    return ShapePrior(values, size_sd, stretch_sd, mean_stretch, mean_shear, log_height)


cdef inline float short_size(const Spot *spot) noexcept nogil:
    return spot.size - log_aspect(spot) / 2


cdef inline int nearest_level(const Spot *spot, int levels) noexcept nogil:
    cdef float level = short_size(spot) / BLUR_STEP + <float>0.5
    return <int>min(level, <float>(levels - 1)) if level > 0 else 0


cdef inline float elongation_squares(const ShapePrior *prior, const Spot *spot) noexcept nogil:
    cdef float stretch = spot.stretch - prior.mean_stretch, shear = spot.shear - prior.mean_shear
    return (stretch * stretch + shear * shear) / (prior.stretch_sd * prior.stretch_sd)


cdef inline float shape_squares(const ShapePrior *prior, const Spot *spot) noexcept nogil:
    cdef float deviate = (short_size(spot) - BLUR_STEP * spot.blur) / prior.size_sd
    return deviate * deviate + elongation_squares(prior, spot)


cdef inline float log_student(const ShapePrior *prior, float squares) noexcept nogil:
    cdef float power = (<float>SHAPE_FREEDOM + prior.values) / 2
    return prior.log_height - power * logf(1 + squares / <int>SHAPE_FREEDOM)


cdef inline float log_shape(const ShapePrior *prior, const Spot *spot) noexcept nogil:
    return log_student(prior, shape_squares(prior, spot)) if prior.values else 0


cdef inline void set_usual_shape(const ShapePrior *prior, Spot *spot) noexcept nogil:
    """The likeliest one of the spot's blur level."""
    spot.stretch, spot.shear = prior.mean_stretch, prior.mean_shear
    spot.size = BLUR_STEP * spot.blur + log_aspect(spot) / 2


cdef inline float new_shape(const ShapePrior *prior, Spot *spot, Random *random, bint draw) noexcept nogil:
    """The log density of the spot's shape, after drawing it if asked."""
    cdef float scale
    if prior.values and draw:
        scale = sqrtf(<int>SHAPE_FREEDOM / chi_squared(random, SHAPE_FREEDOM))
        if prior.values > 1:
            spot.stretch = prior.mean_stretch + scale * prior.stretch_sd * normal(random)
            spot.shear = prior.mean_shear + scale * prior.stretch_sd * normal(random)
        spot.size = BLUR_STEP * spot.blur + log_aspect(spot) / 2 + scale * prior.size_sd * normal(random)
    return log_shape(prior, spot)


cdef inline void add_shape_prior(
    const ShapePrior *prior, const Spot *spot, double *pull, double *precision, int stride
) noexcept nogil:
    """To a Gaussian over changes of size, stretch and shear: the log density's slope, and a curvature."""
    cdef float freedom = SHAPE_FREEDOM
    cdef float weight = (freedom + prior.values) / (freedom + shape_squares(prior, spot))
    weight = min(weight, <float>0.9)  # at its peak, Student's t curves more than its spread suggests
    cdef float of_size = weight / prior.size_sd ** 2, of_stretch = weight / prior.stretch_sd ** 2
    cdef float squared = squared_elongation(spot), deviation = short_size(spot) - BLUR_STEP * spot.blur
    cdef float bend = -1 / (2 * sqrtf(squared * (1 + squared)) + <float>1e-6)
    cdef float[3] slopes = [1, bend * spot.stretch, bend * spot.shear]  # of the short size
    cdef float[3] offsets = [0, spot.stretch - prior.mean_stretch, spot.shear - prior.mean_shear]
    cdef int j, k
    for j in range(prior.values):
        pull[j] -= of_size * deviation * slopes[j] + of_stretch * offsets[j]
        precision[j * stride + j] += of_stretch * (j > 0)
        for k in range(prior.values):
            precision[j * stride + k] += of_size * slopes[j] * slopes[k]
