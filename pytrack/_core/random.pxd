# Cheap, independent random streams: SplitMix64, started from a hash of (seed, stream).

from libc.math cimport expf, fabsf, logf
from libc.stdint cimport uint64_t

cdef enum:
    LAYERS = 256


cdef struct Random:
    uint64_t counter


cdef float[LAYERS + 1] layer_edges
cdef float normal_at_edge(Random *random, int layer, float value) noexcept nogil


cdef inline uint64_t scramble(uint64_t bits) noexcept nogil:
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9ULL
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebULL
    return bits ^ (bits >> 31)


cdef inline Random random_stream(uint64_t seed, uint64_t stream) noexcept nogil:
    return Random(scramble(scramble(seed) + stream))


cdef inline uint64_t random_bits(Random *random) noexcept nogil:
    random.counter += 0x9e3779b97f4a7c15ULL
    return scramble(random.counter)


cdef inline float uniform(Random *random) noexcept nogil:
    """Strictly between 0 and 1."""
    return <int>(random_bits(random) >> 40 | 1) * <float>(1.0 / 16777216)


cdef inline int below(Random *random, int count) noexcept nogil:
    return <int>(((random_bits(random) >> 32) * <uint64_t>count) >> 32)


cdef inline float normal(Random *random) noexcept nogil:
    cdef uint64_t bits = random_bits(random)
    cdef int layer = bits % <int>LAYERS
    cdef float value = (<int>(bits >> 39 | 1) - 16777216) * <float>(1.0 / 16777216) * layer_edges[layer]
    return value if fabsf(value) < layer_edges[layer + 1] else normal_at_edge(random, layer, value)


cdef inline float chi_squared(Random *random, int freedom) noexcept nogil:
    """With up to 11 degrees of freedom, for which the product cannot underflow."""
    cdef float product = 1, odd = normal(random) if freedom % 2 else 0
    for _ in range(freedom // 2):
        product *= uniform(random)
    return odd * odd - 2 * logf(product)


cdef inline int categorical(Random *random, const float *weights, int count) noexcept nogil:
    cdef float total = 0, running = 0
    cdef int i
    if count == 1:
        return 0
    for i in range(count):
        total += weights[i]
    total *= uniform(random)
    for i in range(count - 1):
        running += weights[i]
        if running >= total and weights[i] > 0:
            return i
    return count - 1


cdef inline bint with_log_odds(Random *random, float log_odds) noexcept nogil:
    if log_odds > 17 or log_odds < -17:  # beyond the resolution of `uniform`
        return log_odds > 0
    return uniform(random) * (1 + expf(-log_odds)) < 1


cdef inline float to_weights(float *log_weights, int count) noexcept nogil:
    """Turn log weights into probabilities in place, and return the log of their sum."""
    cdef float top = log_weights[0], total = 0
    cdef int i
    for i in range(1, count):
        top = max(top, log_weights[i])
    for i in range(count):
        log_weights[i] = expf(max(log_weights[i] - top, <float>-80))
        total += log_weights[i]
    for i in range(count):
        log_weights[i] /= total
    return top + logf(total)


cdef inline float log_add(float a, float b) noexcept nogil:
    cdef float top = max(a, b), gap = min(a, b) - top
    return top + logf(1 + expf(gap)) if gap > -17 else top


cdef inline float log_sum(const float *log_weights, int count) noexcept nogil:
    cdef float top = -1e30, total = 0
    cdef int i
    for i in range(count):
        top = max(top, log_weights[i])
    for i in range(count):
        if log_weights[i] > top - 17:
            total += 1 if log_weights[i] == top else expf(log_weights[i] - top)
    return top if total == 1 else top + logf(total)


cdef inline void shuffle(Random *random, int *values, int count) noexcept nogil:
    cdef int i, j
    for i in range(1, count):
        j = below(random, i + 1)
        values[i], values[j] = values[j], values[i]
