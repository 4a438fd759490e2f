"""Gauss-Newton fits of one or two spots under the prior's forecast, and draws about them."""

from libc.math cimport M_PI, fabs, lgamma, log, log1p, sqrt
from libc.string cimport memset

from pytrack._core.cells cimport fits
from pytrack._core.kernels cimport MOMENTS, Box, Moments
from pytrack._core.likelihood cimport cores_of, measure_moments_in, measure_shared_moments
from pytrack._core.motion cimport Forecast, forecast
from pytrack._core.normal cimport log_normal, make_normal
from pytrack._core.prior cimport (
    BirthLaw, TrackPrior, birth_law_at, expected_brightness, intensity_slope, set_brightness,
)
from pytrack._core.psf cimport width_of
from pytrack._core.quadratic cimport MAX_VALUES, factorise, log_volume, squared_distance, unwhiten
from pytrack._core.random cimport chi_squared, normal
from pytrack._core.shape_prior cimport add_shape_prior, new_shape

cdef double[MOMENTS] LONGEST_STEP = [0.5, 0.5, 0.5, 0.25, 0.3, 0.3]  # of the light, a width, the shape
cdef enum:
    FREEDOM = 8  # degrees, of the draws' Student's t: a Gaussian would hardly ever give an outlying shape


cdef Expectation expect(const Cell *cell, const Walker *walker, const Spot *spot) noexcept nogil:
    """Of a spot after the walker's. With no walker, it is a newborn within about a width of this one."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef const BirthLaw *birth = birth_law_at(prior, spot.brightness)
    cdef Expectation expected
    cdef Forecast place
    if walker == NULL:
        expected.mean = [birth.mean, spot.x, spot.y]
        expected.spread[0] = birth.spread
        expected.spread[1] = expected.spread[2] = make_normal(2 * width_of(&cell.graph.pixels.psf, spot) ** 2)
    else:
        place = forecast(&prior.motion, walker, spot.state)
        expected.mean = [expected_brightness(prior, walker.spot.brightness), place.x, place.y]
        expected.spread[0] = prior.flicker
        expected.spread[1], expected.spread[2] = place.spread[0], place.spread[1]
    return expected


cdef inline void read_values(const Spot *spot, double *values) noexcept nogil:
    values[0], values[1], values[2] = spot.brightness, spot.x, spot.y
    values[3], values[4], values[5] = spot.size, spot.stretch, spot.shear


cdef inline void change_values(const TrackPrior *prior, Spot *spot, const double *change) noexcept nogil:
    set_brightness(prior, spot, spot.brightness + change[0])
    spot.x, spot.y = spot.x + change[1], spot.y + change[2]
    if prior.shape.values:
        spot.size += change[3]
    if prior.shape.values > 1:
        spot.stretch, spot.shear = spot.stretch + change[4], spot.shear + change[5]


cdef void expand(Cell *cell, Laplace *fit, const Expectation *expected, int count, int free) noexcept nogil:
    """The log posterior of the first `free` spots, as a quadratic about their present values."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef Quadratic *form = &fit.form
    cdef float shared[MOMENTS][MOMENTS]
    cdef double scales[2][MOMENTS]  # of the light, by each value
    cdef double values[MOMENTS]
    cdef double match
    cdef Moments sums
    cdef Box box = cores_of(cell.graph.pixels, fit.spots, free)
    cdef int s, j, k, first, each = 3 + prior.shape.values
    form.count = free * each
    if count == 2:
        measure_shared_moments(cell.graph.pixels, box, fit.spots, each > 3, shared)
    for s in range(free):
        first = s * each
        measure_moments_in(cell.graph.pixels, box, &fit.spots[s], each > 3, &sums)
        for j in range(each):
            scales[s][j] = fit.spots[s].intensity if j else intensity_slope(prior, fit.spots[s].intensity)
        for j in range(each):
            match = sums.match[j] - fit.spots[s].intensity * sums.energy[0][j]
            if count == 2:
                match -= fit.spots[1 - s].intensity * (shared[0][j] if s else shared[j][0])
            form.pull[first + j] = scales[s][j] * match
            for k in range(each):
                form.precision[first + j][first + k] = scales[s][j] * scales[s][k] * sums.energy[j][k]
                if s:
                    form.precision[first + j][k] = scales[1][j] * scales[0][k] * shared[k][j]
        read_values(&fit.spots[s], values)
        for j in range(3):
            form.precision[first + j][first + j] += 2 * expected[s].spread[j].rate
            form.pull[first + j] -= 2 * expected[s].spread[j].rate * (values[j] - expected[s].mean[j])
        add_shape_prior(
            &prior.shape, &fit.spots[s], &form.pull[first + 3], &form.precision[first + 3][first + 3],
            MAX_VALUES,
        )
    factorise(form)


cdef bint fit_spots(
    Cell *cell, Laplace *fit, const Expectation *expected, int count, int free, int steps
) noexcept nogil:
    """Moves the first `free` of the fit's `count` spots. False if one would read pixels outside the cell."""
    cdef const TrackPrior *prior = cell.graph.prior
    cdef double[MAX_VALUES] change
    cdef double excess, unit, gain, width
    cdef int s, j, each = 3 + prior.shape.values
    for _ in range(steps):
        if not (fits(cell, &fit.spots[0]) and fits(cell, &fit.spots[count - 1])):
            return False
        expand(cell, fit, expected, count, free)
        excess, gain = 1, 0
        for j in range(fit.form.count):
            change[j] = fit.form.pull[j]
            gain += change[j] ** 2 / 2
        unwhiten(&fit.form, change)
        for s in range(free):
            width = width_of(&cell.graph.pixels.psf, &fit.spots[s])
            for j in range(each):
                unit = width if 0 < j < 3 else 1
                if j == 0 and not prior.is_positive:
                    unit = fabs(fit.spots[s].intensity) + prior.usual.spread.sd
                excess = max(excess, fabs(change[s * each + j]) / (unit * LONGEST_STEP[j]))
        for j in range(fit.form.count if excess > 1 else 0):
            change[j] /= excess
        for s in range(free):
            change_values(prior, &fit.spots[s], &change[s * each])
        if gain < 1:
            break
    return True


cdef double spot_from_fit(Cell *cell, const Laplace *fit, int which, Spot *spot, bint draw) noexcept nogil:
    """By the marginal law of the last spot that was free. Returns the log density, after drawing if asked."""
    cdef double[MOMENTS] change, centre
    cdef double squares, freedom = FREEDOM
    cdef Quadratic own
    cdef int j, k, each = 3 + cell.graph.prior.shape.values
    own.count = each
    for j in range(each):
        own.pull[j], own.inverses[j] = 0, fit.form.inverses[which * each + j]
        for k in range(j + 1):
            own.precision[j][k] = fit.form.precision[which * each + j][which * each + k]
    if draw:
        memset(change, 0, sizeof(change))
        squares = chi_squared(&cell.random, FREEDOM)
        for j in range(each):
            change[j] = normal(&cell.random) * sqrt(<int>FREEDOM / squares)
        unwhiten(&own, change)
        spot[0] = fit.spots[which]
        change_values(cell.graph.prior, spot, change)
    read_values(spot, change)
    read_values(&fit.spots[which], centre)
    for j in range(each):
        change[j] -= centre[j]
    return (
        lgamma((freedom + each) / 2) - lgamma(freedom / 2) - each * log(M_PI * freedom) / 2 + log_volume(&own)
        - (freedom + each) / 2 * log1p(squared_distance(&own, change, 0) / freedom)
    )


cdef double spot_from_prior(Cell *cell, const Expectation *expected, Spot *spot, bint draw) noexcept nogil:
    """With a shape about the spot's blur level."""
    cdef double values[MOMENTS]
    cdef double density = new_shape(&cell.graph.prior.shape, spot, &cell.random, draw)
    cdef int j
    if draw:
        values[0] = expected.mean[0] + expected.spread[0].sd * normal(&cell.random)
        set_brightness(cell.graph.prior, spot, values[0])
        spot.x = expected.mean[1] + expected.spread[1].sd * normal(&cell.random)
        spot.y = expected.mean[2] + expected.spread[2].sd * normal(&cell.random)
    read_values(spot, values)
    for j in range(3):
        density += log_normal(&expected.spread[j], values[j] - expected.mean[j])
    return density
