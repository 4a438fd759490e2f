# Gaussian approximations to the posterior of one spot, or of two that overlap, in one frame.
#
# A spot's values are its brightness, x, y and those of its shape. The residual holds the spots' own light.

from pytrack._core.cells cimport Cell
from pytrack._core.motion cimport Walker
from pytrack._core.normal cimport Normal
from pytrack._core.quadratic cimport Quadratic
from pytrack._core.spots cimport Spot


cdef struct Expectation:         # what the prior says of a spot's brightness, x and y
    float mean[3]
    Normal spread[3]


cdef struct Laplace:
    Spot spots[2]                # at the centre
    Quadratic form               # factorised, the first spot's values first


cdef Expectation expect(const Cell *cell, const Walker *walker, const Spot *spot) noexcept nogil
cdef bint fit_spots(
    Cell *cell, Laplace *fit, const Expectation *expected, int count, int free, int steps
) noexcept nogil
cdef double spot_from_fit(Cell *cell, const Laplace *fit, int which, Spot *spot, bint draw) noexcept nogil
cdef double spot_from_prior(Cell *cell, const Expectation *expected, Spot *spot, bint draw) noexcept nogil
