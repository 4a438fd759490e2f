#include "targets.h"
#if PT_HAS_X86_VECTORS
#include <immintrin.h>
#include <math.h>
#include <string.h>
PT_BEGIN_TARGET("avx2,fma")
#define NATIVE_MAX _mm256_max_ps
#define NATIVE_ANY(mask) _mm256_movemask_ps((__m256)(mask))
#define NATIVE_COUNTS(p) _mm256_cvtepi32_ps(_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)(p))))
#define LANES 8
#ifndef TABLE
#define TABLE pt_avx2_kernels
#define NAME "avx2"
#endif
#include "kernels_body.h"
PT_END_TARGET
#endif
