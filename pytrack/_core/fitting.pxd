# Peaks of the matched filter, and Gauss-Newton fits of one spot to the residual.

from pytrack._core.kernels cimport Box, Slopes
from pytrack._core.likelihood cimport Pixels
from pytrack._core.spots cimport Spot


cdef struct PositionPrior:
    float x, y
    float precision[2]   # of a Gaussian prior about (x, y); zero for none


cdef Slopes fit_spot(
    Pixels *pixels, Spot *spot, Box box, const PositionPrior *position_prior, int steps
) noexcept nogil
