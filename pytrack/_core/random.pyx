"""The ziggurat behind `normal`: layers of equal area over half the bell (Marsaglia and Tsang, 2000)."""

import numpy as np

from libc.math cimport M_PI, erfc, exp, log, sqrt

cdef double TAIL_START = 3.6541528853610088  # the one value at which 256 layers end at the bell's top
cdef float[LAYERS + 1] layer_floors


cdef void stack_layers() noexcept:
    """The lowest is widened by the area of the tail."""
    cdef double edge = TAIL_START, height = exp(-edge * edge / 2)
    cdef double area = edge * height + sqrt(M_PI / 2) * erfc(edge / sqrt(2))
    cdef int layer
    layer_edges[0], layer_edges[<int>LAYERS], layer_floors[<int>LAYERS] = area / height, 0, 1
    for layer in range(1, LAYERS):
        edge = sqrt(-2 * log(height))
        layer_edges[layer], layer_floors[layer] = edge, height
        height += area / edge


stack_layers()


cdef float normal_at_edge(Random *random, int layer, float value) noexcept nogil:
    """For a value that the layer above does not cover."""
    cdef float beyond
    while layer == 0:
        beyond = -logf(uniform(random)) / TAIL_START
        if beyond * beyond < -2 * logf(uniform(random)):
            return TAIL_START + beyond if value > 0 else -TAIL_START - beyond
    cdef float floor = layer_floors[layer]
    cdef float height = floor + uniform(random) * (layer_floors[layer + 1] - floor)
    return value if height < expf(-value * value / 2) else normal(random)


def normals(uint64_t seed, Py_ssize_t count):
    cdef Random random = random_stream(seed, 0)
    array = np.empty(count, np.float32)
    cdef float[::1] values = array
    cdef Py_ssize_t k
    for k in range(count):
        values[k] = normal(&random)
    return array
