#include "kernels.h"
#include "targets.h"

extern const pt_kernels pt_avx512_kernels, pt_mixed_kernels, pt_avx2_kernels, pt_baseline_kernels, pt_scalar_kernels;

const pt_kernels *pt_supported_kernels(int rank) {
    const pt_kernels *supported[5];
    int count = 0;
#if PT_HAS_X86_VECTORS
    __builtin_cpu_init();
    int has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    int is_intel = __builtin_cpu_is("intel");
    if (has_avx512 && !is_intel) supported[count++] = &pt_avx512_kernels;
    if (has_avx512) supported[count++] = &pt_mixed_kernels;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) supported[count++] = &pt_avx2_kernels;
    if (has_avx512 && is_intel) supported[count++] = &pt_avx512_kernels;
#endif
#if PT_HAS_VECTORS
    supported[count++] = &pt_baseline_kernels;
#endif
    supported[count++] = &pt_scalar_kernels;
    return rank >= 0 && rank < count ? supported[rank] : NULL;
}
