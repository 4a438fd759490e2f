# A Gaussian of mean zero, with all that its density and its draws need worked out once.

from libc.math cimport logf, sqrtf


cdef struct Normal:
    float variance, sd
    float rate           # 1 / (2 variance)
    float log_height


cdef inline Normal make_normal(float variance) noexcept nogil:
    return Normal(variance, sqrtf(variance), <float>0.5 / variance, -logf(<float>6.2831853 * variance) / 2)


cdef inline float log_normal(const Normal *gaussian, float deviation) noexcept nogil:
    return gaussian.log_height - gaussian.rate * deviation * deviation
