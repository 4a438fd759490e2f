#include "targets.h"
#if PT_HAS_X86_VECTORS
#include <immintrin.h>
#include <math.h>
#include <string.h>
PT_BEGIN_TARGET("avx512f,avx512dq,fma")
#define NATIVE_MAX _mm512_max_ps
#define NATIVE_ANY(mask) _mm512_test_epi32_mask((__m512i)(mask), (__m512i)(mask))
#define NATIVE_COUNTS(p) _mm512_cvtepi32_ps(_mm512_cvtepu16_epi32(_mm256_loadu_si256((const __m256i *)(p))))
#define LANES 16
#define TABLE pt_avx512_kernels
#define HALF_TABLE pt_avx2_kernels
#define NAME "avx512"
#include "kernels_body.h"
PT_END_TARGET
#endif
