# A spot's image. No other file of the core reads `Psf`'s fields or those of the kernels' `Shape`.
#
# All spots share one radial profile, cut to a square patch. Each may scale and elongate it. With
# c = √(1 + stretch² + shear²), a spot's covariance is the profile's variance times
#
#     exp(2 size) [[c + stretch, shear], [shear, c - stretch]]
#
# so size alone sets its area, and its long axis is c + √(stretch² + shear²) times its short one.

from libc.math cimport M_PI, expf, log, logf, sqrt, sqrtf

from pytrack._core.kernels cimport MAX_RADIUS, MOMENTS, Shape
from pytrack._core.spots cimport Spot

cdef enum:
    PATCH_SIZES = 16

cdef extern from *:
    """
    #define BLUR_STEP 0.16551444f /* log 1.18: between the sizes of blur levels, and of patches */
    #define CORE_WIDTHS 2.2f      /* from its centre: pixels further out tell little of a spot's values */
    #define MIN_SIZE -1.0f        /* the image stops following a size that is beyond these */
    #define MAX_SIZE 2.5f
    """
    const float BLUR_STEP, CORE_WIDTHS, MIN_SIZE, MAX_SIZE


cdef struct Profile:             # as Python gives it, with the dtype `likelihood.PROFILE`
    double variance              # px², of the one Gaussian that is most like it
    double core_variance, halo_variance
    double shares[4]             # of the light: core, one of half its variance, halo, one of half its
    double radii[PATCH_SIZES]    # px, of the patch, by the length of the long axis


cdef struct Psf:
    Shape shape                  # of a spot that is neither scaled nor elongated
    int radii[PATCH_SIZES]
    int core_radii[PATCH_SIZES]
    float width                  # px


cdef struct Elongation:
    float stretch, shear
    float mean, inverse_mean     # c, and 1 / c


cdef struct Covariance:          # in units of the profile's variance
    double xx, xy, yy


cdef inline void set_profile(Psf *psf, const Profile *profile) noexcept nogil:
    cdef double core = 1 / (2 * M_PI * profile.core_variance), halo = 1 / (2 * M_PI * profile.halo_variance)
    cdef int k
    psf.width = sqrt(profile.variance)
    for k in range(PATCH_SIZES):
        psf.radii[k] = max(0, min(<int>profile.radii[k], <int>MAX_RADIUS))
        psf.core_radii[k] = min(psf.radii[k], <int>(CORE_WIDTHS * psf.width * expf(k * BLUR_STEP) + 1))
    psf.shape = Shape(
        M_PI * core, M_PI * halo, [profile.shares[0] * core, 2 * profile.shares[1] * core],
        [profile.shares[2] * halo, 2 * profile.shares[3] * halo], 1, 0, 1, 0.5 / profile.variance,
        psf.radii[0],
    )


cdef inline float squared_elongation(const Spot *spot) noexcept nogil:
    return spot.stretch * spot.stretch + spot.shear * spot.shear


cdef inline float log_aspect(const Spot *spot) noexcept nogil:
    """Of the long axis over the short one."""
    cdef float squared = squared_elongation(spot)
    if squared > <float>0.06:
        return logf(sqrtf(1 + squared) + sqrtf(squared))
    # The series of arsinh is as exact here, and much faster.
    cdef float tail = <float>(1.0 / 6) - squared * (<float>0.075 - <float>0.043 * squared)
    return sqrtf(squared) * (1 - squared * tail)


cdef inline float shown_size(const Spot *spot) noexcept nogil:
    return min(max(spot.size, MIN_SIZE), MAX_SIZE)


cdef inline int patch_size(const Spot *spot) noexcept nogil:
    cdef float steps = (spot.size + log_aspect(spot) / 2) / BLUR_STEP
    return <int>min(steps + <float>0.5, <float>(PATCH_SIZES - 1)) if steps > 0 else 0


cdef inline int radius_of(const Psf *psf, const Spot *spot) noexcept nogil:
    return psf.radii[patch_size(spot)]


cdef inline int core_radius(const Psf *psf, const Spot *spot) noexcept nogil:
    return psf.core_radii[patch_size(spot)]


cdef inline int smallest_radius(const Psf *psf) noexcept nogil:
    return psf.radii[0]


cdef inline Shape shape_of(const Psf *psf, const Spot *spot) noexcept nogil:
    cdef Shape shape = psf.shape
    if spot.size == 0 and spot.stretch == 0 and spot.shear == 0:
        return shape
    cdef float thinning = expf(-2 * shown_size(spot)), mean = sqrtf(1 + squared_elongation(spot))
    cdef int k
    shape.core_rate *= thinning
    shape.halo_rate *= thinning
    shape.rate *= thinning
    for k in range(2):
        shape.core[k] *= thinning
        shape.halo[k] *= thinning
    shape.xx, shape.xy, shape.yy = mean - spot.stretch, -spot.shear, mean + spot.stretch
    shape.radius = radius_of(psf, spot)
    return shape


cdef inline bint same_shape(const Spot *spot, const Spot *other) noexcept nogil:
    return spot.size == other.size and spot.stretch == other.stretch and spot.shear == other.shear


cdef inline float width_of(const Psf *psf, const Spot *spot) noexcept nogil:
    """px: the sd of a round spot of the same area."""
    return psf.width * expf(shown_size(spot)) if spot.size != 0 else psf.width


cdef inline float sharpest_width(const Psf *psf) noexcept nogil:
    return psf.width


cdef inline float peak_of(const Psf *psf, const Spot *spot, float intensity) noexcept nogil:
    """Counts at the centre."""
    cdef float height = psf.shape.core[0] + psf.shape.core[1] + psf.shape.halo[0] + psf.shape.halo[1]
    return intensity * height * (expf(-2 * shown_size(spot)) if spot.size != 0 else 1)


cdef inline Covariance covariance_of(const Spot *spot) noexcept nogil:
    cdef double area = expf(2 * spot.size), mean = sqrt(1 + <double>squared_elongation(spot))
    return Covariance(area * (mean + spot.stretch), area * spot.shear, area * (mean - spot.stretch))


cdef inline bint set_covariance(Spot *spot, Covariance covariance) noexcept nogil:
    """False if there is no such ellipse."""
    cdef double area = covariance.xx * covariance.yy - covariance.xy * covariance.xy
    if not (area > 0 and covariance.xx > 0):
        return False
    area = sqrt(area)
    spot.size, spot.shear = log(area) / 2, covariance.xy / area
    spot.stretch = (covariance.xx - covariance.yy) / (2 * area)
    return True


cdef inline double log_covariance_volume(const Spot *spot) noexcept nogil:
    """The Jacobian from size, stretch and shear to the covariance, up to a constant."""
    return 6 * spot.size - log(1 + <double>squared_elongation(spot)) / 2


cdef inline Elongation elongation_of(const Spot *spot) noexcept nogil:
    cdef float mean = sqrtf(1 + squared_elongation(spot))
    return Elongation(spot.stretch, spot.shear, mean, 1 / mean)


cdef inline void both_to_derivatives(
    Elongation of_rows, Elongation of_columns, bint of_shape, float (*energies)[MOMENTS]
) noexcept nogil:
    cdef int k, count = 3 + 3 * of_shape
    for k in range(count):
        to_derivatives(of_columns, of_shape, energies[k], 1)
    for k in range(count):
        to_derivatives(of_rows, of_shape, <float *>energies + k, MOMENTS)


cdef inline void to_derivatives(Elongation spot, bint of_shape, float *values, int step) noexcept nogil:
    """From the kernels' moments to sums over the image and its slopes by x, y, size, stretch and shear."""
    cdef float by_x = values[step], by_y = values[2 * step]
    values[step] = 2 * ((spot.mean - spot.stretch) * by_x - spot.shear * by_y)
    values[2 * step] = 2 * ((spot.mean + spot.stretch) * by_y - spot.shear * by_x)
    if not of_shape:
        return
    cdef float total = values[3 * step] + values[5 * step], along = values[3 * step] - values[5 * step]
    cdef float across = 2 * values[4 * step]
    values[3 * step] = 2 * (spot.mean * total - spot.stretch * along - spot.shear * across - values[0])
    values[4 * step] = along - spot.stretch * spot.inverse_mean * total
    values[5 * step] = across - spot.shear * spot.inverse_mean * total
