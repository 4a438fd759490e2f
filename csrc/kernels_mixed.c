/* AVX2, but for the wide patches of spots that are no plain Gaussians. Only there does AVX-512 save more than it
   costs an Intel processor, which slows down while it runs any. */
#define TABLE pt_mixed_kernels
#define NAME "avx2_avx512"
#define DOUBLE_TABLE pt_avx512_kernels
#include "kernels_avx2.c"
