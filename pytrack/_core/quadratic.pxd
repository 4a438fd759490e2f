# A log density quadratic in the changes of a few values: pull · change - changeᵀ precision change / 2.

from libc.math cimport log, sqrt

cdef enum:
    MAX_VALUES = 12  # those of two spots


cdef struct Quadratic:
    int count
    double pull[MAX_VALUES]
    double precision[MAX_VALUES][MAX_VALUES]
    double inverses[MAX_VALUES]  # of the diagonal, once it is factorised


cdef inline void factorise(Quadratic *form) noexcept nogil:
    """Cholesky: the precision's lower triangle becomes L, and the pull L⁻¹ pull.

    Column by column, so that the rows' sums run side by side, and no column waits for a square root.
    """
    cdef double[MAX_VALUES] least
    cdef double pivot, inverse, share
    cdef int i, j, k, count = form.count
    for j in range(count):
        least[j] = 1e-5 * form.precision[j][j] + 1e-100
    for j in range(count):
        pivot = max(form.precision[j][j], least[j])
        inverse = 1 / pivot
        form.precision[j][j] = sqrt(pivot)
        form.inverses[j] = form.precision[j][j] * inverse
        for i in range(count - 1, j, -1):
            share = form.precision[i][j] * inverse
            form.pull[i] -= share * form.pull[j]
            for k in range(j + 1, i + 1):
                form.precision[i][k] -= share * form.precision[k][j]
            form.precision[i][j] *= form.inverses[j]
        form.pull[j] *= form.inverses[j]


cdef inline void unwhiten(const Quadratic *form, double *values) noexcept nogil:
    """In place, by L⁻ᵀ. That takes a factorised pull to the best change, and normal deviates to a draw."""
    cdef int i, j
    for i in range(form.count - 1, -1, -1):
        for j in range(i + 1, form.count):
            values[i] -= form.precision[j][i] * values[j]
        values[i] *= form.inverses[i]


cdef inline double log_volume(const Quadratic *form) noexcept nogil:
    """Half the log determinant of the precision, once it is factorised."""
    cdef double volume = 1
    cdef int i
    for i in range(form.count):
        volume *= form.precision[i][i]
    return log(volume)


cdef inline double squared_distance(const Quadratic *form, const double *change, double share) noexcept nogil:
    """In sd, of a change from a share of the best one."""
    cdef double squares = 0, deviate
    cdef int i, j
    for i in range(form.count):
        deviate = -share * form.pull[i]
        for j in range(i, form.count):
            deviate += form.precision[j][i] * change[j]
        squares += deviate * deviate
    return squares


cdef inline double log_step(const Quadratic *form, const double *change, double share) noexcept nogil:
    """The density of a change that is drawn about that share of the best one, up to a constant."""
    return log_volume(form) - squared_distance(form, change, share) / 2
