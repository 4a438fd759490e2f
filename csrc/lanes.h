/* Vectors of LANES floats. With LANES == 1 this is plain C, for compilers without vector extensions. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16") /* so that a small array becomes registers */
#else
#define INLINE static __forceinline
#define UNROLLED
#endif

#if LANES > 1
typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t uints __attribute__((vector_size(4 * LANES)));
#define WHERE(condition) (condition)
#define TO_FLOATS(v) __builtin_convertvector(v, floats)
#define TO_INTS(v) __builtin_convertvector(v, ints)
#else
typedef float floats;
typedef int32_t ints;
typedef uint32_t uints;
#define WHERE(condition) (-(int32_t)(condition))
#define TO_FLOATS(v) ((float)(v))
#define TO_INTS(v) ((int32_t)(v))
#endif

INLINE floats load(const float *p) { floats v; memcpy(&v, p, sizeof v); return v; }
INLINE void store(float *p, floats v) { memcpy(p, &v, sizeof v); }
INLINE floats load_counts(const unsigned short *p) {
#ifdef NATIVE_COUNTS
    return NATIVE_COUNTS(p);
#else
    float lane[LANES];
    for (int i = 0; i < LANES; i++) lane[i] = (float)p[i];
    return load(lane);
#endif
}
INLINE ints as_bits(floats v) { ints b; memcpy(&b, &v, sizeof b); return b; }
INLINE floats from_bits(ints b) { floats v; memcpy(&v, &b, sizeof v); return v; }
INLINE floats splat(float s) { floats zero = {0}; return s - zero; }
INLINE floats keep(ints mask, floats v) { return from_bits(mask & as_bits(v)); }
INLINE floats choose(ints mask, floats a, floats b) {
    return from_bits((mask & as_bits(a)) | (~mask & as_bits(b)));
}
INLINE floats magnitude(floats v) { return from_bits(as_bits(v) & 0x7fffffff); }

#ifdef NATIVE_MAX
INLINE floats larger(floats a, floats b) { return NATIVE_MAX(a, b); }
#else
INLINE floats larger(floats a, floats b) { return choose(WHERE(a > b), a, b); }
#endif

INLINE floats lane_sqrt(floats v) {
    float lane[LANES];
    store(lane, v);
    for (int i = 0; i < LANES; i++) lane[i] = sqrtf(lane[i]);
    return load(lane);
}

INLINE floats lane_numbers(void) {
    static const float numbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return load(numbers);
}

/* Each lane swapped with the one whose number differs by the bit `bit`. */
INLINE floats swapped(floats v, int bit) {
#if LANES > 1 && !defined(__clang__)
    return __builtin_shuffle(v, TO_INTS(lane_numbers()) ^ bit);
#else
    float lane[LANES], other[LANES];
    store(lane, v);
    for (int i = 0; i < LANES; i++) other[i] = lane[(i ^ bit) % LANES];
    return load(other);
#endif
}

INLINE float first_lane(floats v) { float first; memcpy(&first, &v, sizeof first); return first; }

INLINE float lane_sum(floats v) {
    for (int bit = LANES / 2; bit; bit /= 2) v += swapped(v, bit);
    return first_lane(v);
}

/* Of up to 16 vectors, in an array of that length which is spent. Folding two into one at each step takes a third
   of the work of summing each alone. */
INLINE void lane_sums(floats *values, int count, float *sums) {
    UNROLLED for (int bit = 1; bit < LANES; bit *= 2) {
        ints is_upper = WHERE((TO_INTS(lane_numbers()) & bit) != 0);
        UNROLLED for (int k = 0; k < 16; k += 2) {
            if (k >= count) continue;
            floats first = values[k], second = k + 1 < count ? values[k + 1] : first;
            values[k / 2] = choose(is_upper, second, first) + swapped(choose(is_upper, first, second), bit);
        }
        count = (count + 1) / 2;
    }
    UNROLLED for (int k = 0; k < count; k++) store(sums + k * LANES, values[k]);
}

INLINE float lane_max(floats v) {
    for (int bit = LANES / 2; bit; bit /= 2) v = larger(v, swapped(v, bit));
    return first_lane(v);
}

INLINE int any(ints mask) {
#ifdef NATIVE_ANY
    return NATIVE_ANY(mask);
#else
    int32_t lane[LANES], found = 0;
    memcpy(lane, &mask, sizeof lane);
    for (int i = 0; i < LANES; i++) found |= lane[i];
    return found != 0;
#endif
}

#define ROUNDER 12582912.0f /* 1.5 * 2^23: adding it rounds to an integer, left in the low bits */

INLINE floats nearest_integer(floats v) { return (v + ROUNDER) - ROUNDER; }

/* exp(v) for v < 88, by a minimax polynomial, to 1e-6; e^-60 below that, so that nothing turns subnormal. */
INLINE floats lane_exp(floats v) {
    v = larger(v, splat(-60.0f));
    floats rounded = v * 1.44269504f + ROUNDER;
    floats r = v - (rounded - ROUNDER) * 0.693147181f, r2 = r * r;
    floats series = (1.0f + r) + r2 * ((0.499992318f + r * 0.166671145f) + r2 * (0.0418901189f + r * 0.00831252662f));
    return series * from_bits((ints)(((uints)as_bits(rounded) - (0x4b400000 - 127)) << 23));
}

/* log(v) for normal v > 0, to 1e-6: the mantissa in [0.71, 1.41), by the series of 2 artanh. */
INLINE floats lane_log(floats v) {
    ints exponent = (as_bits(v) - 0x3f3504f3) >> 23;
    floats mantissa = from_bits(as_bits(v) - exponent * (1 << 23));
    floats s = (mantissa - 1.0f) / (mantissa + 1.0f), s2 = s * s;
    return TO_FLOATS(exponent) * 0.693147181f + s * (2.0f + s2 * (2.0f / 3 + s2 * (0.4f + s2 * (2.0f / 7))));
}
