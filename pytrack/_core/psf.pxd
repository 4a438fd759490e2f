# A spot's shape. No other file of the core reads `Psf`'s fields or those of the kernels' `Shape`.
#
# A shape is a round Gaussian core and halo, cut to a square patch. A spot names one of a few, its blur
# level; the prior treats that level as a label with a Markov chain.

from libc.math cimport M_PI, sqrt

from pytrack._core.kernels cimport MAX_RADIUS, Shape
from pytrack._core.spots cimport MAX_LEVELS, Spot


cdef struct Profile:             # a shape as Python gives it, with the dtype `likelihood.PROFILE`
    double core_variance         # px²
    double halo                  # its share of the light
    double halo_variance
    double radius                # px, of the patch


cdef struct Psf:
    int levels
    Shape shapes[MAX_LEVELS]
    float widths[MAX_LEVELS]     # px: the sd of each core


cdef inline Shape make_shape(Profile profile) noexcept nogil:
    return Shape(
        0.5 / profile.core_variance, (1 - profile.halo) / (2 * M_PI * profile.core_variance),
        0.5 / profile.halo_variance, profile.halo / (2 * M_PI * profile.halo_variance),
        max(0, min(<int>profile.radius, <int>MAX_RADIUS)),
    )


cdef inline void set_level(Psf *psf, int level, Profile profile) noexcept nogil:
    """Levels are set from the sharpest on, and the last one set is the widest."""
    psf.shapes[level], psf.widths[level] = make_shape(profile), sqrt(profile.core_variance)
    psf.levels = level + 1


cdef inline bint has_shape(const Psf *psf, const Spot *spot) noexcept nogil:
    return spot.blur < psf.levels


cdef inline const Shape *shape_of(const Psf *psf, const Spot *spot) noexcept nogil:
    return &psf.shapes[spot.blur]


cdef inline const Shape *shape_at(const Psf *psf, int level) noexcept nogil:
    """For steps that try other levels than a spot's own."""
    return &psf.shapes[level]


cdef inline bint same_shape(const Spot *spot, const Spot *other) noexcept nogil:
    return spot.blur == other.blur


cdef inline float width_of(const Psf *psf, const Spot *spot) noexcept nogil:
    return psf.widths[spot.blur]


cdef inline float sharpest_width(const Psf *psf) noexcept nogil:
    return psf.widths[0]


cdef inline int patch_radius(const Shape *shape) noexcept nogil:
    return shape.radius


cdef inline float core_peak(const Shape *shape, float intensity) noexcept nogil:
    """Counts at the centre."""
    return intensity * shape.core_height
